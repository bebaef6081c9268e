"""Laplacians of a point cloud, from each node's sorted neighbours (itself first)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from graphfh.base.machine import in_threads, slices
from graphfh.spaces.laplacian import Laplacian

# A cell's corner beyond this share of the neighbourhood's radius marks the cloud's boundary.
_BOUNDARY = 0.75
# Points nearer than this share of the usual spacing act as if that far, which bounds the weights.
_CLOSEST = 0.1
# The Gaussian has fallen to e⁻⁴ at the last neighbour.
_DECAY = 4.0
# A lone point's neighbourhood counts as at most this many times as wide as its neighbours'.
_OUTLIER = 4.0
# The fit of a larger cloud loads the compiler anyway.
_COMPILED_NODES = 5000

# For some nodes, the steps to their neighbours, in any orthonormal frame: (nodes, k, columns).
Offsets = Callable[[slice], np.ndarray]


def typical_radius(neighbours: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The radius of each neighbourhood, held down for outliers."""
    radius = lengths[:, -1]
    return np.minimum(radius, _OUTLIER * np.median(radius[neighbours], axis=1))


def manifold_laplacian(
    points: np.ndarray,
    neighbours: np.ndarray,
    lengths: np.ndarray,
    dim: int,
    total: Callable[[np.ndarray], float] = np.sum,
) -> tuple[Laplacian, np.ndarray]:
    """`local_laplacian` of points with coordinates."""

    def offsets(rows: slice) -> np.ndarray:
        return points[neighbours[rows, 1:]] - points[rows, None]

    return local_laplacian(offsets, neighbours, lengths, dim, points.shape[1], total)


def local_laplacian(
    offsets: Offsets | None,
    neighbours: np.ndarray,
    lengths: np.ndarray,
    dim: int,
    columns: int = 0,
    total: Callable[[np.ndarray], float] = np.sum,
) -> tuple[Laplacian, np.ndarray]:
    """A pair that converges to the Laplace–Beltrami operator and the volume, at any density,
    and the size of each node's share of the boundary.

    On curves and surfaces it is the finite-volume scheme on each point's Voronoi cell in its
    tangent space: w = |wall| / distance. Above, or with no `offsets`, it is a Gaussian graph
    corrected for density. The mass m = Σ w·distance² / 2d makes both exact on quadratics,
    on average. `total` sums over the whole cloud, of which these nodes may be a part.
    """
    k = neighbours.shape[1] - 1
    radius = typical_radius(neighbours, lengths)
    if dim <= 2 and offsets:
        walls, rim = _voronoi_walls(offsets, lengths, radius, dim, columns)
        spacing = radius * (2 / k if dim == 1 else np.sqrt(np.pi / k))
        # An outlier hangs on by one ordinary cell, or it would outweigh the cloud.
        apart = np.clip(lengths[:, 1:], _CLOSEST * spacing[:, None], radius[:, None])
        weights = walls / np.maximum(apart, lengths[:, 1:])
    else:
        apart = np.minimum(lengths[:, 1:], radius[:, None])
        rim = np.zeros(len(lengths))
        kernel = np.exp(-_DECAY * (lengths[:, 1:] / lengths[:, -1:]) ** 2)
        ball = np.exp(dim / 2 * np.log(np.pi) - gammaln(dim / 2 + 1)) * radius**dim
        volume = ball / (1 + kernel.sum(axis=1))
        weights = kernel * volume[neighbours[:, 1:]]
        weights *= (2 * dim * volume / np.vecdot(weights, apart**2))[:, None]
        weights *= total(ball / k) / total(volume)
    mass = _symmetric(neighbours, weights * apart**2).sum(axis=1) / (2 * dim)
    return Laplacian.of_weights(_symmetric(neighbours, weights), mass), rim


def neighbour_laplacian(neighbours: np.ndarray, lengths: np.ndarray) -> Laplacian:
    """The normalised Laplacian of a locally scaled Gaussian graph. It follows clusters."""
    weights = _symmetric(neighbours, np.exp(-_DECAY * (lengths[:, 1:] / lengths[:, -1:]) ** 2))
    return Laplacian.of_weights(weights, weights.sum(axis=1))


