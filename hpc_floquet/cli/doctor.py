"""`doctor`: what is installed, whether it fits together, and whether it gives a known answer."""

from __future__ import annotations

import argparse
import os
import platform
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import hpc_floquet
from hpc_floquet.cli import console, ending
from hpc_floquet.cli.launcher import trial_launch
from hpc_floquet.results.text import as_text, counted
from hpc_floquet.runtime.errors import FloquetError, InputError
from hpc_floquet.runtime.launcher import check_launcher, find_launch
from hpc_floquet.runtime.memory import available_per_rank, format_bytes
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import communicator, on_root, petsc, slepc

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

OK, WARNING, FAILED = "ok", "warning", "failed"
# The paper's case at N = 10, from an independent solver.
TRIAL_SIZE, TRIAL_LIFETIME = 10, 26.5091702928202


class Finding(NamedTuple):
    text: str
    status: str = OK


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(arguments: argparse.Namespace) -> int:
    comm = communicator()
    findings = {name: _on_every_rank(comm, check) for name, check in _INSTALLATION.items()}
    sound = all(finding.status != FAILED for finding in findings.values())
    findings["Launcher"] = _launcher(comm)
    findings["Threads"] = _threads(comm) if sound else Finding("not counted", WARNING)
    findings["Memory"] = Finding(f"{format_bytes(available_per_rank(comm))} available per rank")
    findings["Solve"] = _trial_solve(comm) if sound else Finding("not tried", WARNING)

    failures = [name for name, finding in findings.items() if finding.status == FAILED]
    if arguments.json:
        checks = {name.lower(): finding._asdict() for name, finding in findings.items()}
        report = {"kind": "doctor", "ranks": comm.size, "healthy": not failures, "checks": checks}
        console.show_json(report)
    else:
        rows = [(name, f"{status:<9}{text}") for name, (text, status) in findings.items()]
        console.show(as_text(f"hpc-floquet {hpc_floquet.__version__}", rows))
    check_launcher()
    if failures:
        raise FloquetError(f"Failed: {', '.join(failures)}. See docs/cluster.md, Troubleshooting.")
    return ending.DONE


def _on_every_rank(comm: Intracomm, check: Callable[[], Finding]) -> Finding:
    """Collective. Nodes need not have the same software, so a fault on any rank counts."""
    try:
        finding = check()
    except Exception as error:  # A broken library may raise anything.
        finding = Finding(f"{type(error).__name__}: {error}", FAILED)
    first, *others = comm.allgather(finding)
    for rank, other in enumerate(others, start=1):
        if other != first and first.status != FAILED:
            status = FAILED if other.status == FAILED else WARNING
            first = Finding(f"rank {rank} differs from rank 0: {other.text}", status)
    return first


def _python() -> Finding:
    package = Path(hpc_floquet.__file__).parent
    return Finding(f"{platform.python_version()} in {sys.prefix}, running {package}")


def _mpi() -> Finding:
    name, version = mpi().get_vendor()
    return Finding(f"{name} {_dotted(version)}, {_versions('mpi4py')}")


def _petsc() -> Finding:
    library = petsc()
    scalar = library.ScalarType(0).dtype
    mumps = "with" if library.Sys.hasExternalPackage("mumps") else "without"
    text = (
        f"{_dotted(library.Sys.getVersion())}, {scalar} scalars, "
        f"{8 * library.IntType(0).itemsize}-bit indices, {mumps} MUMPS"
    )
    if scalar != "float64":
        return Finding(f"{text}: use a build with real scalars in double precision", FAILED)
    return Finding(text)


def _slepc() -> Finding:
    return Finding(_dotted(slepc().Sys.getVersion()))


def _hdf5() -> Finding:
    import h5py

    build = "parallel" if h5py.get_config().mpi else "serial"
    return Finding(f"{h5py.version.hdf5_version}, {build}, {_versions('h5py')}")


