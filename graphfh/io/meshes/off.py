"""OFF. trimesh drops colours and normals, reorders the faces where some are quads, and gives a
part of a file that is cut short.
"""

import re

import numpy as np

from graphfh.io.meshes.surface import Surface, check_count, triangulate


def read_off(text: str) -> Surface:
    lines = [line for line in re.sub("#.*", "", text).split("\n") if line.strip()]
    # Some writers put the counts on the first line, even with no space before them.
    header = re.fullmatch(r"\s*(?:ST)?(C?)(N?)OFF([\d\s]*)", lines[0]) if lines else None
    if not header:
        raise ValueError("it does not start with OFF, COFF or NOFF as text")
    start = 1 if header[3].strip() else 2
    counts = (header[3] if start == 1 else "".join(lines[1:2])).split()
    if len(counts) < 2:
        raise ValueError("it does not say how many vertices and faces it has")
    n_vertices, n_faces = map(int, counts[:2])
    check_count(n_vertices, len(lines) - start, "vertices")
    check_count(n_faces, len(lines) - start - n_vertices, "faces")
    table = np.loadtxt(lines[start : start + n_vertices], ndmin=2)
    sizes: list[int] = []
    corners: list[int] = []
    for line in lines[start + n_vertices : start + n_vertices + n_faces]:
        size, *words = line.split()
        sizes.append(int(size))
        corners += map(int, words[: sizes[-1]])  # a colour may follow
    names = ["nx", "ny", "nz"] * bool(header[2]) + ["red", "green", "blue"] * bool(header[1])
    return table[:, :3], triangulate(sizes, corners), dict(zip(names, table.T[3:], strict=False))
