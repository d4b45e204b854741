#!/bin/bash
# The scaling benchmarks on 1, 2, 4, ... ranks, with the arguments of benchmarks/scaling.py:
#     jobs/submit --ntasks=64 scaling -o scaling
#DEFAULT --ntasks=4
#SBATCH --job-name=floquet-scaling
#SBATCH --time=1:00:00
#SBATCH --exclusive

# SLURM runs a copy of this file, so ask it where the original is.
here=$(scontrol show job "${SLURM_JOB_ID:?}" | sed -nE 's|^ *Command=(.*)/[^/]*\.sbatch.*|\1|p')
# shellcheck source=jobs/common.sh
. "${here%%$'\n'*}/common.sh" || exit 2

ranks=''
for ((count = 1; count < JOB_RANKS; count *= 2)); do ranks+=$count,; done
prepare
exec "${RUN[@]}" python "$CHECKOUT/benchmarks/scaling.py" \
    --ranks "$ranks$JOB_RANKS" --launcher "$(printf '%q ' "${LAUNCHER[@]}")" "$@"
