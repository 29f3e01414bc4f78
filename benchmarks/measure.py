"""Running whole processes, and measuring them."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RANKS = 2
# With these a run does the same work in every release, and ends at a chi2 that can be compared.
TO_TARGET = ("--target-chi2", 1, "--uniform-reference")


def timed(command: list[object]) -> tuple[str, float, float]:
    """Return a command's output, its seconds, and the peak MiB of its largest process."""
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        # os.environ, unlike the inherited environment, has no trace of this process's own MPI.
        words = list(map(str, command))
        process = subprocess.Popen(words, stdout=log, stderr=subprocess.STDOUT, env=os.environ)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        log.seek(0)
        output = log.read()
    if status:
        raise SystemExit(f"{command} failed:\n{output}")
    return output, seconds, usage.ru_maxrss / 1024


def parert(*words: object, ranks: int = RANKS) -> tuple[str, dict]:
    """Run a command under mpiexec. Return its log and its summary, timed from outside."""
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpiexec", "-n", ranks, sys.executable, "-m", "parert"]
        log, seconds, _ = timed([*launcher, *words, "-o", folder])
        summary = json.loads(Path(folder, "summary.json").read_text()) | {"seconds": seconds}
    # As it goes, so that a long benchmark that is cut short has not run in vain.
    print(log, json.dumps(summary), file=sys.stderr, flush=True)
    return log, summary


def warm_up() -> None:
    """Compile the kernels, which happens once for each installation and is not timed."""
    timed([sys.executable, "-m", "parert", "doctor"])


def phase_seconds(summary: dict, phase: str) -> float:
    """Return the time of one phase over all steps."""
    return sum(step["seconds"][phase] for step in summary["steps"])


def planned_share(log: str, summary: dict) -> str:
    """Return the memory that the plan expected, as a part of the measured peak."""
    planned = RANKS * float(re.search(r"about (\d+) MiB per rank", log)[1])
    return f"{planned / summary['peak_memory_mib']:.2f}"


def table(rows: list[dict[str, object]]) -> str:
    """Return rows with the same keys as a Markdown table."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
