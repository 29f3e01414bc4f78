"""How well a model predicts the tenth of a real survey's readings that it was not given."""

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


def main() -> None:
    """Print the misses of this checkout and of an earlier one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("output", type=Path, help="for the results; those it holds are kept")
    parser.add_argument("--released", type=Path, required=True, help="an earlier checkout")
    arguments, rows = parser.parse_args(), []
    for name in SURVEYS:
        survey, kept = parert.read_survey(arguments.data / name), arguments.output / name / "in.ohm"
        left_out = np.random.default_rng(0).random(len(survey.readings)) < 0.1
        if not kept.exists():
            parert.write_survey(survey.filtered(~left_out), kept, quiet=True)
        row = {"survey": name}
        for label, source in (("parert", CHECKOUT), ("released", arguments.released)):
            result = by_parert(kept, kept.with_name(label), source, ["--no-appraisal"])
            row[label] = f"{100 * median_miss(survey, left_out, result):.2f}%"
        rows.append(row)
    print(table(rows))


if __name__ == "__main__":
    main()
