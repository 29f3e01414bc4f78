"""The table of checkerboard runs beside the paper's, in Markdown."""

from typing import Any

from parert.io.text.markdown import markdown_table
from parert.studies.paper.published import Case, published

_PHASES = {
    "h": "H",
    "capacitance": "C",
    "cholesky": "Cholesky",
    "minres": "MINRES",
    "solve": "step",
}


def comparison_table(summaries: dict[Case, dict[str, Any]]) -> str:
    """Return a row for each run, with the paper's figures in brackets."""
    heading = ["dim", "electrodes", "beta", "solver", "N", "M", "iterations"]
    heading += [f"{name} (s)" for name in _PHASES.values()]
    rows = []
    for case, summary in summaries.items():
        paper, steps = published(case), summary["steps"]
        ours = [step["iterations"] if step["converged"] else None for step in steps]
        rows.append(
            [
                *(str(case.dimension), str(case.electrodes), f"{case.beta:.3g}", case.solver),
                _beside(summary["cells"], paper and paper.cells),
                _beside(summary["measurements"], paper and paper.measurements),
                _beside(_counts(ours), paper and _counts(list(paper.iterations))),
                *(
                    _beside(
                        _time(steps[0]["seconds"][phase]),
                        paper and _time(paper.seconds.get(phase, 0)),
                    )
                    for phase in _PHASES
                ),
            ]
        )
    legend = (
        "In brackets: Blechta and Ernst, with woodbury in place of compressed. Iterations are for "
        "steps 1 / 2, seconds for step 1. † did not converge."
    )
    return f"{markdown_table(heading, rows)}\n\n{legend}"


def _beside(ours: object, theirs: object) -> str:
    return f"{ours} ({theirs})" if theirs else str(ours)


def _counts(iterations: list[int | None]) -> str:
    if all(count == 0 for count in iterations):
        return ""
    return " / ".join("†" if count is None else str(count) for count in iterations)


def _time(seconds: float) -> str:
    if not seconds:
        return ""
    return f"{seconds:.0f}" if seconds >= 10 else f"{max(seconds, 0.0001):.2g}"
