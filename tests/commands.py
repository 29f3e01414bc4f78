"""Running parert as a user does."""

import os
import subprocess
import sys

_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Spares each failed job Open MPI's pause between its two signals.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def python(*words, ranks=1, timeout=150, status=0, **keywords):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    # os.environ, unlike the inherited environment, has no trace of this process's own MPI.
    with subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        env=_OPEN_MPI | dict(os.environ) | keywords.pop("env", {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **keywords,
    ) as job:
        try:
            output, errors = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            # Unlike a kill, this lets mpiexec take its ranks with it.
            job.terminate()
            raise
    assert job.returncode == status, output + errors
    return subprocess.CompletedProcess(job.args, job.returncode, output, errors)


def parert(*words, **keywords):
    return python("-m", "parert", *words, **keywords)


def the_message(result):
    """Return the one error message of a failed run."""
    messages = [line for line in result.stderr.splitlines() if line.startswith("parert: error")]
    assert len(messages) == 1, result.stderr
    return messages[0]
