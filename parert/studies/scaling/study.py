"""The folder of a scaling study: study.json, a result for each rank count, and their figures."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parert.io.summary import read_json, write_json
from parert.io.text.markdown import markdown_table

FORMAT_VERSION = 1
_STUDY = "study.json"
_PHASES = ("forward", "jacobian", "h", "capacitance", "cholesky", "minres")


@dataclass(frozen=True)
class Study:
    """A strong or a weak study: for each number of ranks, the words of its command."""

    kind: str
    runs: dict[int, list[str]]

    def agrees_with(self, other: "Study") -> bool:
        """Tell whether the runs of both belong in one table."""
        if self.kind == other.kind == "strong":
            return len({json.dumps(run) for one in (self, other) for run in one.runs.values()}) == 1
        shared = self.runs.keys() & other.runs.keys()
        return self.kind == other.kind and all(self.runs[n] == other.runs[n] for n in shared)


@dataclass(frozen=True)
class Figures:
    """What one run measured. ``phases`` are seconds by name; the last is all other time."""

    ranks: int
    cells: int
    measurements: int
    seconds: float
    speed_up: float
    efficiency: float
    iterations: list[int]
    memory_per_rank: float
    phases: dict[str, float]


def run_folder(folder: Path, ranks: int) -> Path:
    """Return where the run on this many ranks writes."""
    return folder / f"ranks-{ranks}"


def write_study(folder: Path, study: Study) -> None:
    """Record a study."""
    write_json(folder / _STUDY, {"format_version": FORMAT_VERSION, **vars(study)})


def read_study(folder: Path) -> Study | None:
    """Return the folder's study, if it has one."""
    if not (folder / _STUDY).exists():
        return None
    content = read_json(folder / _STUDY, "study", FORMAT_VERSION)
    return Study(content["kind"], {int(ranks): words for ranks, words in content["runs"].items()})


def figures(summaries: list[dict[str, Any]]) -> list[Figures]:
    """Compare runs with the first. Where their sizes differ, by work per second."""
    first = summaries[0]
    runs = []
    for run in summaries:
        phases = {name: sum(step["seconds"][name] for step in run["steps"]) for name in _PHASES}
        speed_up = _rate(run) / _rate(first)
        runs.append(
            Figures(
                **{key: run[key] for key in ("ranks", "cells", "measurements", "seconds")},
                speed_up=speed_up,
                efficiency=speed_up * first["ranks"] / run["ranks"],
                iterations=[step["iterations"] for step in run["steps"]],
                memory_per_rank=max(run["peak_memory_mib_by_rank"]),
                phases=phases | {"rest": run["seconds"] - sum(phases.values())},
            )
        )
    return runs


def scaling_table(runs: list[Figures]) -> str:
    """Return a row for each run, in Markdown."""
    heading = ["ranks", "cells", "readings", "seconds", "speed-up", "efficiency", "iterations"]
    rows = [
        [
            *map(str, (run.ranks, run.cells, run.measurements)),
            *(f"{run.seconds:.1f}", f"{run.speed_up:.2f}", f"{run.efficiency:.0%}"),
            ", ".join(map(str, run.iterations)),
            f"{run.memory_per_rank:.0f}",
            *(f"{seconds:.1f}" for seconds in run.phases.values()),
        ]
        for run in runs
    ]
    return markdown_table([*heading, "MiB per rank", *(f"{p} (s)" for p in runs[0].phases)], rows)


def _rate(summary: dict[str, Any]) -> float:
    """Return work per second; the work is that of one potential for each electrode."""
    return float(summary["cells"] * summary["electrodes"] / summary["seconds"])
