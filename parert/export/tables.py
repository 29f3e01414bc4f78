"""A model as a table of comma-separated values."""

import csv
import io
from collections.abc import Mapping

import numpy as np

from parert.export.cuts import Grid, imaged_cells
from parert.io.stored import StoredResult
from parert.options.export import ExportOptions
from parert.parallel.arrays import Floats
from parert.plot.quantities import NORMALISED

KINDS = "csv", "xyz"
_LENGTHS = "x", "y", "z", "distance", "depth"
# These follow all other columns, so that programs may count those.
_LAST = "ratio_deviation", NORMALISED


def model_columns(
    result: StoredResult, grid: Grid | None, fields: Mapping[str, Floats], options: ExportOptions
) -> dict[str, Floats]:
    """Return a row for the centre of each cell, or for each node from the top down."""
    site, places = result.site, {}
    if grid:
        rows, columns = np.nonzero(grid.cells[::-1] >= 0)
        points = grid.points[::-1][rows, columns]
        values = {name: one[::-1][rows, columns] for name, one in fields.items()}
        places = {"distance": grid.across[columns]} if not (grid.is_map or options.log_at) else {}
    else:
        cells = imaged_cells(result)
        points = result.points[result.cells[cells]].mean(axis=1)
        values = {name: one[cells] for name, one in fields.items()}
    if not site.frame.is_plan:
        local = site.frame.to_local(points)
        if site.frame.dimension == 2:
            places = {"distance": local[:, 0] + site.frame.abscissa(site.positions)[1]}
        places |= {"depth": site.topography.depth(local)}
    last = {name: values.pop(name) for name in _LAST if name in values}
    return dict(zip("xyz", result.on_map(points).T, strict=True)) | values | places | last


def table_text(
    columns: Mapping[str, Floats], label: str | None = None, is_first: bool = True
) -> str:
    """Return the rows, after their header if they are the first. A label is a further column."""
    formats = ["%.14g" if name in _LENGTHS else "%.6g" for name in columns]
    values = [one.round(6) + 0.0 if name in _LENGTHS else one for name, one in columns.items()]
    header, ending = list(columns), io.StringIO()
    if label is not None:
        header.append("line")
        # A spreadsheet would take a name that begins with one of these for a formula.
        csv.writer(ending, lineterminator="").writerow(
            ["", "'" * label.startswith(tuple("=+-@")) + label]
        )
    content = io.StringIO()
    content.write(f"{','.join(header)}\n" * is_first)
    np.savetxt(content, np.column_stack(values), formats, ",", newline=f"{ending.getvalue()}\n")
    return content.getvalue()
