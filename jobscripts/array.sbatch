#!/bin/bash
# Many surveys, one for each task of an array, each into OUT/<the name of its file>:
#
#     sbatch --array=1-12 --ntasks=4 jobscripts/array.sbatch OUT surveys/*.dat [-- FLAG...]
#
#SBATCH --job-name=parert-array
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@600

# SLURM runs a copy of this file, so ask it how the original was submitted. The path may be
# followed by its arguments, or by a line for each task of an array.
unset "${!SQUEUE_@}"
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o) || exit 2
[[ $submitted = /* ]] || submitted=$SLURM_SUBMIT_DIR/$submitted
source "$(dirname -- "${submitted%%.sbatch[[:space:]]*}")/common.sh" || exit 2

(($# >= 2)) || refuse "give the output folder, then the surveys"
output=$1
shift
surveys=()
declare -A named=()
while (($#)) && [[ $1 != -- ]]; do
    name=${1##*/}
    [[ -z ${named[/$name]:-} ]] || refuse "$1 and ${named[/$name]} would share $output/$name"
    named[/$name]=$1
    surveys+=("$1")
    shift
done

count=${#surveys[@]} task=${SLURM_ARRAY_TASK_ID:-0}
((task >= 1 && task <= count)) || refuse "there are $count surveys: submit with --array=1-$count"
((SLURM_ARRAY_TASK_COUNT >= count)) ||
    echo "Warning: this array inverts only $SLURM_ARRAY_TASK_COUNT of the $count surveys"
survey=${surveys[task - 1]}
invert_until_done "$survey" --output="$output/${survey##*/}" "${@:2}"
