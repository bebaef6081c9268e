"""Meshes and bare clouds from files of any format, and back."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.io.atomic import atomic_path
from graphfh.io.meshes.obj import read_obj
from graphfh.io.meshes.off import read_off
from graphfh.io.meshes.ply import read_ply, write_ply
from graphfh.io.meshes.stl import read_stl
from graphfh.io.meshes.surface import Surface, scalar_columns
from graphfh.io.meshes.vtk import read_vtk
from graphfh.io.meshes.vtk_writer import write_vtk
from graphfh.io.meshes.vtu import read_vtu
from graphfh.io.source import MESH_SUFFIXES, first_bytes, open_bytes, reading, suffix_of
from graphfh.io.text import read_text


@dataclass(frozen=True)
class MeshFile:
    """The surface that a file holds.

    Attributes
    ----------
    vertices : ndarray of shape (n, 3)
        In the file's order, unused and repeated ones included.
    faces : ndarray of int, shape (m, 3)
        Triangles, as indices from 0. A bare cloud has none.
    values : dict of str to ndarray of shape (n,)
        The values on the vertices. A vector `v` comes as `v_0`, `v_1` and so on.
    """

    vertices: np.ndarray
    faces: np.ndarray
    values: dict[str, np.ndarray]


def read_mesh(path: str | os.PathLike[str]) -> MeshFile:
    r"""Read a PLY, OBJ, OFF, STL, VTK or VTU file. Polygons are cut into triangles.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    MeshFile

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from graphfh.io import read_mesh
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "square.obj")
    ...     _ = path.write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    ...     mesh = read_mesh(path)
    >>> mesh.vertices.shape, mesh.faces.tolist()
    ((4, 3), [[0, 1, 2], [0, 2, 3]])
    """
    path = Path(path)
    first_bytes(path, 1)
    suffix = suffix_of(path)
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"{path} is not named as a mesh: one of {', '.join(MESH_SUFFIXES)}")
    with reading(path, suffix[1:].upper()):
        vertices, faces, values = _read_surface(path, suffix)
        if vertices.ndim != 2 or vertices.shape[1] not in (2, 3) or not len(vertices):
            raise ValueError("it has no vertices with x, y and z")
        if (outside := (faces < 0) | (faces >= len(vertices))).any():
            number = faces[outside][0] + (suffix == ".obj")
            raise ValueError(f"a face has the vertex {number}, but there are {len(vertices):,}")
        columns = scalar_columns(values)
        columns = {name: v.astype(v.dtype.newbyteorder("=")) for name, v in columns.items()}
        return MeshFile(_in_space(vertices), faces.astype(np.int64), columns)


def write_mesh(
    path: str | os.PathLike[str],
    vertices: np.ndarray,
    faces: np.ndarray,
    values: dict[str, np.ndarray],
) -> None:
    """Write PLY, VTK or VTU, by the suffix. Text values become their numbers in sorted order."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".ply", ".vtk", ".vtu"):
        raise InputError(f"cannot write a mesh as {path}: end the name in .ply, .vtk or .vtu")
    columns: dict[str, np.ndarray] = {}
    legend = []
    for given, column in scalar_columns(values).items():
        name = re.sub(r"[^\w.:()\[\]-]", "_", given) or "_"  # one word, and safe in XML
        if name in columns or (name in ("x", "y", "z") and suffix == ".ply"):
            raise InputError(f"cannot write {path}: two values would be named {name!r}")
        if column.dtype.kind not in "biuf":
            labels, codes = np.unique(column.astype(str), return_inverse=True)
            legend += [f"{name} {i} = {str(label)!a}" for i, label in enumerate(labels)]
            column = codes.astype(np.int32)
        columns[name] = np.ascontiguousarray(column, np.uint8 if column.dtype == bool else None)
    surface = _in_space(np.asarray(vertices)), np.asarray(faces, np.int64).reshape(-1, 3), columns
    with atomic_path(path) as temporary:
        if suffix == ".ply":
            write_ply(temporary, surface, legend)
        else:
            write_vtk(temporary, surface)


def _read_surface(path: Path, suffix: str) -> Surface:
    if suffix in (".obj", ".off"):
        return (read_obj if suffix == ".obj" else read_off)(read_text(path))
    readers = {".ply": read_ply, ".stl": read_stl, ".vtk": read_vtk, ".vtu": read_vtu}
    with open_bytes(path) as file:
        return readers[suffix](file.read())


def _in_space(vertices: np.ndarray) -> np.ndarray:
    return np.pad(vertices.astype(float), [(0, 0), (0, 3 - vertices.shape[1])])
