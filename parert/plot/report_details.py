"""The last parts of a report, for whoever repeats the run: its steps, its time and its settings."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from parert.plot.page import image, table, tag

# A Jacobian that is not stored is computed by whichever later phase needs it, so these go together.
_PHASES = {
    "Forward solves": ("forward",),
    "Sensitivities, smoothing and steps": ("jacobian", "evidence", "solve"),
}


def solver(summary: Mapping[str, Any], convergence: bytes) -> list[str]:
    """Return the course of the iteration, and what it cost."""
    fit = f"χ² is {_number(summary['chi2'])} after {len(summary['steps'])} step(s)"
    if summary["settings"].get("robust"):
        fit += f", without {summary['outliers']} outlier(s)"
    parts = [
        tag("p", f"{fit}. It is the mean square of the misfits, each over its stated error."),
        image(convergence, "Chi2 by step, and a histogram of the misfit"),
        _steps("Step", summary["steps"]),
    ]
    if ip := summary.get("ip"):
        parts.append(_steps("Step of IP", ip["steps"]))
    return [*parts, *_timings(summary)]


def settings(summary: Mapping[str, Any]) -> list[str]:
    """Return the command, and every option that has a value."""
    values = {
        name.replace("_", "-"): _setting(value)
        for name, value in summary["settings"].items()
        if value not in (None, []) and value is not False
    }
    if (chosen := (summary.get("smoothness") or {}).get("vertical_weight", 1)) != 1:
        values["vertical-weight"] = f"1, which the data changed to {chosen:.2g}"
    command = [tag("pre", shlex.join(summary["command"]))] if summary.get("command") else []
    return [
        *command,
        tag("p", f"parert {summary['parert_version']} ran with these, given or chosen:"),
        table(("Setting", "Value"), values.items()),
    ]


def _steps(heading: str, steps: Sequence[Mapping[str, Any]]) -> str:
    rows = [
        (number, _number(s["chi2"]), _number(s["beta"]), s["iterations"], f"{s['length']:.2f}")
        for number, s in enumerate(steps, 1)
    ]
    return table((heading, "χ²", "Smoothing β", "Iterations", "Length"), rows)


def _timings(summary: Mapping[str, Any]) -> list[str]:
    seconds = {
        name: sum(step["seconds"].get(phase, 0) for step in summary["steps"] for phase in phases)
        for name, phases in _PHASES.items()
    }
    seconds["Appraisal"] = (summary.get("appraisal") or {}).get("seconds", 0)
    seconds |= {"Induced polarisation": summary["ip"]["seconds"]} if "ip" in summary else {}
    # The steps of a resumed run include those of earlier jobs, which its own time does not.
    if (rest := summary["seconds"] - sum(seconds.values())) > 0:
        seconds["Start-up, meshing and output"] = rest
    job = "The job took {seconds:.1f} s and {peak_memory_mib:.0f} MiB on {ranks} rank(s)."
    rows = [(name, f"{value:.1f}") for name, value in seconds.items()]
    return [tag("p", job.format_map(summary)), table(("Phase", "Seconds"), rows)]


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_setting, value))
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_setting(entry)}" for key, entry in value.items())
    if isinstance(value, float):
        return f"{value:.10g}"
    return "yes" if value is True else "none" if value is None else str(value)


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
