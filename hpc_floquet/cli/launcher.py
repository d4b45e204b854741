"""Trying out an mpirun."""

import os
import subprocess
import sys

from hpc_floquet.runtime.mpi_start import mpi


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
