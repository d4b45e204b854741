"""Starting MPI on first use."""

from typing import Any


def mpi() -> Any:
    """The `mpi4py.MPI` module. The first call starts MPI."""
    from mpi4py import MPI

    return MPI
