"""VTK and VTU out, through meshio."""

import io
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from graphfh.io.meshes.surface import Surface


def write_vtk(path: Path, surface: Surface) -> None:
    import meshio

    vertices, faces, values = surface
    # ParaView draws cells, so a bare cloud gets one for each point.
    cells = ("triangle", faces) if len(faces) else ("vertex", np.arange(len(vertices))[:, None])
    mesh = meshio.Mesh(vertices, [cells], point_data=values)
    with redirect_stderr(io.StringIO()):  # meshio prints its warnings
        meshio.write(path, mesh, "vtu" if path.suffix.lower() == ".vtu" else "vtk42")
