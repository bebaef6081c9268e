"""VTK's cells as triangles, for its legacy and XML formats alike."""

import numpy as np

from graphfh.io.meshes.surface import triangulate

TRIANGLE, STRIP, POLYGON, PIXEL, QUAD = 5, 6, 7, 8, 9
# The triangles of each curved cell, by the places of its nodes. Quadratic cells are cut at all
# their nodes; Lagrange and Bézier cells, which have any order, only at their corners.
_CURVED = {
    22: "035 314 542 345",
    23: "047 415 526 637 456 467",
    28: "048 418 158 528 268 638 378 708",
    30: "045 053 412 425",
    34: "036 316 146 426 256 506",
    **dict.fromkeys([69, 76], "012"),
    **dict.fromkeys([70, 77], "012 023"),
}
_QUADRATIC_POLYGON = 36


def surface_triangles(sizes: np.ndarray, corners: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Flat cells in the file's order, and then curved ones. Points, lines and volumes give none."""
    if len(kinds) != len(sizes):
        raise ValueError("its cells and their types differ in number")
    if _QUADRATIC_POLYGON in kinds:
        raise ValueError("it has quadratic polygons: cut them into triangles")
    fans = triangulate(sizes, np.arange(len(corners)))
    fan_kinds = np.repeat(kinds, np.maximum(sizes - 2, 0))
    strips = np.isin(fan_kinds, [STRIP, PIXEL])  # a pixel's corners are in a strip's order
    fans[strips, 0] = fans[strips, 1] - 1
    places = [fans[strips | np.isin(fan_kinds, [TRIANGLE, POLYGON, QUAD])].ravel()]
    for kind in np.intersect1d(kinds, list(_CURVED)):
        pattern = np.array(list(_CURVED[kind].replace(" ", "")), int)
        if (sizes[kinds == kind] <= pattern.max()).any():
            raise ValueError(f"a cell of type {kind:g} has too few nodes")
        places.append(np.add.outer((np.cumsum(sizes) - sizes)[kinds == kind], pattern).ravel())
    kept = corners[np.concatenate(places)]
    return triangulate(np.full(len(kept) // 3, 3), kept)
