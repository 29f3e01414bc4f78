#!/bin/bash
# One inversion, which goes on from its checkpoint whenever the job is requeued:
#
#     sbatch --ntasks=32 --time=4:00:00 jobscripts/invert.sbatch survey.dat -o out [FLAG...]
#
#SBATCH --job-name=parert
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@600

# SLURM runs a copy of this file, so ask it how the original was submitted. The path may be
# followed by its arguments, or by a line for each task of an array.
unset "${!SQUEUE_@}"
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o) || exit 2
[[ $submitted = /* ]] || submitted=$SLURM_SUBMIT_DIR/$submitted
source "$(dirname -- "${submitted%%.sbatch[[:space:]]*}")/common.sh" || exit 2

invert_until_done "$@"
