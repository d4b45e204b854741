"""Noticing a launcher that started P separate one-rank jobs in place of one job on P ranks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.mpi_start import mpi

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


def check_launcher() -> None:
    """Start MPI, and raise InputError if the launcher's processes have not found each other.

    Each of them would do the whole job and write the same file. No ranks communicate here.
    """
    launch = find_launch()
    if mpi().COMM_WORLD.size > 1 or launch is None or launch.processes <= 1:
        return
    library = mpi().get_vendor()[0]
    plugin = "pmix" if library == "Open MPI" else "pmi2"
    raise InputError(
        f"{launch.launcher} started {launch.processes} separate one-rank jobs, because it does not "
        f"match the MPI library in use ({library}). Start the command with that library's own "
        f"mpirun (in a checkout: ./run mpirun -n {launch.processes} hpc-floquet ...), or with "
        f"srun --mpi={plugin}. If you want separate jobs, unset {launch.variable} in each, or in "
        "Python pass comm=MPI.COMM_SELF."
    )
