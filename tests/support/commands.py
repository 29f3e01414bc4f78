"""Running parert as a user does."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from parert.cli.commands import read_surveys
from parert.cli.parser import parse_words

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "examples" / "hillside.ohm"
# The demo's first 16 electrodes, for tests that need any survey.
SHORT = Path(__file__).with_name("short.ohm")
HELD = Path(__file__).with_name("held.py")
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Spares each failed job Open MPI's pause between its two signals.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    # Several parts of the tests share the cores, so a rank that waits must not hold one.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # Spare each process the search for fast networks, and a lone one its daemon.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_ess_singleton_isolated": "1",
}


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


def environment():
    # os.environ, unlike the inherited environment, has no trace of this process's own MPI.
    return _OPEN_MPI | dict(os.environ)


@contextmanager
def started(*words, ranks=1, env=None, executable=sys.executable, **keywords):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with subprocess.Popen(
        [*launcher, executable, *map(str, words)],
        env=environment() | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **keywords,
    ) as job:
        try:
            yield job
        finally:
            # Unlike a kill, this lets mpiexec take its ranks with it.
            job.terminate()


def read_until(job, cue):
    line = next((line for line in job.stdout if cue in line), None)
    assert line, job.stderr.read()
    return line


def held_rank(job):
    """Wait until a job started through ``HELD`` is held, and return the id of its rank 0."""
    return int(read_until(job, "Held after").split()[-1])


def finished(job, timeout=150, status=0):
    output, errors = job.communicate(timeout=timeout)
    assert job.returncode == status, output + errors
    return subprocess.CompletedProcess(job.args, job.returncode, output, errors)


def python(*words, timeout=150, status=0, **keywords):
    with started(*words, **keywords) as job:
        return finished(job, timeout, status)


def descendants(process):
    """Return the ids of a process's offspring, the ranks last: MPICH starts them by a proxy."""
    lists = Path(f"/proc/{process}/task").glob("*/children")
    children = [int(child) for path in lists for child in path.read_text().split()]
    return [*children, *(later for child in children for later in descendants(child))]


def model(folder):
    with h5py.File(folder / "result.h5") as result:
        return np.log(result["model/resistivity"])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def parert(*words, **keywords):
    return python("-m", "parert", *words, **keywords)


def loaded(*words):
    """Return the survey that these arguments of a command name."""
    return read_surveys(parse_words(["info", *map(str, words)]), MPI.COMM_SELF)


def the_message(result):
    """Return the one error message of a failed run."""
    messages = [line for line in result.stderr.splitlines() if line.startswith("parert: error")]
    assert len(messages) == 1, result.stderr
    return messages[0]
