"""Starting other processes, at once or through SLURM."""

import os
import re
import shlex
import subprocess
from itertools import accumulate
from pathlib import Path
from typing import Any

from parert.parallel.errors import InputError

JOB_SCRIPTS = (Path(__file__).parents[2] / "jobscripts").resolve()


def run_logged(command: list[str], log: Path) -> int:
    """Run a command with all its output in a file, and return its exit status."""
    with log.open("w") as file:
        return _run(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file).returncode


def with_ranks(launcher: list[str], ranks: int) -> list[str]:
    """Return the words that start so many ranks; inside a job, on as few nodes as hold them."""
    words = [*launcher, "-n", str(ranks)]
    is_placed = any(word.startswith(("-N", "--nodes", "-w", "--nodelist")) for word in launcher)
    if Path(launcher[0]).name != "srun" or is_placed:
        return words
    # As in "4(x2),3". Left alone, srun spreads a small run over all of the job's nodes.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", ""))
    totals = accumulate(int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1)))
    enough = [nodes for nodes, total in enumerate(totals, 1) if total >= ranks]
    return [*words, f"--nodes={enough[0]}"] if enough else words


def job_script(runs: list[tuple[int, list[str]]], launcher: list[str] | None) -> str:
    """Return a script that starts each command on its ranks, as the shipped job scripts would."""
    lines = ["#!/bin/bash", f"source {shlex.quote(str(JOB_SCRIPTS / 'common.sh'))} || exit 2"]
    if launcher:
        lines.append(f"LAUNCHER=({shlex.join(launcher)})")
    lines += [f'"${{LAUNCHER[@]}}" -n {ranks} {shlex.join(command)}' for ranks, command in runs]
    return "\n".join([*lines, ""])


def submit(sbatch: list[str], script: str, log: Path) -> str:
    """Submit a script as a job that runs in this folder, and return the job's number."""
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
