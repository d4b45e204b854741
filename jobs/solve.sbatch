#!/bin/bash
# One solve, with the arguments of 'hpc-floquet solve':
#     jobs/submit --ntasks=16 solve -N 1600 -o n1600.h5
#DEFAULT --ntasks=4
#SBATCH --job-name=floquet-solve
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it where the original is.
here=$(scontrol show job "${SLURM_JOB_ID:?}" | sed -nE 's|^ *Command=(.*)/[^/]*\.sbatch.*|\1|p')
# shellcheck source=jobs/common.sh
. "${here%%$'\n'*}/common.sh" || exit 2

# Named after the arguments, so that submitting the same command again also resumes.
checkpoint=solve-$(printf '%s\0' "$@" | cksum | cut -d ' ' -f 1).checkpoint
run_resumable solve --checkpoint "$checkpoint" "$@"
