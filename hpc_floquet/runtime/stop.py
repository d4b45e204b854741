"""The request to stop. A signal handler makes it; long loops look for it at safe points."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

from hpc_floquet.runtime.errors import StoppedError
from hpc_floquet.runtime.parallel import max_over_ranks

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

request = threading.Event()


def requested(comm: Intracomm) -> bool:
    """Collective. Whether any rank of `comm` has been asked to stop."""
    return bool(max_over_ranks(comm, request.is_set()))


def raise_if_requested(comm: Intracomm) -> None:
    """Collective. For work that has nothing to save before it stops."""
    if requested(comm):
        raise StoppedError("Stopped on request.")


def raise_if_requested_here() -> None:
    """For a long loop that does not communicate. Only this rank looks, and only it raises.

    On several ranks it belongs inside `on_root` or `failing_together`, which tell the others.
    """
    if request.is_set():
        raise StoppedError("Stopped on request.")
