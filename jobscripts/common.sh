# What the job scripts share.
# shellcheck shell=bash source=site.sh
source "${PARERT_SITE:-$(dirname -- "${BASH_SOURCE[0]}")/site.sh}" || exit 2
# Only now, because a site's modules are seldom written for it.
set -u

# The plain number of an array's last task would name the whole array.
this_job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}}
this_job=${this_job:-$SLURM_JOB_ID}

refuse() {
    printf 'parert: error: %s\n' "$1" >&2
    exit 2
}

# Runs `parert invert --resume` with these arguments, and requeues the job if a signal ends it.
invert_until_done() {
    local signalled=0 launcher status
    trap 'signalled=1; kill -USR1 "${launcher:-}" 2>/dev/null' USR1
    trap 'signalled=1; scancel --signal=TERM "$this_job" 2>/dev/null' TERM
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

requeue() {
    # Not a job that its owner cancelled, nor a pre-empted one, which SLURM requeues itself.
    case $(squeue --noheader --states=all --jobs="$this_job" --format='%T %r') in
    RUNNING* | TIMEOUT* | *TimeLimit) ;;
    *) return ;;
    esac
    if ((${SLURM_RESTART_COUNT:-0} >= MOST_REQUEUES)); then
        echo "parert: error: requeued $MOST_REQUEUES times already; submit it again to go on" >&2
    else
        echo "Requeueing job $this_job"
        scontrol requeue "$this_job"
    fi
}

# Runs a scaling study of this kind inside the job; the other arguments are the study's own.
study() {
    local launcher
    printf -v launcher '%q ' "${LAUNCHER[@]}"
    exec "${PARERT[@]}" scaling "$1" --launcher="$launcher" "${@:2}"
}

# Prints 1, 2, 4 and so on, and last the job's number of tasks.
doubling_ranks() {
    local ranks
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do echo "$ranks"; done
    echo "$SLURM_NTASKS"
}
