# What the job scripts share.
# shellcheck shell=bash source=site.sh

# A short job is warned of its time limit at once, perhaps while its modules are still loading.
trap : USR1

scripts=$(dirname -- "${BASH_SOURCE[0]}")
PARERT=("$scripts/../.venv/bin/parert")
[[ -x ${PARERT[0]} ]] || PARERT=(parert)
LAUNCHER=(srun --mpi=pmix)
MOST_REQUEUES=20
# Without this, the other ranks of one that was killed can wait for it until the time limit.
export SLURM_KILL_BAD_EXIT=1
# After sbatch --export=NONE, srun would withhold from the ranks what the site sets up.
export SLURM_EXPORT_ENV=ALL
# Some versions of srun, from 22.05 on, do not inherit --cpus-per-task.
[[ -z ${SLURM_CPUS_PER_TASK:-} ]] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

source "${PARERT_SITE:-$scripts/site.sh}" || exit 2
# Only now, because a site's modules are seldom written for it.
set -u
# A user's defaults for these commands could hide this job from them.
unset "${!SQUEUE_@}" "${!SCANCEL_@}"
# If the job was submitted from within a step, these still describe that step.
unset SLURM_STEP_NUM_TASKS SLURM_PTY_PORT

# The plain number of an array's last task would name the whole array.
this_job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}}
this_job=${this_job:-$SLURM_JOB_ID}
# Not every version sets SLURM_NTASKS unless --ntasks was given.
tasks=${SLURM_NTASKS:-$((${SLURM_JOB_NUM_NODES:-1} * ${SLURM_NTASKS_PER_NODE:-1}))}

refuse() {
    printf 'parert: error: %s\n' "$1" >&2
    exit 2
}

# Runs `parert invert --resume` with these arguments, and requeues the job if a signal ends it.
invert_until_done() {
    local signalled=0 launcher status
    check_command
    trap 'signalled=1; kill -USR1 "${launcher:-}" 2>/dev/null' USR1
    # Requeue at once: if a long phase keeps parert from stopping, SIGKILL soon ends this script.
    trap 'signalled=1; requeue || scancel --signal=TERM "$this_job" 2>/dev/null' TERM
    "${LAUNCHER[@]}" "${PARERT[@]}" invert --resume "$@" &
    launcher=$!
    # A trapped signal ends a wait early.
    while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
    wait "$launcher"
    status=$?
    case $status,$signalled in
    0,* | 2,*) ;;
    # parert stopped in good order, or SIGUSR1 or SIGTERM came before it could listen.
    75,* | 138,* | 143,* | *,1) requeue ;;
    esac
    exit "$status"
}

# Requeues the job, once, and fails if it does not.
requeue() {
    # Requeueing sends this script SIGTERM, and so leads here again.
    [[ -z ${requeue_status:-} ]] || return "$requeue_status"
    # Not a job that its owner cancelled, nor a pre-empted one, which SLURM requeues itself.
    case $(squeue --noheader --states=all --jobs="$this_job" --format='%T %r') in
    RUNNING* | TIMEOUT* | *TimeLimit) ;;
    *) return 1 ;;
    esac
    if ((${SLURM_RESTART_COUNT:-0} >= MOST_REQUEUES)); then
        echo "parert: error: requeued $MOST_REQUEUES times already; submit it again to go on" >&2
        requeue_status=1
    else
        echo "Requeueing job $this_job"
        requeue_status=0
        scontrol requeue "$this_job" || requeue_status=1
    fi
    return "$requeue_status"
}

# Runs a scaling study of this kind inside the job; the other arguments are the study's own.
study() {
    local launcher
    check_command
    printf -v launcher '%q ' "${LAUNCHER[@]}"
    exec "${PARERT[@]}" scaling "$1" --launcher="$launcher" "${@:2}"
}

check_command() {
    command -v -- "${PARERT[0]}" >/dev/null ||
        refuse "${PARERT[0]} is not found; set PARERT in ${PARERT_SITE:-$scripts/site.sh}"
}

# Prints 1, 2, 4 and so on, and last the job's number of tasks.
doubling_ranks() {
    local ranks
    for ((ranks = 1; ranks < tasks; ranks *= 2)); do echo "$ranks"; done
    echo "$tasks"
}
