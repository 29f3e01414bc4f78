"""How well a model predicts readings of a real survey that it was not given."""

import argparse
from pathlib import Path

import numpy as np
from measure import CHECKOUT, table
from recovery import by_parert

import parert

SURVEYS = (
    "gimli-bedrock.dat",
    "gimli-slagdump.ohm",
    "tlert-MuldaA-2008-05-09.data",
    "gimli-schleizTDIP.dat",
    "gimli-gallery3d.dat",
)


def median_miss(survey: parert.Survey, left_out: np.ndarray, result: parert.Result) -> float:
    """Return the median of |ln(predicted / observed)| over the readings that were left out."""
    with parert.ErtForwardModel(survey, mesh=result) as forward:
        predicted = forward.predict(-np.log(result.resistivity))
    return float(np.median(np.abs(np.log(np.abs(predicted / survey.resistances)))[left_out]))


def readings_left_out(survey: parert.Survey, by_electrode: bool) -> np.ndarray:
    """Choose a tenth of the readings, or all that use one in sixteen of the electrodes."""
    random = np.random.default_rng(0)
    if not by_electrode:
        return random.random(len(survey.readings)) < 0.1
    count = len(survey.electrodes)
    return np.isin(survey.readings, random.choice(count, max(count // 16, 1), False)).any(axis=1)


def main() -> None:
    """Print the misses of this checkout and of an earlier one."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder of the surveys")
    add("output", type=Path, help="for the results; those it holds are kept")
    add("--released", type=Path, required=True, help="an earlier checkout")
    add("--electrodes", action="store_true", help="leave out whole electrodes")
    add("--surveys", nargs="+", default=SURVEYS, help="the names of their files")
    arguments, rows = parser.parse_args(), []
    for name in arguments.surveys:
        survey, kept = parert.read_survey(arguments.data / name), arguments.output / name / "in.ohm"
        left_out = readings_left_out(survey, arguments.electrodes)
        # The mesh needs a vertex at each electrode that is left out.
        mesh = kept.with_name("mesh.h5")
        if not kept.exists():
            parert.make_mesh(survey, mesh, quiet=True)
            parert.write_survey(survey.filtered(~left_out), kept, quiet=True)
        flags = ["--no-appraisal", *["--mesh", mesh] * arguments.electrodes]
        row = {"survey": name}
        for label, source in (("parert", CHECKOUT), ("released", arguments.released)):
            result = by_parert(kept, kept.with_name(label), source, flags)
            row.setdefault("boundaries", len(result.summary.get("boundaries", [])))
            row[label] = f"{100 * median_miss(survey, left_out, result):.2f}%"
        rows.append(row)
    print(table(rows))


if __name__ == "__main__":
    main()
