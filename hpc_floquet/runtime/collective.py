"""What surrounds every public function that takes `comm`: all ranks begin it and end it alike."""

from __future__ import annotations

import functools
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from hpc_floquet.runtime import ctrl_c, stop
from hpc_floquet.runtime.agreement import named_arguments, require_agreement
from hpc_floquet.runtime.communicators import Copies, checked_communicator, copies_of, retire
from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import first_failure, petsc_may_start_on

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

# How long a rank that has failed waits for the others, before it ends the job. A FloquetError is
# meant to be raised on all, so there the others are more likely to be slow than stuck.
_WAIT_SECONDS = 10.0
_WAIT_SECONDS_IF_FORESEEN = 60.0
# A launcher drops what a rank printed just before it aborted.
_OUTPUT_SECONDS = 0.2

# PETSc is not thread-safe, so calls take turns.
_turn = threading.RLock()
# The command line sets this. It ends the ranks itself, with its own messages and exit codes.
caller_ends_ranks = ContextVar("caller_ends_ranks", default=False)


def collective(
    function: Callable[Arguments, Value], *, unchecked: tuple[str, ...] = ()
) -> Callable[Arguments, Value]:
    """Call `function` with a private communicator as its `comm`, once the ranks agree on the call.

    The ranks may differ in `progress`. The function itself compares what is `unchecked`.
    """

    @functools.wraps(function)
    def call(*arguments: Any, comm: Any = None, **keywords: Any) -> Value:
        with together(comm) as private:
            if private.size > 1:
                named = named_arguments(function, arguments, keywords)
                for name in "comm", "progress", *unchecked:
                    named.pop(name, None)
                require_agreement(private, named)
            keywords["comm"] = private
            with petsc_may_start_on(private):
                return function(*arguments, **keywords)

    return call


@contextmanager
def together(comm: Intracomm | None) -> Iterator[Intracomm]:
    """Collective. Give the body a private copy of `comm`, and let it fail on all ranks or on none.

    Ctrl-C on any rank becomes the request to stop, and then a KeyboardInterrupt on all.
    """
    with _turn, ctrl_c.deferred(stop.request) as presses:
        copies = copies_of(checked_communicator(comm))
        if copies.work.size == 1 or caller_ends_ranks.get():
            yield copies.work
            return
        try:
            yield copies.work
        except BaseException as failure:
            _end_alike(copies, failure, presses)
            raise
        _end_alike(copies, None, presses)


def _end_alike(copies: Copies, failure: BaseException | None, presses: ctrl_c.Presses) -> None:
    """Collective. Raise what has ended the call on another rank, unless it has failed here too."""
    comm, foreseen = copies.notices, isinstance(failure, FloquetError | None)
    patience = _WAIT_SECONDS_IF_FORESEEN if foreseen else _WAIT_SECONDS
    try:
        met = all_arrive(comm, math.inf if failure is None else patience)
    except KeyboardInterrupt as impatience:
        met, failure = False, failure or impatience
    interrupted = bool(presses) or isinstance(failure, KeyboardInterrupt)
    if not met:
        # The others wait inside MPI for this rank, and nothing can call them back.
        with suppress(OSError):
            traceback.print_exception(failure)
            heading = f"Rank {mpi().COMM_WORLD.rank} failed while others wait for it"
            print(f"{heading}, so the job ends.", file=sys.stderr, flush=True)
            sys.stdout.flush()
        abort(130 if interrupted else 1)
    endings = comm.allgather((failure is not None, foreseen, interrupted))
    failed, all_foreseen, interruptions = zip(*endings, strict=True)
    if not all(all_foreseen):
        retire(copies)
    if any(interruptions):
        if not interrupted:
            raise KeyboardInterrupt from None
    elif any(failed) and not all(failed):
        first = first_failure(comm, failure)
        if failure is None and first is not None:
            raise first


def all_arrive(comm: Intracomm, seconds: float = math.inf) -> bool:
    """Collective. A barrier that gives up after `seconds`, and leaves the processor to others."""
    began, everyone_here = time.monotonic(), comm.Ibarrier()
    while not everyone_here.Test():
        waited = time.monotonic() - began
        if waited > seconds:
            return False
        time.sleep(min(waited / 10, 0.005))
    return True


def abort(code: int) -> None:
    """End every rank of the job."""
    time.sleep(_OUTPUT_SECONDS)
    mpi().COMM_WORLD.Abort(code)
    os._exit(code)  # MPI_Abort may return before the launcher has acted.
