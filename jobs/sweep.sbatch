#!/bin/bash
# A sweep as a job array, with the arguments of 'hpc-floquet sweep':
#     jobs/submit --array=0-7 sweep --vary f=0:0.9:10 --vary N=100,200 -o study
# Every task runs the same command and takes the points that no other has taken.
#DEFAULT --ntasks=2
#SBATCH --job-name=floquet-sweep
#SBATCH --array=0-3
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it where the original is.
here=$(scontrol show job "${SLURM_JOB_ID:?}" | sed -nE 's|^ *Command=(.*)/[^/]*\.sbatch.*|\1|p')
# shellcheck source=jobs/common.sh
. "${here%%$'\n'*}/common.sh" || exit 2

run_resumable sweep "$@"
