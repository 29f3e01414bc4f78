#!/bin/bash
# A strong scaling study: one command on 1, 2, 4 and so on of the job's tasks, in turn.
#
#     sbatch --ntasks=32 --exclusive jobscripts/strong.sbatch OUT invert survey.dat [FLAG...]
#
#SBATCH --job-name=parert-strong
#SBATCH --ntasks=2
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask it where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)
source "$(dirname -- "$script")/common.sh" || exit 2

(($# >= 2)) || refuse "give the output folder, then the command"
mapfile -t ranks < <(doubling_ranks)
study strong --output="$1" --ranks "${ranks[@]}" -- "${@:2}"
