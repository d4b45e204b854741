#!/bin/bash
# The paper's figures, with the arguments of 'hpc-floquet reproduce':
#     jobs/submit reproduce -o figures
#DEFAULT --ntasks=4
#SBATCH --job-name=floquet-reproduce
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it where the original is.
here=$(scontrol show job "${SLURM_JOB_ID:?}" | sed -nE 's|^ *Command=(.*)/[^/]*\.sbatch.*|\1|p')
# shellcheck source=jobs/common.sh
. "${here%%$'\n'*}/common.sh" || exit 2

run_resumable reproduce "$@"
