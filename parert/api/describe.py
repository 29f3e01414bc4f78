"""Describing a survey, and what quality control makes of it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.api.call import check_survey
from parert.ert.data.ip_readings import ip_hint
from parert.ert.data.screening import Data, screen, screen_without_mesh
from parert.ert.geometry.site import Site, survey_frame
from parert.ert.survey.notes import naming
from parert.ert.survey.survey import REMOTE, Survey
from parert.options.fields import takes
from parert.options.quality import QualityOptions
from parert.options.site import SiteOptions
from parert.options.verbs import DESCRIBE
from parert.parallel.errors import InputError, from_root
from parert.parallel.resources import thread_budget


@dataclass(frozen=True, kw_only=True)
class Description:
    """The facts as JSON holds them, and the lines that account for every reading."""

    facts: dict[str, Any]
    balance: list[str]

    def __str__(self) -> str:
        return _text(self.facts, self.balance)


@takes(DESCRIBE)
def describe(
    survey: Survey, *, exact: bool = False, comm: MPI.Intracomm = MPI.COMM_WORLD, **options: Any
) -> dict[str, Any]:
    """Return what ``parert info --json`` prints: what ``invert`` will assume and use. Collective.

    >>> import parert
    >>> parert.describe(parert.make_scheme("wenner", (6, 4)))["dimension"]
    3

    Args:
        survey: What is described.
        exact: Judge signs and geometric factors on the mesh, as ``invert`` does.
        comm: The ranks that make this call.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(survey, "describe")
    with thread_budget(comm):
        return from_root(comm, lambda: description(survey, options, exact).facts)


def description(survey: Survey, options: dict[str, Any], exact: bool) -> Description:
    """Describe a survey on this rank alone, with the checked options of ``describe``."""
    site_options, quality = (
        SiteOptions.from_keywords(options),
        QualityOptions.from_keywords(options),
    )
    given = None
    # Meshes and their solvers take longer to import than most files take to read.
    if options.get("mesh") is not None:
        from parert.run.given_models import as_mesh

        given = as_mesh(options["mesh"])
    valid = survey.columns.get("valid", np.ones(len(survey.readings))) != 0
    used = np.setdiff1d(survey.readings[valid if valid.any() else ~valid], [REMOTE])
    facts: dict[str, Any] = {
        "format": survey.format,
        "dimension": None,
        "electrodes": len(survey.electrodes),
        "measurements": len(survey.readings),
        "electrodes_used": len(used),
        "with_remote_electrode": int((survey.readings == REMOTE).any(axis=1).sum()),
        "spacing_m": None,
        "relief_m": None,
        "crs": survey.crs,
        "columns": list(survey.columns),
        "quality": None,
        "notes": list(survey.notes),
        "problem": None,
    }
    lines = []
    # A file that can be read is described, even if it cannot be inverted as it stands.
    try:
        with naming(survey.source):
            frame, _, spacing = survey_frame(survey, site_options, given)
        facts |= {"dimension": frame.dimension, "spacing_m": round(spacing, 4)}
        facts["relief_m"] = round(float(np.ptp(survey.electrodes[used, 2])), 4)
        site, uniform = Site.of(survey, site_options, given), None
        facts["spacing_m"] = round(site.spacing, 4)
        if exact:
            from parert.ert.geometry.meshing import build_mesh
            from parert.ert.model.simulation import on_uniform_ground

            site, mesh = build_mesh(site, site_options, options.get("cell_size"), given)
            uniform = on_uniform_ground(MPI.COMM_SELF, site, mesh)
        if not site.shape:
            heights = site.frame.to_user(site.positions)[:, 2]
            facts["relief_m"] = round(float(np.ptp(heights)), 4)
        facts["notes"] += site.notes
        if uniform is None:
            data = screen_without_mesh(survey, site, quality)
        else:
            data = screen(survey, site, quality, uniform)
        facts["quality"] = _quality(data)
        facts["notes"] += [*data.selection.notes, *ip_hint(survey)]
        lines = [data.selection.balance(), *data.selection.losses()]
    except InputError as error:
        facts["problem"] = str(error)
    return Description(facts=facts, balance=lines)


def _quality(data: Data) -> dict[str, object]:
    selection = data.selection
    return {
        "used": len(data.observed),
        "merged": {kind: len(rows) for kind, rows in selection.merged.items()},
        "dropped": {why: len(rows) for why, rows in selection.dropped.items()},
        "error_model": selection.error_model and asdict(selection.error_model),
        "median_error": float(np.median(data.errors)),
    }


def _text(facts: dict[str, Any], balance: list[str]) -> str:
    lines = []
    for name, value in facts.items():
        if name not in ("quality", "notes", "problem") and value is not None:
            label = name.replace("_m", " (m)", name.endswith("_m")).replace("_", " ")
            lines.append(f"{label:23}{', '.join(value) or 'none' if name == 'columns' else value}")
    problem = [f"It cannot be inverted yet: {facts['problem']}"] if facts["problem"] else []
    return "\n".join([*lines, "", *balance, *facts["notes"], *problem]).rstrip()
