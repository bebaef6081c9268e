"""VTU in, and VTK and VTU out, through meshio, whose printed warnings are caught."""

import io
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from graphfh.io.meshes.surface import Surface, triangulate


def read_vtu(path: Path) -> Surface:
    import meshio

    with redirect_stderr(io.StringIO()) as said:
        mesh = meshio.vtu.read(str(path))
    if "corrupt" in said.getvalue():  # meshio drops such an array and goes on
        raise ValueError("an array does not have the size that it claims")
    blocks = [block.data for block in mesh.cells if block.type in ("triangle", "quad", "polygon")]
    faces = [triangulate(np.full(len(b), b.shape[1]), b.ravel()) for b in blocks]
    return mesh.points, np.vstack([triangulate([], []), *faces]), dict(mesh.point_data)


def write_vtk(path: Path, surface: Surface) -> None:
    import meshio

    vertices, faces, values = surface
    # ParaView draws cells, so a bare cloud gets one for each point.
    cells = ("triangle", faces) if len(faces) else ("vertex", np.arange(len(vertices))[:, None])
    mesh = meshio.Mesh(vertices, [cells], point_data=values)
    with redirect_stderr(io.StringIO()):
        meshio.write(path, mesh, "vtu" if path.suffix.lower() == ".vtu" else "vtk42")
