"""`doctor`: what is installed, whether it fits together, and whether it gives a known answer."""

from __future__ import annotations

import argparse
import os
import platform
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import hpc_floquet
from hpc_floquet.cli import console, ending
from hpc_floquet.cli.launcher import trial_launch
from hpc_floquet.cli.watchdog import watchdog
from hpc_floquet.results.text import as_text, counted
from hpc_floquet.results.values import strict_json
from hpc_floquet.runtime.errors import FloquetError, InputError
from hpc_floquet.runtime.launcher import check_launcher, find_launch
from hpc_floquet.runtime.memory import available_per_rank, format_bytes
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.optional import EXTRA_OF_MODULE, MissingLibraryError, require_libraries
from hpc_floquet.runtime.parallel import communicator, on_root, petsc, slepc

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

OK, WARNING, FAILED = "ok", "warning", "failed"
# The paper's case at N = 10, from an independent solver.
TRIAL_SIZE, TRIAL_LIFETIME = 10, 26.5091702928202
# The slowest check, which compiles both engines, takes a tenth of this on an idle machine.
HANG_SECONDS = 120.0
_WHY_IT_HANGS = (
    "Most likely the ranks cannot reach each other: try one node, and check the network that MPI "
    "uses (with conda's MPICH, MPIR_CVAR_CH4_NETMOD must be ofi). Or the machine is overloaded. "
    "See docs/reference/cluster.md, Troubleshooting."
)


class Check(NamedTuple):
    text: str
    status: str = OK


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")


@contextmanager
def while_starting(arguments: argparse.Namespace) -> Iterator[None]:
    """MPI may hang as it starts, which is before `run`."""
    with watchdog(HANG_SECONDS) as before_step:
        before_step(*_diagnosis({}, "MPI", arguments.json))
        yield


def run(arguments: argparse.Namespace) -> int:
    comm = communicator()
    checks: dict[str, Check] = {}
    with watchdog(HANG_SECONDS) as before_step:

        def begin(name: str) -> None:
            before_step(*_diagnosis(checks, name, arguments.json))

        for name, check in _INSTALLATION.items():
            begin(name if checks else "MPI")  # The first check has the first messages too.
            checks[name] = _on_every_rank(comm, check)
        sound = not _failures(checks)
        begin("Launcher")
        checks["Launcher"] = _launcher(comm)
        begin("Threads")
        checks["Threads"] = _threads(comm) if sound else Check("not counted", WARNING)
        begin("Memory")
        checks["Memory"] = Check(f"{format_bytes(available_per_rank(comm))} available per rank")
        begin("Solve")
        checks["Solve"] = _trial_solve(comm) if sound else Check("not tried", WARNING)

    console.show(_report(checks, arguments.json))
    check_launcher()
    if failures := _failures(checks):
        raise FloquetError(
            f"Failed: {', '.join(failures)}. See docs/reference/cluster.md, Troubleshooting."
        )
    return ending.DONE


def _diagnosis(checks: dict[str, Check], hung: str, as_json: bool) -> tuple[str, str]:
    """The report and the error to print if the check named `hung` never ends."""
    checks = checks | {hung: Check(f"no answer within {HANG_SECONDS:g} s", FAILED)}
    return _report(checks, as_json), f"error: The check {hung} hangs. {_WHY_IT_HANGS}"


def _failures(checks: dict[str, Check]) -> list[str]:
    return [name for name, check in checks.items() if check.status == FAILED]


def _report(checks: dict[str, Check], as_json: bool) -> str:
    if not as_json:
        rows = [(name, f"{status:<9}{text}") for name, (text, status) in checks.items()]
        return as_text(f"hpc-floquet {hpc_floquet.__version__}", rows)
    world, launch = console.running_world(), find_launch()
    return strict_json(
        {
            "kind": "doctor",
            "ranks": world.size if world else launch.processes if launch else 1,
            "healthy": not _failures(checks),
            "checks": {name.lower(): check._asdict() for name, check in checks.items()},
        }
    )


