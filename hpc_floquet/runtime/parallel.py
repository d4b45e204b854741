"""Starting MPI and PETSc on first use, and keeping ranks in step when one of them fails."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.mpi_start import mpi

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
Floats = NDArray[np.float64]


def communicator(comm: Intracomm | None = None) -> Intracomm:
    """`comm`, or the world when it is None."""
    return mpi().COMM_WORLD if comm is None else comm


def petsc(options: Sequence[str] = ()) -> Any:
    """The `petsc4py.PETSc` module. The first call starts PETSc, with `options`."""
    mpi()
    if "petsc4py.PETSc" not in sys.modules:
        import petsc4py

        # PETSc would otherwise replace the handlers that save a checkpoint on SIGTERM.
        petsc4py.init(["hpc-floquet", "-no_signal_handler", *options])
    from petsc4py import PETSc

    return PETSc


def slepc() -> Any:
    """The `slepc4py.SLEPc` module. The first call starts SLEPc."""
    petsc()
    from slepc4py import SLEPc

    return SLEPc


@contextmanager
def failing_together(comm: Intracomm) -> Iterator[None]:
    """Collective. Raise on all ranks a FloquetError that the body raises on any of them.

    The body must not communicate: a rank that has failed would not take part.
    """
    failure = None
    try:
        yield
    except FloquetError as error:
        failure = error
    first = next((error for error in comm.allgather(failure) if error is not None), None)
    if first is not None:
        raise failure or first


def on_root(comm: Intracomm, work: Callable[[], T]) -> T:
    """Collective. Do `work` on rank 0 and give every rank its value, or its FloquetError."""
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
