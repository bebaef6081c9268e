"""OBJ, STL and VTU in, and VTK and VTU out, through meshio."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from graphfh.io.meshes.surface import Surface, check_count, triangulate
from graphfh.io.text import decode

_STL_HEADER_BYTES, _STL_FACET_BYTES = 84, 50


def read_obj(text: str) -> Surface:
    # A backslash joins two lines, except at the end of a comment such as a Windows folder.
    text = re.sub("#.*", "", text).replace("\\\n", " ")
    # meshio refuses textures and normals unless there is one for each vertex.
    lines = re.findall(r"(?m)^[ \t]*([vf][ \t]+\S.*)", text)
    widths = {len(line.split()) for line in lines if line[0] == "v"}
    if len(widths) > 1:  # only some objects have colours
        width = 7 if min(widths) >= 7 else 4
        lines = [" ".join(line.split()[:width]) if line[0] == "v" else line for line in lines]
    mesh = meshio.obj.read(io.StringIO("\n".join(lines)))
    sizes, corners = _polygons(mesh)
    # meshio takes 1 from negative numbers too, which count back from the latest vertex.
    is_vertex = np.array([line[0] == "v" for line in lines], bool)
    corners = corners + (corners < -1) * np.repeat(np.cumsum(is_vertex)[~is_vertex] + 1, sizes)
    if min(widths, default=0) < 4:
        raise ValueError("it has no vertices, or one without x, y and z")
    names = ["red", "green", "blue"] if min(widths) >= 7 else []
    colours = dict(zip(names, mesh.points.T[3:], strict=False))
    return mesh.points[:, :3], triangulate(sizes, corners), colours


def read_stl(data: bytes) -> Surface:
    """STL numbers no vertices: equal corners become one, in the order of first appearance."""
    count = int.from_bytes(data[80:_STL_HEADER_BYTES], "little")
    length = _STL_HEADER_BYTES + _STL_FACET_BYTES * count
    # Binary files start with "solid" too, so only the length tells them apart.
    if len(data) == length or not re.search(rb"(?i)facet\s+normal", data[:2000]):
        check_count(count, (len(data) - _STL_HEADER_BYTES) // _STL_FACET_BYTES, "triangles")
        data = data[:length]  # with padding, meshio would take it for text
    else:
        # meshio fails on capitals, blank lines and normals such as -1.#IND, which we do not need.
        text = decode(data).lower()
        count = text.count("endfacet") if "endsolid" in text else -1
        lines = filter(str.strip, re.sub(r"facet\s+normal[^\r\n]*", "0 0 0", text).splitlines())
        data = "\n".join(["solid".ljust(_STL_HEADER_BYTES), *lines]).replace("\ufeff", "").encode()
        if 3 * count != len(re.findall(rb"(?m)^[ \t]*vertex\s", data)):
            raise ValueError("it is cut short, or a facet does not have three vertices")
    with tempfile.TemporaryDirectory() as folder:  # meshio reads STL only by name
        (path := Path(folder, "mesh.stl")).write_bytes(data)
        mesh = meshio.stl.read(path)
    return mesh.points, triangulate(*_polygons(mesh)), {}


def read_vtu(path: Path) -> Surface:
    with _quiet() as said:
        mesh = meshio.vtu.read(str(path))
    if "corrupt" in said.getvalue():  # meshio drops such an array and goes on
        raise ValueError("an array does not have the size that it claims")
    return mesh.points, triangulate(*_polygons(mesh)), dict(mesh.point_data)


def write_vtk(path: Path, surface: Surface) -> None:
    vertices, faces, values = surface
    # ParaView draws cells, so a bare cloud gets one for each point.
    cells = ("triangle", faces) if len(faces) else ("vertex", np.arange(len(vertices))[:, None])
    mesh = meshio.Mesh(vertices, [cells], point_data=values)
    with _quiet():
        meshio.write(path, mesh, "vtu" if path.suffix.lower() == ".vtu" else "vtk42")


def _polygons(mesh: meshio.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the surface cells, and their corners end to end."""
    blocks = [block.data for block in mesh.cells if block.type in ("triangle", "quad", "polygon")]
    blocks.append(np.empty((0, 3), np.int64))
    sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    return sizes, np.concatenate([block.ravel() for block in blocks])


@contextmanager
def _quiet() -> Iterator[io.StringIO]:
    """meshio prints its warnings."""
    with redirect_stderr(io.StringIO()) as said, redirect_stdout(said):
        yield said
