"""Starting MPI and PETSc on first use, and keeping ranks in step when one of them fails."""

from __future__ import annotations

import atexit
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.mpi_start import mpi

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
Floats = NDArray[np.float64]

_starting = threading.RLock()
_world_starts_petsc = ContextVar("world_starts_petsc", default=False)


def communicator(comm: Intracomm | None = None) -> Intracomm:
    """`comm`, or the world when it is None."""
    return mpi().COMM_WORLD if comm is None else comm


def petsc(options: Sequence[str] = ()) -> Any:
    """The `petsc4py.PETSc` module. The first call starts PETSc, with `options`.

    That involves no other rank, except inside `petsc_may_start_on` the whole world.
    """
    library = mpi()
    with _starting:
        if not _petsc_started():
            import petsc4py

            alone = not _world_starts_petsc.get()
            # PETSc would otherwise replace the handlers that save a checkpoint on SIGTERM.
            words = ["hpc-floquet", "-no_signal_handler", *options]
            petsc4py.init(words, comm=library.COMM_SELF if alone else library.COMM_WORLD)
            if alone:
                _default_to_the_world()
        from petsc4py import PETSc

    return PETSc


def _default_to_the_world() -> None:
    """The caller's own PETSc objects must span the world, though each rank started PETSc alone."""
    # SLEPc comes first, because starting it would undo what follows.
    SLEPc: Any = import_module("slepc4py.SLEPc")
    PETSc: Any = import_module("petsc4py.PETSc")
    # At exit petsc4py tidies up collectively on its COMM_WORLD, and some ranks may not be there.
    atexit.register(setattr, PETSc, "COMM_WORLD", PETSc.COMM_WORLD)
    PETSc.COMM_WORLD = SLEPc.COMM_WORLD = PETSc.Comm(mpi().COMM_WORLD)
    PETSc.Sys.setDefaultComm(PETSc.COMM_WORLD)


def _petsc_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


@contextmanager
def petsc_may_start_on(comm: Intracomm) -> Iterator[None]:
    """Collective. If the body starts PETSc, let it do so on the whole world where that is safe.

    Starting and ending PETSc is collective over its own world, so that is otherwise each rank by
    itself. Its objects can span any ranks either way, but `-log_view` then reports rank by rank.
    """
    is_world = comm.size == mpi().COMM_WORLD.size
    token = _world_starts_petsc.set(is_world and not max_over_ranks(comm, _petsc_started()))
    try:
        yield
    finally:
        _world_starts_petsc.reset(token)


def slepc() -> Any:
    """The `slepc4py.SLEPc` module. The first call starts SLEPc."""
    petsc()
    with _starting:
        from slepc4py import SLEPc

    return SLEPc


@contextmanager
def failing_together(comm: Intracomm) -> Iterator[None]:
    """Collective. Raise on all ranks what the body raises on any; an OSError as a FloquetError.

    The body must not communicate: a rank that has failed would not take part.
    """
    failure: BaseException | None = None
    try:
        yield
    except OSError as error:
        subject = "A file" if error.filename is None else error.filename
        failure = FloquetError(f"{subject} could not be used: {error.strerror or error}.")
        failure.__cause__ = error
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    if (first := first_failure(comm, failure)) is not None:
        raise first


def first_failure(comm: Intracomm, failure: BaseException | None) -> BaseException | None:
    """Collective. The failure of the first rank that has one, so that all take the same branch."""
    if comm.size == 1:
        return failure
    for rank, sent in enumerate(comm.allgather(None if failure is None else _sendable(failure))):
        if sent is not None:
            if rank == comm.rank:
                return failure
            if not isinstance(sent, FloquetError):
                sent.add_note(f"Raised on rank {rank}.")
            return sent
    return None


def _sendable(failure: BaseException) -> BaseException:
    try:
        copy: BaseException = pickle.loads(pickle.dumps(failure))
    except Exception:
        kind = FloquetError if isinstance(failure, FloquetError) else RuntimeError
        return kind(f"{type(failure).__name__}: {failure}")
    return copy


def on_root(comm: Intracomm, work: Callable[[], T]) -> T:
    """Collective. Do `work` on rank 0 and give every rank its value, or its exception."""
    value = None
    with failing_together(comm):
        if comm.rank == 0:
            value = work()
    return comm.bcast(value)


def sum_over_ranks(comm: Intracomm, values: ArrayLike) -> Floats:
    """Collective. The elementwise sum of every rank's `values`."""
    return _reduce(comm, values, mpi().SUM)


def max_over_ranks(comm: Intracomm, values: ArrayLike) -> Floats:
    """Collective. The elementwise maximum of every rank's `values`."""
    return _reduce(comm, values, mpi().MAX)


def _reduce(comm: Intracomm, values: ArrayLike, operation: Any) -> Floats:
    reduced = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(mpi().IN_PLACE, reduced, operation)
    return reduced
