"""A triangle mesh."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from graphfh.base.errors import InputError, RowError
from graphfh.base.machine import slices, thread_count
from graphfh.inputs import as_coordinates, as_table, names_of, refuse_mask
from graphfh.spaces.differences import Field
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import Geometry
from graphfh.spaces.triangles import TriangleIndex, cotangent_laplacian, triangulate

# A point this many edge lengths off the surface is not on it.
_REACH_EDGES = 3.0


class Mesh(NodalSpace):
    """A surface with cotangent stiffness and lumped mass.

    The modes solve Lφ = λ²Mφ. An edge's weight in L is (cot α + cot β)/2, for the two angles that
    face it, and M is the area around each vertex.

    Its points are vertex numbers, or coordinates, which are projected on the nearest triangle.
    Vertices at one position are joined, and a vertex in no face is projected like any point.

    Parameters
    ----------
    vertices : array of shape (n, 3) or (n, 2)
    faces : array of shape (m, corners), or a list of polygons
        Vertex numbers, counted from 0.

    Examples
    --------
    >>> square = Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
    >>> float(square.mass.sum().round(6)), square.basis(n_modes=1)([[0.3, 0.6]])
    (1.0, array([[1.]]))
    """

    dim = 2
    _geometry = Geometry("area")
    _DEFINING, _DERIVED = ("vertices", "faces"), ("_laplacian", "_reach", "_names")
    vertices: np.ndarray
    faces: np.ndarray

    def __init__(self, vertices: Any, faces: Any) -> None:
        names, vertices = names_of(vertices), np.array(as_coordinates(vertices, (2, 3)))
        faces = triangulate(faces, len(vertices))
        vertices.flags.writeable = faces.flags.writeable = False
        self.__dict__.update(vertices=vertices, faces=faces, _names=names)
        if not len(self._welded[1]):
            raise InputError("the mesh has no face with three distinct corners: use PointCloud")

    def __repr__(self) -> str:
        return f"Mesh({len(self.vertices):,} vertices, {len(self.faces):,} triangles)"

    @cached_property
    def _welded(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct positions that faces use, in the vertices' order, and the faces on them."""
        _, first, same = np.unique(
            self.vertices + 0.0, axis=0, return_index=True, return_inverse=True
        )
        faces = first[same.ravel()][self.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        used, faces = np.unique(faces, return_inverse=True)
        return self.vertices[used], faces.reshape(-1, 3)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._welded[0])

    @cached_property
    def _triangles(self) -> TriangleIndex:
        return TriangleIndex(*self._welded)

    def locate(self, X: Any) -> np.ndarray:
        """Columns: three nodes, their weights, and the distance in edge lengths."""
        given: Any = as_table(X, "X", [self.vertices.shape[1]])
        if len(given.columns) == 1:
            refuse_mask(given.columns[0].cells, "vertex numbers")
            numbers = as_coordinates(given, (1,))[:, 0]
            bad = (numbers < 0) | (numbers >= len(self.vertices)) | (numbers % 1 != 0)
            if bad.any():
                raise RowError(
                    int(bad.argmax()),
                    f"unknown vertex {numbers[bad][0]:g}: "
                    f"the mesh counts them from 0 to {len(self.vertices) - 1}",
                )
            given = self.vertices[numbers.astype(np.intp)]
        xyz = as_coordinates(given, (self.vertices.shape[1],), self.column_order)
        distance, nearest = self._tree.query(xyz, workers=thread_count())
        points = np.zeros((len(xyz), 7))
        points[:, :3], points[:, 3] = nearest[:, None], 1.0
        between = np.flatnonzero(distance > 0)
        for block in slices(len(between), 2**13):
            rows = between[block]
            points[rows] = self._triangles.project(xyz[rows])
        return points

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        """The triangles' gradients, averaged by area at each vertex, and linear between those."""
        vertices, faces = self._welded
        values, corners = field(self.locate(vertices))[faces], vertices[faces]
        sides = corners[:, 1:] - corners[:, :1]
        area = np.sqrt(np.linalg.det(sides @ sides.mT).clip(0))
        slopes = np.linalg.pinv(sides, rcond=1e-8) @ (values[:, 1:] - values[:, :1])
        around = sparse.csr_array((area.repeat(3), (faces.ravel(), np.arange(faces.size) // 3)))
        means = around @ slopes.reshape(len(faces), -1) / (around.sum(axis=1)[:, None] + 1e-300)
        return (self._extension(self.locate(X)) @ means).reshape(-1, *slopes.shape[1:])

    def _node_inputs(self) -> np.ndarray:
        return self._welded[0]

    def _signal_points(self) -> np.ndarray:
        return self.vertices

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        rows = len(points)
        corners, weights = points[:, :3].astype(int).ravel(), points[:, 3:6].flatten()
        entries = weights, corners, 3 * np.arange(rows + 1)
        extension = sparse.csr_array(entries, shape=(rows, len(self._welded[0])))
        extension.eliminate_zeros()
        return extension

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        return points[np.arange(len(points)), points[:, 3:6].argmax(axis=1)].astype(np.intp)

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._welded[0][a] - self._welded[0][b], axis=1)

    def _blend(self, points: np.ndarray, count: int) -> sparse.csr_array:
        return self._extension(points)

    def _gap(self, points: np.ndarray, blend: sparse.csr_array) -> np.ndarray:
        return points[:, 6]

    @cached_property
    def _reach(self) -> float:
        return _REACH_EDGES

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        return points[:, 6] / self._reach

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        return (self._geometry,)

    @property
    def point_forms(self) -> tuple[str, ...]:
        return ("vertex", "coordinates")

    def laid_on(self, page: Any) -> Any:
        return page.surface(*self._welded, lambda points: self._extension(points) @ self._welded[0])

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        return cotangent_laplacian(*self._welded)

    def report_facts(self) -> dict[str, Any]:
        notes = []
        if spare := len(self.vertices) - len(self._welded[0]):
            notes.append(f"{spare:,} vertices repeat a position or lie in no face")
        area = float(self._laplacian.mass.sum())
        return super().report_facts() | {"dimension": 2, "volume": area, "notes": notes}
