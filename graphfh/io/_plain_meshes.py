"""OBJ, OFF and STL. meshio refuses textured OBJ, and OFF with quads or colours."""

import re

import numpy as np

from graphfh.io._source import quoted
from graphfh.io._surface import Surface, check_count, triangulate

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read_obj(text: str) -> Surface:
    vertices: list[list[float]] = []
    sizes: list[int] = []
    corners: list[int] = []
    # A backslash joins two lines, except at the end of a comment such as a Windows folder.
    for line in re.sub("#.*", "", text).replace("\\\n", " ").split("\n"):
        words = line.split()
        try:
            if words[:1] == ["v"]:
                vertices.append([*map(float, words[1:3]), float(words[3]), *map(float, words[4:])])
            elif words[:1] == ["f"]:
                numbers = [int(word.partition("/")[0]) for word in words[1:]]
                corners += [n - 1 if n >= 0 else len(vertices) + n for n in numbers]
                sizes.append(len(numbers))
        except (ValueError, IndexError):
            raise ValueError(f"the line {quoted(line)} is not valid") from None
    width = 6 if vertices and all(len(vertex) >= 6 for vertex in vertices) else 3
    table = np.array([vertex[:width] for vertex in vertices]).reshape(-1, width)
    colours = dict(zip(["red", "green", "blue"], table.T[3:], strict=False))
    return table[:, :3], triangulate(sizes, corners), colours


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


def read_stl(data: bytes) -> Surface:
    """STL numbers no vertices: equal corners become one, in the order of first appearance."""
    count = int.from_bytes(data[80:84], "little")
    # Binary files start with "solid" too, so only the length tells them apart.
    fits = len(data) == 84 + _STL_FACET.itemsize * count
    if fits or not re.search(rb"(?i)facet\s+normal", data[:2000]):
        check_count(count, (len(data) - 84) // _STL_FACET.itemsize, "triangles")
        corners = np.frombuffer(data, _STL_FACET, count, 84)["corners"].reshape(-1, 3)
    else:
        data = data.lower()
        found = re.findall(rb"(?<=\s)vertex\s+([-+.\d]\S*)\s+(\S+)\s+(\S+)", data)
        if b"endsolid" not in data or len(found) != 3 * data.count(b"endfacet"):
            raise ValueError("it is cut short, or a facet does not have three vertices")
        corners = np.array([float(word) for corner in found for word in corner]).reshape(-1, 3)
    _, first, inverse = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)
    number = np.argsort(np.argsort(first))
    return corners[np.sort(first)], number[inverse].reshape(-1, 3), {}
