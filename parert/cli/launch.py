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
    script = f"#!/bin/sh\ncd {shlex.quote(str(Path.cwd()))} && exec {shlex.join(command)}\n"
    # SLURM reads % and \ in --output as a pattern, so the folder goes by --chdir.
    flags = ["--parsable", "--job-name=parert-scaling", f"--chdir={log.parent.resolve()}"]
    answer = _run(
        [sbatch[0], *flags, f"--output={log.name}", *sbatch[1:]], input=script, capture_output=True
    )
    if answer.returncode:
        raise InputError(f"{sbatch[0]} refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip().partition(";")[0]


def _run(command: list[str], **keywords: Any) -> "subprocess.CompletedProcess[str]":
    try:
        # os.environ, unlike the inherited environment, has no trace of this process's own MPI.
        return subprocess.run(command, env=dict(os.environ), text=True, check=False, **keywords)
    except OSError as error:
        raise InputError(f"{command[0]} cannot be started: {error.strerror}") from error
