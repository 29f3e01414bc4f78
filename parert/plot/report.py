"""report.html: one page that needs no other file, no network and no script."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from parert.ert.inversion.solve import STOP_REASONS
from parert.plot.figures import survey_name
from parert.plot.findings import FITTED, findings, listed
from parert.plot.page import image, table, tag, warning, whole

REPORT = "report.html"
_MISFIT = "Misfit is ln(predicted / observed) over the {}error. It should show no pattern."
_IP_MISFIT = "Misfit is predicted minus observed, over the {}error."
_FADED = (
    "Colours fade where the data say little: there the model shows the regularisation, not the "
    "ground."
)


def report_html(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> str:
    """Return the page for a run's summary and the PNGs of its figures."""
    parts = [
        *_verdict(summary),
        *(warning(text) for text in summary.get("warnings", [])),
        *(tag("p", f"{line}.") for line in findings(summary)),
        tag("h2", "Model"),
        image(images["model"], "The resistivity model"),
        *([image(images["ratio"], "Its ratio to the baseline")] if "ratio" in images else []),
        *_appraisal(summary),
        tag("h2", "Data"),
        image(images["data"], "Pseudosections of the observed and predicted data, and the misfit"),
        tag("p", _MISFIT.format("estimated " * bool(summary.get("noise")))),
        tag("h2", "Convergence"),
        image(images["convergence"], "Chi2 by step, and a histogram of the misfit"),
        _steps(summary["steps"]),
        tag("h2", "Quality control"),
        *_quality(summary),
        *(_polarisation(summary, images) if "ip" in images else []),
        tag("h2", "Timings"),
        *_timings(summary),
        tag("h2", "Settings"),
        *_settings(summary),
    ]
    return whole(survey_name(summary), parts)


def _verdict(summary: Mapping[str, Any]) -> list[str]:
    reason = summary["stop_reason"]
    sizes = "{measurements:,} readings, {electrodes:,} electrodes, {cells:,} cells in {dimension}D."
    fit = f"χ² = {_number(summary['chi2'])} after {len(summary['steps'])} step(s)"
    if summary["settings"].get("robust"):
        fit += f", without {summary['outliers']} outlier(s)"
    verdict = f"{fit}: {STOP_REASONS[reason]}."
    return [
        tag("p", sizes.format_map(summary)),
        tag("p", verdict) if reason in FITTED else warning(verdict),
    ]


def _polarisation(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
    ip = summary["ip"]
    reason, steps = ip["stop_reason"], ip["steps"]
    sizes = f"{ip['measurements']:,} values, of which {ip['negative']:,} are negative."
    verdict = f"χ² = {_number(ip['chi2'])} after {len(steps)} step(s): {STOP_REASONS[reason]}."
    return [
        tag("h2", "Induced polarisation"),
        tag("p", sizes),
        tag("p", verdict) if reason in FITTED else warning(verdict),
        *(tag("p", f"{line}.") for line in findings(ip)),
        image(images["ip"], f"The {ip['quantity']} model"),
        *_appraisal(ip | {"dimension": summary["dimension"]}),
        image(images["ip_data"], "Pseudosections of the observed and predicted IP, and the misfit"),
        tag("p", _IP_MISFIT.format("estimated " * bool(ip["noise"]))),
        _steps(steps),
        *_quality(ip),
    ]


def _appraisal(summary: Mapping[str, Any]) -> list[str]:
    if not (appraisal := summary.get("appraisal")):
        return [tag("p", "This run has no appraisal, so nothing is faded.")]
    text = f"{_FADED} The data resolve about {appraisal['resolved_parameters']:.0f} parameters."
    if (depth := appraisal["depth_of_investigation"]) is not None:
        text += f" The median depth of investigation is {depth:.3g} m"
        text += "; under a line on the surface it is dashed." if summary["dimension"] == 2 else "."
    return [tag("p", text)]


def _steps(steps: Sequence[Mapping[str, Any]]) -> str:
    rows = [
        (number, _number(s["chi2"]), _number(s["beta"]), s["iterations"], f"{s['length']:.2f}")
        for number, s in enumerate(steps, 1)
    ]
    return table(("Step", "χ²", "β", "Iterations", "Length"), rows)


def _quality(summary: Mapping[str, Any]) -> list[str]:
    def row(fate: str, numbers: Sequence[int]) -> tuple[str, int, str]:
        return fate, len(numbers), listed(numbers)

    merged = summary.get("merged", {}).items()
    rows = [
        ("Used", summary["measurements"], ""),
        *(row(f"Merged as {kind}", found["rows"]) for kind, found in merged),
        *(row(f"Left out: {why}", numbers) for why, numbers in summary["dropped"].items()),
    ]
    notes = "".join(tag("li", note) for note in summary.get("notes", []))
    return [table(("Readings", "Count", "Numbers in the file"), rows), f"<ul>{notes}</ul>"]


def _timings(summary: Mapping[str, Any]) -> list[str]:
    names = {"forward": "Forward solves", "jacobian": "Jacobians", "solve": "Linear steps"}
    names |= {"evidence": "Estimating the noise"} if summary.get("noise") else {}
    seconds = {
        name: sum(step["seconds"][phase] for step in summary["steps"])
        for phase, name in names.items()
    }
    seconds["Appraisal"] = (summary.get("appraisal") or {}).get("seconds", 0)
    seconds |= {"Induced polarisation": summary["ip"]["seconds"]} if "ip" in summary else {}
    # The steps of a resumed run include those of earlier jobs, which its own time does not.
    if (rest := summary["seconds"] - sum(seconds.values())) > 0:
        seconds["Start-up, meshing and output"] = rest
    job = "The job took {seconds:.1f} s and {peak_memory_mib:.0f} MiB on {ranks} rank(s)."
    rows = [(name, f"{value:.1f}") for name, value in seconds.items()]
    return [tag("p", job.format_map(summary)), table(("Phase", "Seconds"), rows)]


def _settings(summary: Mapping[str, Any]) -> list[str]:
    rows = [
        (name.replace("_", "-"), _setting(value))
        for name, value in summary["settings"].items()
        if value not in (None, []) and value is not False
    ]
    command = [tag("pre", shlex.join(summary["command"]))] if summary.get("command") else []
    return [
        *command,
        tag("p", f"parert {summary['parert_version']} ran with these, given or chosen:"),
        table(("Setting", "Value"), rows),
    ]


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
