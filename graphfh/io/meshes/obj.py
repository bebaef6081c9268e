"""OBJ. trimesh drops the unused vertices of a textured file and any that follow a tab, and counts
negative numbers back from the file's last vertex, where the format means the latest so far.
"""

import re

import numpy as np

from graphfh.io.meshes.surface import Surface, triangulate


def read_obj(text: str) -> Surface:
    # A backslash joins two lines, except at the end of a comment such as a Windows folder.
    text = re.sub("#.*", "", text).replace("\\\n", " ")
    rows: list[list[float]] = []
    sizes, corners = [], []
    for kind, line in re.findall(r"(?m)^[ \t]*([vf])[ \t]+(\S.*)", text):
        if kind == "v":
            rows.append(list(map(float, line.split())))
        else:
            numbers = [int(word.partition("/")[0]) for word in line.split()]
            sizes.append(len(numbers))
            corners += [n + len(rows) if n < 0 else n - 1 for n in numbers]
    if (width := min(map(len, rows), default=0)) < 3:
        raise ValueError("it has no vertices, or one without x, y and z")
    table = np.array([row[:width] for row in rows])  # only some objects may have colours
    colours = zip(["red", "green", "blue"] * (width >= 6), table.T[3:], strict=False)
    return table[:, :3], triangulate(sizes, corners), dict(colours)
