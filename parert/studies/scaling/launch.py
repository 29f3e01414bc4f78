"""Starting other processes, at once or through SLURM."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from parert.parallel.errors import InputError


def run_logged(command: list[str], log: Path) -> int:
    """Run a command with all its output in a file, and return its exit status."""
    with log.open("w") as file:
        return _run(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file).returncode


def submit(sbatch: list[str], command: list[str], log: Path) -> str:
    """Submit a command as a job that runs in this folder, and return the job's number."""
    script = f"#!/bin/sh\nexec {shlex.join(command)}\n"
    flags = ["--parsable", "--job-name=parert-scaling", f"--output={_literally(log.resolve())}"]
    answer = _run([sbatch[0], *flags, *sbatch[1:]], input=script, capture_output=True)
    if answer.returncode:
        raise InputError(f"{sbatch[0]} refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip().partition(";")[0]


def _literally(path: Path) -> str:
    """Escape a path for SLURM, where % starts a pattern unless there is a backslash."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def _run(command: list[str], **keywords: Any) -> "subprocess.CompletedProcess[str]":
    try:
        # os.environ, unlike the inherited environment, has no trace of this process's own MPI.
        return subprocess.run(command, env=dict(os.environ), text=True, check=False, **keywords)
    except OSError as error:
        raise InputError(f"{command[0]} cannot be started: {error.strerror}") from error
