"""Starting MPI on first use."""

import functools
import os
import sys
import threading
import warnings
from importlib import import_module
from typing import Any

_starting = threading.Lock()


@functools.cache
def mpi() -> Any:
    """The `mpi4py.MPI` module. The first call starts MPI, unless the user has imported it.

    Under a launcher that does not match, MPI starts quietly, with one rank.
    """
    with _starting, warnings.catch_warnings():
        # mpi4py guesses at what check_launcher finds out.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        under_pmix = "PMIX_NAMESPACE" in os.environ and "PMI_SIZE" not in os.environ
        if under_pmix and "mpi4py.MPI" not in sys.modules:
            _start_under_pmix()
        return import_module("mpi4py.MPI")


def _start_under_pmix() -> None:
    """An MPICH built without PMIx would abort here, in words that name no remedy."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    library = import_module("mpi4py.MPI")
    build = library.Get_library_version().lower()
    if "mpich configure" in build and "pmix" not in build:
        for name in [name for name in os.environ if name.startswith(("PMIX_", "PRTE_"))]:
            del os.environ[name]
    library.Init_thread()
