"""A cloud's tangent spaces, and the gradient of a function along them.

The gradient is taken by differences of the function itself, so it is the slope of the predictions.
"""

from typing import Any

import numpy as np

from graphfh.base.machine import slices
from graphfh.spaces.cloud.neighbours import probes, spanned_directions
from graphfh.spaces.differences import Field

# Nodes that a tangent space is fitted to: at least so many, and so many for each dimension.
_FEWEST_NODES, _NODES_EACH = 24, 8
# In spacings of the nodes: short enough that it seldom crosses a kink or a seam between patches.
_STEP = 1e-4


def tangent_gradient(cloud: Any, field: Field, points: np.ndarray) -> np.ndarray:
    """In the units of the cloud's inputs, of shape (rows, columns, targets)."""
    nodes = cloud._search.points
    count = min(max(_FEWEST_NODES, _NODES_EACH * cloud.dim), len(nodes))
    rank = 2 if cloud.lonlat else _rank(cloud, count)

    def block(rows: slice) -> np.ndarray:
        xyz = points[rows, :-1]
        near = cloud._search.query(xyz, count)
        offsets = nodes[near] - xyz[:, None]
        if cloud.lonlat:  # also beside a single track, the directions are the sphere's
            frames = np.linalg.svd((xyz + cloud._centre)[:, None])[2][:, 1:]
        elif rank == nodes.shape[1]:
            frames = np.tile(np.eye(rank), (len(xyz), 1, 1))
        else:
            frames = _frames(offsets, rank)
        step = _STEP * cloud._spacing[cloud._nearest(points[rows]), None]

        def along(move: np.ndarray) -> np.ndarray:
            """The median of three central differences, so that a kink beside a point is missed."""
            values = [field(cloud._placed(xyz + t * step * move)) for t in (-3, -1, 1, 3)]
            return np.median(np.diff(values, axis=0), axis=0) / (2 * step)

        slopes = np.stack([along(frames[:, axis]) for axis in range(rank)], axis=1)
        moves = cloud._stretched(frames.reshape(-1, nodes.shape[1]), -1) * cloud._scale
        return np.linalg.pinv(moves.reshape(frames.shape), rcond=0) @ slopes

    blocks = slices(len(points), 2**21 // (count * nodes.shape[1])) or [slice(0)]
    return np.concatenate([block(rows) for rows in blocks])


def _rank(cloud: Any, count: int) -> int:
    """The estimate of the dimension runs low in a solid, and a direction must not be lost."""
    nodes = cloud._search.points
    near = nodes[cloud._search.query(nodes[probes(len(nodes))][::10], count)]
    return max(cloud.dim, spanned_directions(near))


def _frames(offsets: np.ndarray, rank: int) -> np.ndarray:
    """Nearly unit vectors that span the tangent space at the origin: (rows, rank, columns).

    The plane of the principal axes tilts toward the side with more neighbours, so the manifold is
    fitted as a function over that plane.
    """
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    axes = np.linalg.svd(centred, full_matrices=False)[2][:, :rank]
    within = offsets @ axes.mT
    tilt, error = _local_slopes(within, offsets - within @ axes)
    is_known = np.linalg.norm(error, axis=2, keepdims=True) < 1
    return axes + is_known * tilt


def _local_slopes(places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At the origin, of a quadratic or, on too few places, a plane; and a bound on their error.

    The bound is that of Cauchy and Schwarz, for a misfit as large as the residuals.
    """
    count, rank = places.shape[1:]
    size = abs(places).max(axis=(1, 2), keepdims=True) + 1e-300
    u, (first, second) = places / size, np.triu_indices(rank)
    terms = [np.ones_like(u[..., :1]), u]
    if 2 * (1 + rank + len(first)) <= count:
        terms.append(u[..., first] * u[..., second])
    design = np.concatenate(terms, axis=2)
    inverse = np.linalg.inv(design.mT @ design + 1e-11 * np.eye(design.shape[2]))
    values = values - values.mean(axis=1, keepdims=True)
    coef = inverse @ (design.mT @ values)
    # Even a perfect fit says nothing across a row of nodes.
    misfit = np.linalg.norm(values - design @ coef, axis=1) + 1e-5 * np.linalg.norm(values, axis=1)
    spread = np.sqrt(np.einsum("nii->ni", inverse).clip(0))[:, 1 : 1 + rank]
    return coef[:, 1 : 1 + rank] / size, spread[..., None] * misfit[:, None] / size
