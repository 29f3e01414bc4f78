"""Gmsh's .msh files, versions 2.2, 4.1 and 4.2, as text.

Gmsh itself does not read them for us: it runs a file as a script if that looks like one, and
allocates whatever a count declares.
"""

from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from parert.ert.geometry.user_mesh import GivenMesh
from parert.io.text.decoding import Text
from parert.io.text.rows import NO_COMMENT, Rows
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_TRIANGLE, _QUADRANGLE, _TETRAHEDRON, _PRISM = (2, 3), (2, 4), (3, 4), (3, 6)
# The dimension and the corners of each type of element; those of second order list corners first.
_SHAPES = {
    **dict.fromkeys((2, 9), _TRIANGLE),
    **dict.fromkeys((3, 10, 16), _QUADRANGLE),
    **dict.fromkeys((4, 11), _TETRAHEDRON),
    **dict.fromkeys((6, 13, 18), _PRISM),
}
_POINTS_AND_LINES = (15, 1, 8)
# Each row is the region and then the corners' tags.
_Elements = dict[tuple[int, int], "array[int]"]


def read_msh(path: Path) -> GivenMesh:
    """Read the cells of the highest dimension. Their regions are their physical groups."""
    try:
        text = Text.of(path)
    except InputError as error:
        raise InputError(str(error).replace("export it as text", "save it as ASCII")) from error
    rows = Rows(text, NO_COMMENT)
    _enter(rows, "$MeshFormat")
    version = rows.leading[:2]
    if version not in ([2.0, 0], [2.1, 0], [2.2, 0], [4.1, 0], [4.2, 0]):
        raise rows.error("not Gmsh's version 2.2, 4.1 or 4.2 in ASCII; save it as one of these")
    if version[0] < 4:
        tags, points, elements = *_nodes2(rows), _elements2(rows)
    else:
        groups = _groups4(rows) if "$Entities" in map(str.strip, text.lines) else {}
        tags, points, elements = *_nodes4(rows), _elements4(rows, groups)
    if rows.fields != ["$EndElements"]:
        raise rows.error("expected $EndElements; correct the count of the elements")
    if not elements or not len(tags):
        raise InputError(f"{path}: has no cells; put the ground in a physical group, and mesh it")
    dimension = max(shape[0] for shape in elements)
    listed = np.vstack(
        [
            _simplices(np.reshape(values, (-1, 1 + shape[1])), shape)
            for shape, values in elements.items()
            if shape[0] == dimension
        ]
    )
    # Version 2.2 repeats a cell for each physical group that it is in.
    listed = listed[np.sort(np.unique(np.sort(listed[:, 1:]), axis=0, return_index=True)[1])]
    order = np.argsort(tags)
    cells = order[np.searchsorted(tags[order], listed[:, 1:]) % len(tags)]
    if (missing := listed[:, 1:][tags[cells] != listed[:, 1:]]).size:
        raise InputError(f"{path}: a cell uses node {missing[0]}, which is not listed; mesh again")
    used, cells = np.unique(cells, return_inverse=True)
    return GivenMesh(str(path), points[used], cells.reshape(-1, dimension + 1), listed[:, 0])


def _enter(rows: Rows, section: str) -> None:
    while rows.fields and rows.fields[0] != section:
        rows.advance()
    if not rows.fields:
        raise rows.error(f"the file ends without {section}: it is cut short, or no mesh of Gmsh")
    rows.advance()


def _whole(rows: Rows, least: int) -> list[int]:
    """Take a row of at least so many whole numbers."""
    try:
        numbers = list(map(int, rows.fields))
    except ValueError:
        numbers = []
    if len(numbers) < least or max(map(abs, numbers)) >= 2**62:
        raise rows.error(
            f"expected {least} or more whole numbers; the mesh is damaged: save it again"
        )
    rows.advance()
    return numbers


def _nodes2(rows: Rows) -> tuple[Floats, Floats]:
    _enter(rows, "$Nodes")
    block = rows.block(rows.count("nodes") or None, "nodes")
    block.require_width((4,), "a tag, x, y and z")
    return block.values[:, 0], block.coordinates(block.values[:, 1:])