def _on_every_rank(comm: Intracomm, check: Callable[[], Check]) -> Check:
    """Collective. Nodes need not have the same software, so a fault on any rank counts."""
    try:
        own = check()
    except Exception as error:  # A broken library may raise anything.
        own = Check(f"{type(error).__name__}: {error}", FAILED)
    first, *others = comm.allgather(own)
    for rank, other in enumerate(others, start=1):
        if other != first and first.status != FAILED:
            status = FAILED if other.status == FAILED else WARNING
            first = Check(f"rank {rank} differs from rank 0: {other.text}", status)
    return first


def _python() -> Check:
    package = Path(hpc_floquet.__file__).parent
    return Check(f"{platform.python_version()} in {sys.prefix}, running {package}")


def _mpi() -> Check:
    name, version = mpi().get_vendor()
    return Check(f"{name} {_dotted(version)}, {_versions('mpi4py')}")


def _petsc() -> Check:
    library = petsc()
    scalar = library.ScalarType(0).dtype
    mumps = "with" if library.Sys.hasExternalPackage("mumps") else "without"
    text = (
        f"{_dotted(library.Sys.getVersion())}, {scalar} scalars, "
        f"{8 * library.IntType(0).itemsize}-bit indices, {mumps} MUMPS"
    )
    if scalar != "float64":
        return Check(f"{text}: use a build with real scalars in double precision", FAILED)
    return Check(text)


def _slepc() -> Check:
    return Check(_dotted(slepc().Sys.getVersion()))


def _hdf5() -> Check:
    import h5py

    build = "parallel" if h5py.get_config().mpi else "serial"
    return Check(f"{h5py.version.hdf5_version}, {build}, {_versions('h5py')}")


def _numerics() -> Check:
    import numba

    text = _versions("numpy", "scipy", "numba")
    if vars(numba.config).get("DISABLE_JIT"):
        return Check(f"{text}: the kernel must be compiled, so unset NUMBA_DISABLE_JIT", FAILED)
    return Check(text)


def _analysis() -> Check:
    try:
        require_libraries("Solving works, but some output", *EXTRA_OF_MODULE)
        return Check(_versions(*EXTRA_OF_MODULE))
    except MissingLibraryError as error:
        return Check(str(error), WARNING)
    except ImportError as error:
        return Check(f"{error}: solving works, but not all of plots and tables", WARNING)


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


def _launcher(comm: Intracomm) -> Check:
    """Collective. Judge the launcher of this run or, if it had none, the mpirun on the PATH."""
    try:
        check_launcher()
    except InputError:
        return Check("does not match the MPI library: it started separate one-rank jobs", FAILED)
    if comm.size > 1:
        nodes = counted(len(set(comm.allgather(socket.gethostname()))), "node")
        return Check(f"matches the MPI library: {comm.size} ranks on {nodes}")
    if find_launch() is not None:
        return Check("started one rank; it takes two to check the launcher")
    if (mpirun := shutil.which("mpirun")) is None:
        return Check("no mpirun on the PATH; start doctor with your launcher", WARNING)
    if (trouble := trial_launch(mpirun)) is not None:
        return Check(f"{mpirun} {trouble}", WARNING)
    return Check(f"{mpirun} matches the MPI library")


def _threads(comm: Intracomm) -> Check:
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
            return Check(f"{text}, and {crowd}: {remedy}, or ask for more cores", WARNING)
    return Check(f"{text}, each with a core of its own")


def _trial_solve(comm: Intracomm) -> Check:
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
                return Check(f"{engine} engine: {error}", FAILED)
            if not abs(lifetime / TRIAL_LIFETIME - 1) < 1e-8:
                wrong = f"the lifetime {lifetime} in place of {TRIAL_LIFETIME}"
                return Check(f"{engine} engine: {wrong}", FAILED)
    return Check(f"N = {TRIAL_SIZE} has the known lifetime on both engines, saved and read back")


def _take_lifetime(path: str) -> float:
    lifetime = float(hpc_floquet.load(path).lifetime)
    os.remove(path)
    return lifetime
