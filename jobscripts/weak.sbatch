#!/bin/bash
# A weak scaling study: on 1, 2, 4 and so on of the job's tasks, each time with the next value in
# the place of {}. There are as many values as runs.
#
#     sbatch --ntasks=4 jobscripts/weak.sbatch OUT 81 169 289 -- checkerboard --dim 3 --electrodes {}
#
#SBATCH --job-name=parert-weak
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it how the original was submitted. The path may be
# followed by its arguments, or by a line for each task of an array.
unset "${!SQUEUE_@}"
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o) || exit 2
[[ $submitted = /* ]] || submitted=$SLURM_SUBMIT_DIR/$submitted
source "$(dirname -- "${submitted%%.sbatch[[:space:]]*}")/common.sh" || exit 2

(($# >= 4)) || refuse "give the output folder, the values, --, and the command"
mapfile -t ranks < <(doubling_ranks)
study weak --output="$1" --ranks "${ranks[@]}" --each "${@:2}"
