#!/bin/bash
# A strong scaling study: one command on 1, 2, 4 and so on of the job's tasks, in turn.
#
#     sbatch --ntasks=32 --exclusive jobscripts/strong.sbatch OUT invert survey.dat [FLAG...]
#
#SBATCH --job-name=parert-strong
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it how the original was submitted. The path may be
# followed by its arguments, or by a line for each task of an array.
unset "${!SQUEUE_@}"
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o) || exit 2
[[ $submitted = /* ]] || submitted=$SLURM_SUBMIT_DIR/$submitted
source "$(dirname -- "${submitted%%.sbatch[[:space:]]*}")/common.sh" || exit 2

(($# >= 2)) || refuse "give the output folder, then the command"
mapfile -t ranks < <(doubling_ranks)
study strong --output="$1" --ranks "${ranks[@]}" -- "${@:2}"
