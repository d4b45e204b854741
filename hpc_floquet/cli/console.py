"""Printing once, however many ranks there are."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hpc_floquet.cli.flags import as_flags
from hpc_floquet.runtime.errors import FloquetError

MPI_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")


def running_world() -> Any:
    """COMM_WORLD if MPI has started, otherwise None."""
    library = sys.modules.get("mpi4py.MPI")
    # A warning may come while the module is only half imported.
    if library is None or not hasattr(library, "Is_finalized"):
        return None
    return library.COMM_WORLD if library.Is_initialized() and not library.Is_finalized() else None


def is_first_rank() -> bool:
    """Whether this process is the one that prints. Before MPI starts, its launcher knows."""
    if (world := running_world()) is not None:
        return bool(world.rank == 0)
    ranks = (os.environ.get(name) for name in (*MPI_RANK_VARIABLES, "SLURM_PROCID"))
    return next((rank for rank in ranks if rank), "0") == "0"


def show(text: str) -> None:
    """Print an answer on standard output, from the first rank."""
    if is_first_rank():
        try:
            print(as_flags(text), flush=True)
        except BrokenPipeError:  # The reader has seen enough, as `head` does.
            pass
        except OSError as error:
            raise FloquetError(f"Could not write to standard output: {error.strerror}.") from None


def show_json(value: Any) -> None:
    """Print one strict JSON object on standard output, from the first rank."""
    from hpc_floquet.results.values import strict_json

    show(strict_json(value))


def tell(text: str, any_rank: bool = False) -> None:
    """Print a remark on standard error, from the first rank."""
    if any_rank or is_first_rank():
        with suppress(OSError):
            sys.stderr.write(as_flags(text) + "\n")
            sys.stderr.flush()


class _PlainLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Whoever logs has chosen the rank that speaks: it may be the first of a group.
        tell("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), any_rank=True)


@contextmanager
def plain_remarks() -> Iterator[None]:
    """Show the package's log, and each warning once, as plain lines on standard error."""
    seen = set()

    def show_once(message: Warning | str, *location: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    logger, handler = logging.getLogger("hpc_floquet"), _PlainLog()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