def _symmetric(neighbours: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    size, k = values.shape
    entries = (values.flatten(), neighbours[:, 1:].flatten(), k * np.arange(size + 1))
    matrix = sparse.csr_array(entries, shape=(size, size))
    matrix.eliminate_zeros()
    return sparse.csr_array(matrix + matrix.T) / 2


def _voronoi_walls(
    offsets: Offsets, lengths: np.ndarray, radius: np.ndarray, dim: int, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """The wall between each point and each neighbour (0 for none), and each cell's open side."""
    rim, wall_ends = np.zeros(len(lengths)), _wall_ends
    if len(lengths) > _COMPILED_NODES:
        from graphfh.spaces.cloud.wall_kernel import wall_ends

    def block(rows: slice) -> np.ndarray:
        apart = lengths[rows, 1:]
        ways = _tangent_directions(offsets(rows), apart, dim)
        if dim == 1:
            forward = ways[..., 0] > 0
            rim[rows] = forward.all(axis=1) | ~forward.any(axis=1)
            return 1.0 * np.where(
                forward, forward.cumsum(axis=1) == 1, (~forward).cumsum(axis=1) == 1
            )
        parts = ways[..., 0], ways[..., 1], apart
        upper, lower, hidden = wall_ends(*map(np.ascontiguousarray, parts))
        # An open end stops a little outside the cloud, so that filaments stay connected.
        limit, margin = _BOUNDARY * lengths[rows, -1:], np.minimum(apart, radius[rows, None]) / 4
        is_open = (upper > limit) | (lower < -limit)
        upper = np.where(upper > limit, margin, upper)
        lower = np.where(lower < -limit, -margin, lower)
        walls = np.minimum(upper - lower, 2 * radius[rows, None])
        walls[hidden | (walls < 1e-7 * apart)] = 0.0
        rim[rows] = np.sum(2 * margin * (is_open & (walls > 0)), axis=1)
        return walls

    step = 2**19 // (lengths.shape[1] * max(lengths.shape[1], columns))
    walls = np.vstack(in_threads(block, slices(len(lengths), step)))
    walls[:, 0] = np.where(walls.any(axis=1), walls[:, 0], radius ** (dim - 1) / 4)
    return walls, rim


def _wall_ends(x: np.ndarray, y: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, ...]:
    """The wall with j is the line d_j·e_j/2 + τ·e_j⊥, cut where a third point is nearer."""
    ways = np.stack([x, y], axis=-1)
    across = np.stack([-y, x], axis=-1) @ ways.mT
    room = (apart[:, None, :] - apart[:, :, None] * (ways @ ways.mT)) / 2
    aligned = abs(across) < 1e-9
    cut = room / np.where(aligned, 1.0, across)
    upper = np.where(across >= 1e-9, cut, np.inf).min(axis=2)
    lower = np.where(across <= -1e-9, cut, -np.inf).max(axis=2)
    return upper, lower, (aligned & (room < -1e-9 * apart[:, :, None])).any(axis=2)


def _tangent_directions(offsets: np.ndarray, lengths: np.ndarray, dim: int) -> np.ndarray:
    """Unit vectors to the neighbours, in the plane (or on the line) that fits the nearest best."""
    if offsets.shape[2] > offsets.shape[1]:  # the neighbours span fewer dimensions than the columns
        offsets = np.asarray(np.linalg.qr(offsets.mT, mode="r")).mT
    if offsets.shape[2] > dim:
        weighted = offsets / (lengths + lengths[:, lengths.shape[1] // 4, None])[..., None] ** 2
        offsets = offsets @ np.linalg.eigh(weighted.mT @ weighted)[1][..., -dim:]
    offsets = np.pad(offsets, [(0, 0), (0, 0), (0, dim - offsets.shape[2])])
    return offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-300)
