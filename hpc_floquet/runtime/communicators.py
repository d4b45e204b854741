"""The package's own copies of the caller's communicators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpc_floquet.runtime.errors import FloquetError, InputError
from hpc_floquet.runtime.launcher import check_launcher
from hpc_floquet.runtime.mpi_start import mpi

if TYPE_CHECKING:
    from mpi4py.MPI import Group, Intracomm


@dataclass(frozen=True, eq=False)
class Copies:
    """Communicators over the same ranks as one of the caller's, which never sees their messages."""

    group: Group
    work: Intracomm
    # For ranks that may be out of step: it tells how a call ended, and that a file was saved.
    notices: Intracomm


# One entry for each ordered set of ranks. They are never freed, so that results and operators
# outlive the caller's communicator, and a loop that makes and frees its own uses up none.
_known: list[Copies] = []


def checked_communicator(comm: Any) -> Intracomm:
    """The communicator that a caller means by `comm`."""
    if comm is None:
        check_launcher()
    library = mpi()
    if library.Is_finalized():
        raise FloquetError("MPI has been finalised. Call MPI.Finalize() after the last solve.")
    if comm is None:
        comm = library.COMM_WORLD
    if isinstance(comm, library.Comm) and not comm:
        raise InputError(
            "`comm` is MPI.COMM_NULL: it has been freed, or this rank is not in it. "
            "Make the call only on the ranks of a communicator that still exists."
        )
    if not isinstance(comm, library.Intracomm):
        hint = " Pass its .tompi4py()." if hasattr(comm, "tompi4py") else ""
        raise InputError(
            "`comm` must be an intracommunicator of mpi4py, such as MPI.COMM_SELF, "
            f"not of type {type(comm).__name__}.{hint}"
        )
    checked: Intracomm = comm
    return checked


def copies_of(comm: Intracomm) -> Copies:
    """Collective. The copies for the ranks of `comm`, made on first use."""
    library, group = mpi(), comm.Get_group()
    for copies in _known:
        if library.Group.Compare(group, copies.group) == library.IDENT:
            group.Free()
            return copies
    # Not Dup, which would hand on what PETSc and the caller have attached to `comm`.
    work = library.Intracomm(comm.Create(group))
    work.Set_errhandler(library.ERRORS_RETURN)
    _known.append(Copies(group, work, work.Dup()))
    return _known[-1]


def retire(copies: Copies) -> None:
    """Collective. Start no more calls on `copies`, where unread messages may be left."""
    if copies in _known:
        _known.remove(copies)
