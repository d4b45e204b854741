# shellcheck shell=bash disable=SC2034
# All that differs between clusters. Edit this file, or put the lines that you change in a file
# of your own and name it in HPC_FLOQUET_SITE.

# What jobs/submit gives to sbatch for every job, such as (--account=abc123 --partition=compute).
SBATCH_OPTIONS=()

# Runs at the start of every job: load modules, activate an environment, export variables.
prepare_environment() {
    # module load openmpi petsc slepc
    # . "$HOME/floquet/bin/activate"
    :
}

# What runs a command in the Python environment. Make it () if the function above activates one.
RUN=("$CHECKOUT/run")

# What starts the ranks; "-n RANKS" is added. For srun: (srun --mpi=pmi2) or (srun --mpi=pmix).
LAUNCHER=(mpirun)

# A job that has been requeued this often stops for good. Submitting it again resumes it.
MAX_REQUEUES=100
