"""Running whole processes, and measuring them."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).resolve().parents[1]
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


def timed_parert(
    *words: object, ranks: int | None = RANKS, source: Path = CHECKOUT, is_modelled: bool = False
) -> tuple[str, float, float]:
    """Run a command of the parert in a checkout, and return what ``timed`` does.

    Without ``ranks`` it is not under mpiexec, and has one rank unless its words ask for more. If it
    ``is_modelled``, its seconds are those of its critical path, which it would take with a core for
    each rank.
    """
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    path = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    # PYTHONSAFEPATH keeps the working folder, which may be another checkout, off the path.
    variables = ["env", f"PYTHONPATH={path}", "PYTHONSAFEPATH=1"]
    if not ranks and words[0] == "invert" and source == CHECKOUT and "--ranks" not in words:
        words = *words, "--ranks", 1
    if is_modelled:
        start = [f"PYTHON={sys.executable}", CHECKOUT / "benchmarks/critical_path/run", ranks]
        log, _, mib = timed([*variables, *start, "parert", *words])
        measured = log, peer_figures(log)["path_s"], mib
    else:
        measured = timed([*variables, *launcher, sys.executable, "-m", "parert", *words])
    # As it goes, so that a long benchmark that is cut short has not run in vain.
    print(measured[0], file=sys.stderr, flush=True)
    return measured


def summary_of(*words: object, ranks: int = RANKS, source: Path = CHECKOUT) -> dict:
    """Run a command into a temporary folder, and return its summary, timed from outside."""
    with tempfile.TemporaryDirectory() as folder:
        _, seconds, _ = timed_parert(*words, "-o", folder, ranks=ranks, source=source)
        summary = stored_summary(Path(folder)) | {"seconds": seconds}
    print(json.dumps(summary), file=sys.stderr, flush=True)
    return summary


def kept_run(
    folder: Path,
    *words: object,
    ranks: int | None = RANKS,
    source: Path = CHECKOUT,
    is_modelled: bool = False,
) -> dict:
    """Run a command into a folder, unless that is done, and return its last summary."""
    record = folder / "timed.json"
    if not record.exists():
        words = *words, "-o", folder, "--overwrite"
        log, seconds, _ = timed_parert(*words, ranks=ranks, source=source, is_modelled=is_modelled)
        record.write_text(json.dumps({"seconds": seconds, "planned": planned_mib(log, ranks)}))
    last = max(folder.glob("[0-9]*-*"), default=folder)
    return stored_summary(last) | json.loads(record.read_text()) | {"folder": last}


def python_mib() -> float:
    """Return the memory of a rank that holds little but Python and its libraries."""
    tiny = summary_of("checkerboard", "--dim", 2, "--electrodes", 9)
    return min(tiny["peak_memory_mib_by_rank"])


def stored_summary(folder: Path) -> dict:
    """Return the summary in a result's folder, whichever release has written it."""
    return json.loads((folder / "summary.json").read_text())


def peer_figures(output: str) -> dict:
    """Return the figures that a script has printed, in the last line of JSON."""
    return json.loads(re.findall(r'^\{".*', output, re.MULTILINE)[-1])


def fastest(rounds: list[dict]) -> dict:
    """Return the fastest summary under each key. Other work on a machine can only add time."""
    return {
        key: min((one[key] for one in rounds), key=lambda run: run["seconds"]) for key in rounds[0]
    }


def warm_up() -> None:
    """Compile the kernels, which happens once for each installation and is not timed."""
    timed_parert("doctor", ranks=None)


def phase_seconds(summary: dict, phase: str) -> float:
    """Return the time of one phase over all steps."""
    return sum(step["seconds"][phase] for step in summary["steps"])


def solving_seconds(summary: dict) -> float:
    """Return the time of the steps, and of the appraisal if there was one."""
    phases = "forward", "jacobian", "evidence", "solve"
    appraisal = summary.get("appraisal") or {"seconds": 0}
    return sum(phase_seconds(summary, phase) for phase in phases) + appraisal["seconds"]


def iterations(summary: dict) -> str:
    """Return the iterations of each step, for a table."""
    return ", ".join(str(step["iterations"]) for step in summary["steps"])


def planned_mib(log: str, ranks: int | None = RANKS) -> float:
    """Return the memory that a run's plan expected on all its ranks. A series has several plans."""
    return (ranks or 1) * max(
        map(float, re.findall(r"about (\d+) MiB (?:per rank|on rank 0)", log))
    )


def log_rms(values: np.ndarray, others: np.ndarray) -> float:
    """Return the root mean square of ln(values / others)."""
    return float(np.sqrt(np.mean(np.log(values / others) ** 2)))


def table(rows: list[dict[str, object]]) -> str:
    """Return rows with the same keys as a Markdown table."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