def _numerics() -> Finding:
    import numba

    text = _versions("numpy", "scipy", "numba")
    if vars(numba.config).get("DISABLE_JIT"):
        return Finding(f"{text}: the kernel must be compiled, so unset NUMBA_DISABLE_JIT", FAILED)
    return Finding(text)


def _analysis() -> Finding:
    try:
        return Finding(_versions("matplotlib", "pandas", "xarray", "h5netcdf"))
    except ImportError as error:
        return Finding(f"{error}: solving works, but not all of plots and tables", WARNING)


_INSTALLATION = {
    "Python": _python,
    "MPI": _mpi,
    "PETSc": _petsc,
    "SLEPc": _slepc,
    "HDF5": _hdf5,
    "Numerics": _numerics,
    "Analysis": _analysis,
}


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def _versions(*modules: str) -> str:
    return ", ".join(f"{name} {import_module(name).__version__}" for name in modules)


def _launcher(comm: Intracomm) -> Finding:
    """Collective. Judge the launcher of this run or, if it had none, the mpirun on the PATH."""
    try:
        check_launcher()
    except InputError:
        return Finding("does not match the MPI library: it started separate one-rank jobs", FAILED)
    if comm.size > 1:
        nodes = counted(len(set(comm.allgather(socket.gethostname()))), "node")
        return Finding(f"matches the MPI library: {comm.size} ranks on {nodes}")
    if find_launch() is not None:
        return Finding("started one rank; it takes two to check the launcher")
    if (mpirun := shutil.which("mpirun")) is None:
        return Finding("no mpirun on the PATH; start doctor with your launcher", WARNING)
    if (trouble := trial_launch(mpirun)) is not None:
        return Finding(f"{mpirun} {trouble}", WARNING)
    return Finding(f"{mpirun} matches the MPI library")


def _threads(comm: Intracomm) -> Finding:
    """Collective. Whether the threads of the ranks on each node have a core each."""
    from threadpoolctl import threadpool_info

    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = affinity(0) if affinity else set(range(os.cpu_count() or 1))
    ranks = comm.allgather((socket.gethostname(), threads, cores))
    text = f"{max(count for _, count, _ in ranks)} per rank"
    for node in sorted({name for name, _, _ in ranks}):
        local = [(count, allowed) for name, count, allowed in ranks if name == node]
        wanted = sum(count for count, _ in local)
        usable = len(set().union(*(allowed for _, allowed in local)))
        if wanted > usable:
            remedy = "set OMP_NUM_THREADS=1" if wanted > len(local) else "start fewer ranks"
            crowd = f"{wanted} threads share {counted(usable, 'core')} on {node}"
            return Finding(f"{text}, and {crowd}: {remedy}, or ask for more cores", WARNING)
    return Finding(f"{text}, each with a core of its own")


def _trial_solve(comm: Intracomm) -> Finding:
    """Collective. Solve a tiny case on both engines, and judge what comes back from its file."""
    case = hpc_floquet.Case.paper(N=TRIAL_SIZE)
    with ExitStack() as stack:
        folder = on_root(comm, lambda: stack.enter_context(tempfile.TemporaryDirectory()))
        path = os.path.join(folder, "trial.h5")
        for engine in ("stencil", "assembled"):
            try:
                hpc_floquet.solve(case, engine=engine, comm=comm, gather=False).save(path)
                lifetime = on_root(comm, lambda: _take_lifetime(path))
            except FloquetError as error:
                return Finding(f"{engine} engine: {error}", FAILED)
            if not abs(lifetime / TRIAL_LIFETIME - 1) < 1e-8:
                wrong = f"the lifetime {lifetime} in place of {TRIAL_LIFETIME}"
                return Finding(f"{engine} engine: {wrong}", FAILED)
    return Finding(f"N = {TRIAL_SIZE} has the known lifetime on both engines, saved and read back")


def _take_lifetime(path: str) -> float:
    lifetime = float(hpc_floquet.load(path).lifetime)
    os.remove(path)
    return lifetime
