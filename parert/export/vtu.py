"""VTK's XML file of an unstructured grid."""

import base64
from collections.abc import Mapping

import numpy as np

from parert.parallel.arrays import Floats, Ints

LINE, TRIANGLE, QUADRANGLE, TETRAHEDRON = 3, 5, 9, 10
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def simplex(cells: Ints) -> int:
    """Return the kind of a mesh's cells."""
    return TRIANGLE if cells.shape[1] == 3 else TETRAHEDRON


def vtu_text(
    points: Floats, cells: Ints, kind: int, fields: Mapping[str, Floats], at_points: bool
) -> str:
    """Describe cells of one kind, and the points that they use, with values at either."""
    used, numbers = np.unique(cells, return_inverse=True)
    section = "PointData" if at_points else "CellData"
    return "\n".join(
        [
            '<?xml version="1.0"?>',
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">',
            f'<UnstructuredGrid><Piece NumberOfPoints="{len(used)}" NumberOfCells="{len(cells)}">',
            f"<Points>{_array('points', points[used], 3)}</Points><Cells>",
            _array("connectivity", numbers),
            _array("offsets", cells.shape[1] * np.arange(1, len(cells) + 1)),
            _array("types", np.full(len(cells), kind, np.uint8)),
            f'</Cells><{section} Scalars="resistivity">',
            *(_array(name, one[used] if at_points else one) for name, one in fields.items()),
            f"</{section}></Piece></UnstructuredGrid></VTKFile>\n",
        ]
    )


def _array(name: str, values: np.ndarray, components: int = 1) -> str:
    label, layout = _TYPES[values.dtype.kind]
    content = values.astype(layout).tobytes()
    encoded = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    width = f' NumberOfComponents="{components}"' * (components > 1)
    return f'<DataArray type="{label}" Name="{name}"{width} format="binary">{encoded}</DataArray>'