def _elements2(rows: Rows) -> _Elements:
    _enter(rows, "$Elements")
    elements: _Elements = defaultdict(lambda: array("q"))
    for _ in range(rows.count("elements")):
        _, kind, tags, *rest = _whole(rows, 4)
        _add(rows, elements, kind, rest[0] if tags > 0 else 0, rest[tags:])
    return elements


def _groups4(rows: Rows) -> dict[tuple[int, int], int]:
    """Return the first physical group of each surface and volume."""
    _enter(rows, "$Entities")
    groups = {}
    for dimension, count in enumerate(_whole(rows, 4)):
        for _ in range(count):
            row = rows.numbers("entities")
            if len(row) < (8 if dimension else 5) or not np.isfinite(row).all():
                raise rows.error("an entity is incomplete; the mesh is damaged: save it again")
            if dimension > 1 and row[7] and len(row) > 8:
                groups[dimension, int(row[0])] = min(abs(int(row[8])), 2**31)
            rows.advance()
    return groups


def _nodes4(rows: Rows) -> tuple[Floats, Floats]:
    _enter(rows, "$Nodes")
    tags, points = [np.empty(0)], [np.empty((0, 3))]
    for _ in range(_whole(rows, 4)[0]):
        if count := _whole(rows, 4)[3]:
            tags.append(rows.block(count, "tags of nodes").values[:, 0])
            block = rows.block(count, "nodes")
            block.require_width((3, 4, 5, 6), "x, y and z")
            points.append(block.coordinates(block.values[:, :3]))
    return np.concatenate(tags), np.vstack(points)


def _elements4(rows: Rows, groups: dict[tuple[int, int], int]) -> _Elements:
    _enter(rows, "$Elements")
    elements: _Elements = defaultdict(lambda: array("q"))
    for _ in range(_whole(rows, 4)[0]):
        dimension, entity, kind, count = _whole(rows, 4)[:4]
        for _ in range(count):
            _add(rows, elements, kind, groups.get((dimension, entity), 0), _whole(rows, 2)[1:])
    return elements


def _add(rows: Rows, elements: _Elements, kind: int, region: int, nodes: list[int]) -> None:
    if kind in _POINTS_AND_LINES:
        return
    if kind not in _SHAPES or len(nodes) < _SHAPES[kind][1]:
        raise rows.error(
            f"the element above, of type {kind} with {len(nodes)} nodes, is no triangle, "
            "quadrangle, tetrahedron or prism; mesh with those"
        )
    elements[_SHAPES[kind]].extend([region, *nodes[: _SHAPES[kind][1]]])


def _simplices(listed: Ints, shape: tuple[int, int]) -> Ints:
    """Cut quadrangles and prisms. Every face is cut from its least node, so neighbours agree."""
    region, nodes = listed[:, :1], listed[:, 1:]
    if shape in (_TRIANGLE, _TETRAHEDRON):
        return listed
    least = np.argmin(nodes, axis=1)[:, None]
    if shape == _QUADRANGLE:
        nodes = np.take_along_axis(nodes, (least + np.arange(4)) % 4, axis=1)
        parts = [nodes[:, [0, 1, 2]], nodes[:, [0, 2, 3]]]
    else:
        turned = (least + np.arange(6)) % 3 + 3 * ((least // 3 + np.arange(6) // 3) % 2)
        nodes = np.take_along_axis(nodes, turned, axis=1)
        by_first = (nodes[:, [1, 5]].min(axis=1) < nodes[:, [2, 4]].min(axis=1))[:, None]
        parts = [
            nodes[:, [0, 4, 5, 3]],
            np.where(by_first, nodes[:, [0, 1, 2, 5]], nodes[:, [0, 1, 2, 4]]),
            np.where(by_first, nodes[:, [0, 1, 5, 4]], nodes[:, [0, 4, 2, 5]]),
        ]
    return np.vstack([np.c_[region, part] for part in parts])
