"""Noticing a launcher that started P separate one-rank jobs in place of one job on P ranks."""

from __future__ import annotations

import os
import subprocess
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import communicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Innermost first: mpirun may itself use srun to reach the nodes. SLURM_NTASKS is no sign of a
# launch, because a batch script and every serial command in it have that too.
_SIZE_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun",
    "PMI_SIZE": "a PMI launcher (the mpirun of MPICH or Intel MPI, or srun --mpi=pmi2)",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's mpirun",
    "SLURM_STEP_NUM_TASKS": "srun",
}


@dataclass(frozen=True)
class Launch:
    """What a launcher says it has started, and the variable in which it says so."""

    launcher: str
    processes: int
    variable: str


def find_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The launch that this process belongs to, or None for a plain command."""
    for variable, launcher in _SIZE_VARIABLES.items():
        size = environment.get(variable, "")
        if size.isdecimal() and not (launcher == "srun" and _in_srun_shell(environment)):
            return Launch(launcher, int(size), variable)
    return None


def _in_srun_shell(environment: Mapping[str, str]) -> bool:
    """`srun -n 8 --pty bash` counts eight tasks, but a command typed there runs once."""
    return "SLURM_PTY_PORT" in environment and any(map(os.isatty, (0, 1, 2)))


def start_mpi() -> Intracomm:
    """The world. Under a launcher that does not match, MPI starts quietly, with one rank."""
    if "mpi4py.MPI" in sys.modules:
        return communicator()
    with warnings.catch_warnings():
        # mpi4py guesses at what check_launcher finds out.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        if "PMIX_NAMESPACE" in os.environ and "PMI_SIZE" not in os.environ:
            _start_under_pmix()
        return communicator()


def _start_under_pmix() -> None:
    """An MPICH built without PMIx would abort here, in words that name no remedy."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    build = mpi().Get_library_version().lower()
    if "mpich configure" in build and "pmix" not in build:
        for name in [name for name in os.environ if name.startswith(("PMIX_", "PRTE_"))]:
            del os.environ[name]
    mpi().Init_thread()


def check_launcher() -> None:
    """Start MPI, and raise InputError if the launcher's processes have not found each other.

    Each of them would do the whole job and write the same file.
    """
    launch = find_launch()
    if start_mpi().size > 1 or launch is None or launch.processes <= 1:
        return
    library = mpi().get_vendor()[0]
    plugin = "pmix" if library == "Open MPI" else "pmi2"
    raise InputError(
        f"{launch.launcher} started {launch.processes} separate one-rank jobs, because it does not "
        f"match the MPI library in use ({library}). Start the command with that library's own "
        f"mpirun (in a checkout: ./run mpirun -n {launch.processes} hpc-floquet ...), or with "
        f"srun --mpi={plugin}. If you want separate jobs, unset {launch.variable} in each."
    )


def trial_launch(mpirun: str, seconds: float = 30) -> str | None:
    """Start two ranks with `mpirun`, and say what went wrong, if anything did."""
    script = "from mpi4py import MPI; print(f'[size {MPI.COMM_WORLD.size}]')"
    with subprocess.Popen(
        [mpirun, "-n", "2", sys.executable, "-P", "-c", script],
        # Python's copy lacks what MPI has set in this process since, which would confuse mpirun.
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            output = process.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            process.terminate()
            return f"did not start two ranks within {seconds:g} s"
    if output.count("[size 2]") == 2:
        return None
    if "[size 1]" in output:
        library = mpi().get_vendor()[0]
        return f"starts separate one-rank jobs: put the mpirun of {library} first on the PATH"
    first = next((line.strip() for line in output.splitlines() if line.strip("- ")), "no message")
    return f"could not start two ranks: {first}"
