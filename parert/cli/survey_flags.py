"""The flags that say what a survey is, where it lies, and which readings count."""

from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from parert.cli import values

JOINED = "further files, joined with it"
_FORMATS = ["unified", "res2dinv", "res3dinv", "syscal", "abem", "stg", "e4d", "r2", "ubc", "table"]


class _Repeatable(Action):
    """Keeps one value as it is, and several as a list. They replace a configured default."""

    def __call__(self, parser: Any, namespace: Namespace, value: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not parser.get_default(self.dest):
            value = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
        setattr(namespace, self.dest, value)


def survey_flags(parser: ArgumentParser, name: str, more: str = JOINED) -> None:
    """Add the files of a survey."""
    parser.add_argument(
        "data", type=Path, metavar=name, help="a survey, in any format that is read"
    )
    parser.add_argument("more_data", type=Path, nargs="*", metavar="MORE", help=more)
    add = parser.add_argument_group("the survey").add_argument
    add("--format", choices=_FORMATS, metavar="NAME", help="%(choices)s (default: by content)")
    add(
        "--electrodes",
        type=Path,
        action=_Repeatable,
        metavar="F",
        help="a table of positions that replace the file's; once, or once for each file",
    )
    add("--topography", type=Path, metavar="F", help="points of the surface: x z, or x y z")
    add("--surface", type=values.finite, metavar="Z", help="the elevation of flat ground")
    add("--remote", type=values.numbers, metavar="85", help="electrodes that are at infinity")


def site_flags(parser: ArgumentParser, droppable: bool = True) -> None:
    """Add what the files cannot tell about the geometry."""
    add = parser.add_argument_group("the geometry").add_argument
    add("--water-level", type=values.finite, metavar="Z", help="the elevation of a lake or river")
    add(
        "--water-resistivity",
        type=values.positive,
        metavar="RHO",
        help="in ohm m (default: inverted)",
    )
    add(
        "--closed",
        type=values.closed_body,
        metavar="SHAPE",
        help="a body that no current leaves: outline (a section through the electrodes), "
        "cylinder:BOTTOM,TOP[,RADIUS], box:X0,X1,Y0,Y1,Z0,Z1, or mesh (that of --mesh)",
    )
    add("--dimension", type=int, choices=[2, 3], help="default: 2 for a straight line, else 3")
    if droppable:
        add("--drop-electrodes", type=values.numbers, metavar="3,7-9", help="with their readings")


def mesh_flags(parser: ArgumentParser) -> None:
    """Add a mesh that was made beforehand."""
    add = parser.add_argument_group("a mesh of your own").add_argument
    add("--mesh", type=Path, metavar="F", help="from Gmsh or parert mesh (default: built now)")
    add("--fix", type=values.fixed_regions, metavar="1:22.5", help="regions and their ohm m")
    add("--decouple", type=values.regions, metavar="2,3", help="regions not smoothed with others")


def quality_flags(parser: ArgumentParser) -> None:
    """Add the errors and the filters."""
    add = parser.add_argument_group("quality control").add_argument
    add(
        "--error",
        type=values.positive_fraction,
        metavar="3%",
        help="the error of every reading (default: from reciprocals and the file, or else 3%%)",
    )
    add(
        "--error-floor",
        type=values.fraction,
        metavar="2%",
        help="the least error (default: 2%% where errors come from reciprocals)",
    )
    add(
        "--max-error",
        type=values.positive_fraction,
        metavar="10%",
        help="drop readings whose error, stacking scatter or reciprocal difference is larger",
    )
    add("--max-k", type=values.positive, metavar="K", help="drop larger geometric factors, in m")
    add("--min-rhoa", type=values.positive, metavar="RHO", help="drop lower apparent resistivities")
    add("--max-rhoa", type=values.positive, metavar="RHO", help="drop higher ones")
    add("--paired-only", action="store_true", default=None, help="drop those without a reciprocal")
    add(
        "--keep-repeats",
        action="store_true",
        default=None,
        help="merge no repeats or reciprocals, and fit no error model",
    )
