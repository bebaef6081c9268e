"""Positions for a graph's nodes, in time that is linear in its edges."""

import numpy as np
from scipy import sparse
from scipy.signal import fftconvolve
from scipy.sparse import csgraph
from sklearn.preprocessing import normalize

# Components after the largest so many are drawn as plain discs.
_SHAPED = 60
# Edge visits allowed to the searches from the pivots, and again to the relaxation: a second or two.
_EFFORT = 6e7
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def automatic(adjacency: sparse.csr_array) -> np.ndarray:
    """Each component in a box whose area follows its size, the largest first."""
    _, component = csgraph.connected_components(adjacency, directed=False)
    sizes = np.bincount(component)
    ranked = np.argsort(-sizes, kind="stable")
    order = np.argsort(np.argsort(ranked)[component], kind="stable")
    sizes = sizes[ranked]
    starts = np.cumsum(sizes) - sizes
    xy = _sunflower(np.arange(len(order)) - starts.repeat(sizes))
    for start, size in zip(starts[:_SHAPED], sizes, strict=False):
        if size > 3:
            nodes = order[start : start + size]
            xy[start : start + size] = _connected(adjacency[nodes][:, nodes])
    low, high = np.minimum.reduceat(xy, starts), np.maximum.reduceat(xy, starts)
    xy += (_shelves(high - low + 1.5) - low).repeat(sizes, axis=0)
    return xy[np.argsort(order)]


def completed(adjacency: sparse.csr_array, xy: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Put each missing node among its neighbours, or beside the rest if none has a position."""
    known, xy = np.flatnonzero(~missing), xy.copy()
    source = csgraph.dijkstra(
        adjacency, indices=known, unweighted=True, min_only=True, return_predecessors=True
    )[2]
    joined, apart = np.flatnonzero(missing & (source >= 0)), np.flatnonzero(source < 0)
    unit = (np.ptp(xy[known], axis=0).max() or 1.0) / np.sqrt(len(xy))
    xy[joined] = xy[source[joined]]
    if len(apart):
        rest = unit * automatic(adjacency[apart][:, apart])
        corner = [xy[known, 0].max() + 2 * unit, xy[known, 1].min()]
        xy[apart] = rest - rest.min(axis=0) + corner
    mean = normalize(adjacency, "l1")[joined]
    for _ in range(30):
        xy[joined] = (xy[joined] + mean @ xy) / 2
    # A leaf would otherwise hide behind its only neighbour.
    xy[joined] += 0.15 * unit * np.random.default_rng(0).standard_normal((len(joined), 2))
    return xy


def _sunflower(k: np.ndarray) -> np.ndarray:
    angle = _GOLDEN_ANGLE * k
    return np.sqrt((k[:, None] + 0.5) / np.pi) * np.column_stack([np.cos(angle), np.sin(angle)])


def _shelves(boxes: np.ndarray) -> np.ndarray:
    """The lower left corners of boxes set in rows, from the top down."""
    width = max(boxes[:, 0].max(), 1.1 * np.sqrt(boxes.prod(axis=1).sum()) * (len(boxes) > 1))
    if len(boxes) > 1 and boxes[1, 0] > boxes[0, 0] / 2:
        width = max(width, boxes[:2, 0].sum())
    corners, x, top, tallest = [], 0.0, 0.0, 0.0
    for wide, tall in boxes.tolist():
        if x + wide > width:
            x, top, tallest = 0.0, top - tallest, 0.0
        corners.append((x, top - tall))
        x, tallest = x + wide, max(tallest, tall)
    return np.array(corners)


def _connected(adjacency: sparse.csr_array) -> np.ndarray:
    """Classical scaling of the hop counts from a few far-apart pivots, about √nodes across."""
    size = adjacency.shape[0]
    pivots = min(size, int(np.clip(_EFFORT / (10 * adjacency.nnz), 5, 40)))
    hops, nearest = np.empty((pivots, size)), np.full(size, np.inf)
    for row in hops:
        row[:] = csgraph.dijkstra(adjacency, indices=int(nearest.argmax()), unweighted=True)
        nearest = np.minimum(nearest, row)
    squares = hops**2 - np.mean(hops**2, axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(squares @ squares.T)
    xy = squares.T @ vectors[:, :-3:-1] / np.maximum(values[:-3:-1], 1e-9 * values[-1]) ** 0.25
    xy *= np.sqrt(size) / np.ptp(xy, axis=0).max()
    # Hop counts tell nodes apart on meshes and roads, but pile them up on trees and around hubs.
    distinct = len(np.unique(xy.round(6) @ [1, 1j]))
    if distinct < 0.9 * size or hops.max() < 1.5 * np.log2(size):
        return np.sqrt(size) / 2 * _relaxed(adjacency, xy)
    return xy


def _relaxed(adjacency: sparse.csr_array, xy: np.ndarray) -> np.ndarray:
    """Nodes are drawn to their neighbours' mean, and repel like charges in the unit disc.

    The mean keeps a hub from pulling harder than a leaf. The repulsion is summed on a grid by FFT.
    """
    size, mean = len(xy), normalize(adjacency, "l1")
    cells = int(np.clip(3 * np.sqrt(size), 24, 128))
    offsets = np.arange(1 - cells, cells)
    apart = offsets[:, None] + 1j * offsets
    force = apart / np.maximum(abs(apart) ** 2, 1)
    rng = np.random.default_rng(0)
    z = (xy - xy.mean(axis=0)) @ [1, 1j]
    z = z / abs(z).max() + 0.01 * rng.standard_normal((size, 2)) @ [1, 1j]
    steps = int(np.clip(_EFFORT / (adjacency.nnz + 10 * size), 15, 150))
    for pull in np.geomspace(0.7, 0.04, steps):
        low = complex(z.real.min(), z.imag.min())
        cell = max(np.ptp(z.real), np.ptp(z.imag)) / (cells - 2)
        # The grid is shifted at random, so that it leaves no pattern.
        at = (z - low) / cell + complex(*rng.random(2))
        index = at.real.astype(int) * cells + at.imag.astype(int)
        charge = np.bincount(index, minlength=cells**2).reshape(cells, cells) / size
        push = fftconvolve(force, charge, mode="valid").ravel()[index] / cell
        z = z + pull * (mean @ z - z) + 0.06 * (push - z)
    return np.column_stack([z.real, z.imag]) / abs(z).max()
