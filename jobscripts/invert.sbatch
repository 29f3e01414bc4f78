#!/bin/bash
# One inversion, which goes on from its checkpoint whenever the job is requeued:
#
#     sbatch --ntasks=32 --time=4:00:00 jobscripts/invert.sbatch survey.dat -o out [FLAG...]
#
#SBATCH --job-name=parert
#SBATCH --ntasks=2
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@600

# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)
source "$(dirname -- "$script")/common.sh" || exit 2

invert_until_done "$@"
