"""The flags of ``invert`` and ``timelapse`` that say what model is sought, and how."""

from argparse import ArgumentParser

from parert.cli import values


def model_flags(parser: ArgumentParser) -> None:
    """Add the misfit, the regularisation and what is known beforehand."""
    add = parser.add_argument_group("the model").add_argument
    add("--target-chi2", type=values.positive, default=1.0, metavar="X", help="the fit (default 1)")
    add(
        "--beta",
        type=values.positive,
        metavar="B",
        help="the weight of smoothness (default: lowered until the data are fitted)",
    )
    add("--robust", action="store_true", default=None, help="let gross outliers count little")
    add("--blocky", action="store_true", default=None, help="allow sharp edges")
    add(
        "--vertical-weight",
        type=values.vertical_weight,
        metavar="W",
        help="of vertical against horizontal gradients; 0.3 favours layers (default 1)",
    )
    add(
        "--bounds",
        type=values.bounds,
        metavar="LOW,HIGH",
        help="on resistivity, in ohm m; either may be empty",
    )
    add(
        "--reference",
        type=values.model,
        metavar="MODEL",
        help="ohm m, a result or bodies in TOML (default: the median apparent resistivity)",
    )
    add("--start", type=values.model, metavar="MODEL", help="likewise (default: the reference)")


def run_flags(parser: ArgumentParser) -> None:
    """Add how far a run goes, and what it leaves behind."""
    add = parser.add_argument
    add("--max-steps", type=values.count, default=20, metavar="K", help="at most (default 20)")
    add(
        "--tolerance",
        type=values.positive_fraction,
        default=1e-3,
        metavar="T",
        help="the relative residual of each step (default 0.001)",
    )
    add("--no-appraisal", action="store_true", help="compute no resolution or uncertainty")
    add("--no-pictures", action="store_true", help="leave model.png and the report to parert plot")
    add("--resume", action="store_true", help="go on from the folder's checkpoint, if it has one")
    add("--dry-run", action="store_true", help="print the plan and its memory, and stop")
