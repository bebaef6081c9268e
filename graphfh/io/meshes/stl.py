"""STL, through trimesh, which alone would give a part of a file that is padded or cut short."""

import io
import re

import numpy as np

from graphfh.io.meshes.surface import Surface, check_count

_HEADER_BYTES, _FACET_BYTES = 84, 50


def read_stl(data: bytes) -> Surface:
    """STL numbers no vertices: equal corners become one, in the order of first appearance."""
    from trimesh.exchange.stl import load_stl

    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    length = _HEADER_BYTES + _FACET_BYTES * count
    # Binary files start with "solid" too, so only the length tells them apart.
    if len(data) == length or not re.search(rb"(?i)facet\s+normal", data[:2000]):
        check_count(count, (len(data) - _HEADER_BYTES) // _FACET_BYTES, "triangles")
        data = data[:length]
    else:  # as one solid, without the names and the normals, which may be such as -1.#IND
        lines = re.findall(rb"(?<![^\r\n])[ \t]*(vertex\s[^\r\n]*)", data := data.lower())
        if 3 * data.count(b"endfacet") != len(lines) or data.rfind(b"endsolid") < data.rfind(
            b"endfacet"
        ):
            raise ValueError("it is cut short, or a facet does not have three vertices")
        data = b"\n".join([b"solid", *lines, b"endsolid"])
    corners = load_stl(io.BytesIO(data)).get("vertices", np.empty((0, 3)))
    _, first, same = np.unique(corners, return_index=True, return_inverse=True, axis=0)
    kept, faces = np.unique(first[same], return_inverse=True)
    return corners[kept], faces.reshape(-1, 3), {}
