"""How a command ends: its exit code, its one message, and no rank left waiting."""

import math
import traceback
from typing import Any

from hpc_floquet.cli.console import running_world, tell
from hpc_floquet.runtime.collective import abort, all_arrive
from hpc_floquet.runtime.errors import FloquetError, InputError, NotConvergedError, StoppedError

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED, INTERRUPTED = 0, 1, 2, 3, 75, 130

# How long a rank waits for the others to meet the same error, before it ends them.
_WAIT_SECONDS = {INTERRUPTED: 3.0, STOPPED: math.inf}
_USUAL_WAIT_SECONDS = 10.0


def explain(error: BaseException, interrupted: bool, checkpointed: bool) -> tuple[int, str | None]:
    """The exit code and the message for an error. One that nobody foresaw has no message."""
    if interrupted or isinstance(error, KeyboardInterrupt):
        # The error of a run with a checkpoint says whether that was saved.
        says_more = checkpointed and isinstance(error, FloquetError)
        return INTERRUPTED, f"Interrupted. {error}" if says_more else "Interrupted."
    if isinstance(error, StoppedError):
        return STOPPED, str(error)
    if isinstance(error, NotConvergedError):
        return NOT_CONVERGED, str(error)
    if isinstance(error, FloquetError):
        return BAD_INPUT if isinstance(error, InputError) else FAILED, f"error: {error}"
    if isinstance(error, MemoryError):
        return FAILED, "error: Out of memory. Use more nodes, or a smaller case."
    return FAILED, None


def end_together(comm: Any, code: int, message: str) -> int:
    """Agree on one exit code and print one message. If some rank never comes here, abort all."""
    if comm is None or comm.size == 1:
        tell(message)
        return code
    # Rank 0 gives up first, so that an interruption which it saw is reported once.
    patience = _WAIT_SECONDS.get(code, _USUAL_WAIT_SECONDS) * (1.5 if comm.rank else 1)
    if not all_arrive(comm, patience):
        tell(message, any_rank=True)
        abort(code)
    code, message = max(comm.allgather((code, message)), key=lambda ending: ending[0])
    tell(message)
    # A launcher may kill the rest as soon as one rank exits with an error.
    comm.Barrier()
    return code


def report_crash(kind: object, error: BaseException, trace: object) -> None:
    """An excepthook. It prints the traceback and ends every rank, which would otherwise hang."""
    world = running_world()
    several = world is not None and world.size > 1
    heading = f"Rank {world.rank} of {world.size} failed:\n" if several else ""
    tell(heading + "".join(traceback.format_exception(error)).rstrip(), any_rank=True)
    if several:
        abort(FAILED)
