"""The geometry of triangles: cotangent weights and nearest points."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from graphfh.base.errors import InputError
from graphfh.spaces.laplacian import Laplacian

# A flat triangle's edges grow by this share of its longest, so that its cotangents stay below 100.
_MOLLIFY = 1e-4
# Triangles tried first for each point; more only where these may not hold the nearest.
_CANDIDATES = 8


def triangulate(faces: Any, n_vertices: int) -> np.ndarray:
    """Triangles, as fans of the polygons given."""
    if np.ma.isMaskedArray(faces):  # as UGRID files pad the polygons that have fewer corners
        faces = [face.compressed() for face in faces if face.count()]
    try:
        polygons = [np.asarray(faces)]
    except ValueError:  # polygons of several sizes
        sizes = sorted({len(face) for face in faces})
        polygons = [np.array([face for face in faces if len(face) == size]) for size in sizes]
    fans = []
    for block in polygons:
        if block.ndim != 2 or block.shape[1] < 3 or block.dtype.kind not in "iuf":
            raise InputError("faces must be rows of three or more vertex numbers")
        if (bad := ~((block >= 0) & (block < n_vertices) & (block % 1 == 0))).any():
            raise InputError(
                f"the face {block[bad.any(axis=1)][0].tolist()} names a vertex that does not "
                f"exist: vertices count from 0 to {n_vertices - 1}"
            )
        fans += [block[:, [0, i, i + 1]] for i in range(1, block.shape[1] - 1)]
    return np.vstack(fans).astype(np.intp)


def cotangent_laplacian(vertices: np.ndarray, faces: np.ndarray) -> Laplacian:
    """w_ij = (cot α + cot β)/2 over the angles opposite an edge; a third of each area as mass."""
    ahead, behind = np.roll(faces, -1, axis=1), np.roll(faces, 1, axis=1)
    opposite = np.linalg.norm(vertices[ahead] - vertices[behind], axis=2)
    longest = opposite.max(axis=1)
    slack = opposite.sum(axis=1) - 2 * longest
    opposite += np.maximum(_MOLLIFY * longest - slack, 0)[:, None]
    half = opposite.sum(axis=1) / 2
    area = np.sqrt(half * np.prod(half[:, None] - opposite, axis=1))  # Heron
    squares = opposite**2
    cotangent = (squares.sum(axis=1, keepdims=True) - 2 * squares) / (4 * area[:, None])
    size = len(vertices)
    ends = ahead.ravel(), behind.ravel()
    weights = sparse.csr_array((cotangent.ravel() / 2, ends), (size, size))
    mass = np.bincount(faces.ravel(), np.repeat(area / 3, 3), size)
    return Laplacian.of_weights(sparse.csr_array(weights + weights.T), mass)


class TriangleIndex:
    """Finds the nearest point of a surface."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self.faces, self.corners = faces, vertices[faces]
        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)
        self.edge = np.sqrt(3) * np.maximum(radii, np.median(radii))
        # One tree for each size of triangle, so that small ones cannot hide a large one.
        sizes = np.floor(np.log2(np.maximum(radii / np.median(radii), 1)) / 2 + 0.5)
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self.groups = [(group, cKDTree(centres[group]), radii[group].max()) for group in groups]

    def project(self, xyz: np.ndarray) -> np.ndarray:
        """Rows of three vertices, their barycentric weights, and the distance in edge lengths."""
        best = np.full(len(xyz), np.inf)
        face, weights = np.zeros(len(xyz), dtype=np.intp), np.zeros((len(xyz), 3))
        for group, tree, radius in self.groups:
            open_rows = np.arange(len(xyz))
            for count in (_CANDIDATES, 8 * _CANDIDATES):
                to_centre, near = tree.query(xyz[open_rows], np.arange(min(count, len(group))) + 1)
                shares, distance = _closest(xyz[open_rows, None], self.corners[group[near]])
                pick = np.arange(len(open_rows)), distance.argmin(axis=1)
                better = distance[pick] < best[open_rows]
                rows = open_rows[better]
                best[rows], weights[rows] = distance[pick][better], shares[pick][better]
                face[rows] = group[near[pick]][better]
                open_rows = open_rows[to_centre[:, -1] - radius < best[open_rows]]
        return np.column_stack([self.faces[face], weights, best / self.edge[face]])


def _closest(point: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric weights of each triangle's nearest point, and its distance."""
    corners = corners - point[..., None, :]
    a, u, v = corners[..., 0, :], *(corners[..., i, :] - corners[..., 0, :] for i in (1, 2))
    uu, uv, vv, au, av = (np.vecdot(p, q) for p, q in [(u, u), (u, v), (v, v), (a, u), (a, v)])
    determinant = np.maximum(uu * vv - uv**2, 1e-14 * uu * vv)
    s, t = (av * uv - au * vv) / determinant, (au * uv - av * uu) / determinant
    inside = np.maximum(np.stack([1 - s - t, s, t], axis=-1), 0)
    weights = inside / inside.sum(axis=-1, keepdims=True)
    best = np.linalg.norm(np.einsum("...i,...ij->...j", weights, corners), axis=-1)
    for i, j in [(0, 1), (1, 2), (2, 0)]:
        start, edge = corners[..., i, :], corners[..., j, :] - corners[..., i, :]
        share = np.clip(-np.vecdot(start, edge) / np.vecdot(edge, edge), 0, 1)[..., None]
        distance = np.linalg.norm(start + share * edge, axis=-1)
        on_edge = (1 - share) * np.eye(3)[i] + share * np.eye(3)[j]
        weights = np.where((distance < best)[..., None], on_edge, weights)
        best = np.minimum(distance, best)
    return weights, best
