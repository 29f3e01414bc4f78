"""report.html: one page that needs no other file, no network and no script."""

import base64
import shlex
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from parert.ert.inversion.solve import STOP_REASONS
from parert.plot.figures import survey_name
from parert.plot.findings import FITTED, findings, listed

REPORT = "report.html"
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1f23; background: white;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd }
img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0.8rem 0 }
th, td { text-align: left; padding: 0.15rem 1.2rem 0.15rem 0; vertical-align: top;
         overflow-wrap: break-word }
th { border-bottom: 1px solid #ccd }
pre { background: #f3f4f6; padding: 0.7rem; white-space: pre-wrap }
.warning { background: #fff3cd; padding: 0.7rem }
</style>
"""
_MISFIT = "Misfit is ln(predicted / observed) over the {}error. It should show no pattern."
_IP_MISFIT = "Misfit is predicted minus observed, over the {}error."
_FADED = (
    "Colours fade where the data say little: there the model shows the regularisation, not the "
    "ground."
)


def report_html(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> str:
    """Return the page for a run's summary and the PNGs of its figures."""
    name = survey_name(summary)
    parts = [
        _HEAD,
        _tag("title", f"{name}: parert"),
        _tag("h1", name),
        *_verdict(summary),
        *(_warning(text) for text in summary.get("warnings", [])),
        *(_tag("p", f"{line}.") for line in findings(summary)),
        _tag("h2", "Model"),
        _image(images["model"], "The resistivity model"),
        *([_image(images["ratio"], "Its ratio to the baseline")] if "ratio" in images else []),
        *_appraisal(summary),
        _tag("h2", "Data"),
        _image(images["data"], "Pseudosections of the observed and predicted data, and the misfit"),
        _tag("p", _MISFIT.format("estimated " * bool(summary.get("noise")))),
        _tag("h2", "Convergence"),
        _image(images["convergence"], "Chi2 by step, and a histogram of the misfit"),
        _steps(summary["steps"]),
        _tag("h2", "Quality control"),
        *_quality(summary),
        *(_polarisation(summary, images) if "ip" in images else []),
        _tag("h2", "Timings"),
        *_timings(summary),
        _tag("h2", "Settings"),
        *_settings(summary),
    ]
    # A file's name may hold bytes that are no text.
    return "\n".join([*parts, "</html>\n"]).encode(errors="replace").decode()


def _verdict(summary: Mapping[str, Any]) -> list[str]:
    reason = summary["stop_reason"]
    sizes = "{measurements:,} readings, {electrodes:,} electrodes, {cells:,} cells in {dimension}D."
    fit = f"χ² = {_number(summary['chi2'])} after {len(summary['steps'])} step(s)"
    if summary["settings"].get("robust"):
        fit += f", without {summary['outliers']} outlier(s)"
    verdict = f"{fit}: {STOP_REASONS[reason]}."
    return [
        _tag("p", sizes.format_map(summary)),
        _tag("p", verdict) if reason in FITTED else _warning(verdict),
    ]


def _polarisation(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
    ip = summary["ip"]
    reason, steps = ip["stop_reason"], ip["steps"]
    sizes = f"{ip['measurements']:,} values, of which {ip['negative']:,} are negative."
    verdict = f"χ² = {_number(ip['chi2'])} after {len(steps)} step(s): {STOP_REASONS[reason]}."
    return [
        _tag("h2", "Induced polarisation"),
        _tag("p", sizes),
        _tag("p", verdict) if reason in FITTED else _warning(verdict),
        *(_tag("p", f"{line}.") for line in findings(ip)),
        _image(images["ip"], f"The {ip['quantity']} model"),
        *_appraisal(ip | {"dimension": summary["dimension"]}),
        _image(
            images["ip_data"], "Pseudosections of the observed and predicted IP, and the misfit"
        ),
        _tag("p", _IP_MISFIT.format("estimated " * bool(ip["noise"]))),
        _steps(steps),
        *_quality(ip),
    ]


def _warning(text: str) -> str:
    return f'<p class="warning">{escape(text)}</p>'


def _appraisal(summary: Mapping[str, Any]) -> list[str]:
    if not (appraisal := summary.get("appraisal")):
        return [_tag("p", "This run has no appraisal, so nothing is faded.")]
    text = f"{_FADED} The data resolve about {appraisal['resolved_parameters']:.0f} parameters."
    if (depth := appraisal["depth_of_investigation"]) is not None:
        text += f" The median depth of investigation is {depth:.3g} m"
        text += "; under a line on the surface it is dashed." if summary["dimension"] == 2 else "."
    return [_tag("p", text)]


def _steps(steps: Sequence[Mapping[str, Any]]) -> str:
    rows = [
        (number, _number(s["chi2"]), _number(s["beta"]), s["iterations"], f"{s['length']:.2f}")
        for number, s in enumerate(steps, 1)
    ]
    return _table(("Step", "χ²", "β", "Iterations", "Length"), rows)


def _quality(summary: Mapping[str, Any]) -> list[str]:
    def row(fate: str, numbers: Sequence[int]) -> tuple[str, int, str]:
        return fate, len(numbers), listed(numbers)

    merged = summary.get("merged", {}).items()
    rows = [
        ("Used", summary["measurements"], ""),
        *(row(f"Merged as {kind}", found["rows"]) for kind, found in merged),
        *(row(f"Left out: {why}", numbers) for why, numbers in summary["dropped"].items()),
    ]
    notes = "".join(_tag("li", note) for note in summary.get("notes", []))
    return [_table(("Readings", "Count", "Numbers in the file"), rows), f"<ul>{notes}</ul>"]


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
    return [_tag("p", job.format_map(summary)), _table(("Phase", "Seconds"), rows)]


def _settings(summary: Mapping[str, Any]) -> list[str]:
    rows = [
        (name.replace("_", "-"), _setting(value))
        for name, value in summary["settings"].items()
        if value not in (None, []) and value is not False
    ]
    command = [_tag("pre", shlex.join(summary["command"]))] if summary.get("command") else []
    return [
        *command,
        _tag("p", f"parert {summary['parert_version']} ran with these, given or chosen:"),
        _table(("Setting", "Value"), rows),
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


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("td", value) for value in row) for row in rows]
    top = "".join(_tag("th", name) for name in head)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in (top, *lines))}</table>" * bool(lines)


def _image(content: bytes, description: str) -> str:
    encoded = base64.b64encode(content).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
