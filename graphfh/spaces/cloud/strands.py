"""Parallel strands, such as wells or the series of fixed stations: dense along, sparse across."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.base.indices import outward
from graphfh.base.stored import Stored

# Directions within 25° of each other count as one.
_PARALLEL = 0.9
# So many neighbours in line put a point on a strand: few if the cloud as a whole looks like curves,
# and otherwise more than a grid of oblong cells has.
_IN_LINE, _SURELY_IN_LINE = 3, 12
# The share of the points that must lie on strands. The others may be the places to predict at.
_ON_STRANDS = 0.1
# Medians over so many points are steady enough for a scale.
_PROBES = 100
# The strands around a point that give the distance across. Fewer would see only twin wells.
_AROUND = 3
# After stretching, so many steps along a strand make that distance. With more, neighbourhoods
# miss the next strands; with fewer, a strand's own samples count too little in its gaps.
_STEPS = 3.0
# The same when gaps are measured: a point between strands is far from labels that are a step
# apart, and yet within the reach of the blocks that validation holds out.
_GAP_STEPS = 12.0


@dataclass(frozen=True, eq=False)
class Strands(Stored):
    direction: np.ndarray  # a unit vector
    stretch: float  # along it, which makes the sampling about even
    squeeze: float  # of the stretched cloud, for measuring gaps
    dim: int  # of the region that they sample, which so few neighbours understate
    # A held-out label has the rest of its strand to go on. A point beside one has not, and is as
    # badly off as a label in a gap so many times as wide.
    beside: float = 1.5

    def scaled(self, vectors: np.ndarray, factor: float) -> np.ndarray:
        """Each row is rounded alike in any batch, so a node's coordinates always give the node."""
        along = sum(column * share for column, share in zip(vectors.T, self.direction, strict=True))
        return vectors + np.outer((factor - 1) * along, self.direction)

    def off_strand(self, offsets: np.ndarray, squeeze: float) -> np.ndarray:
        """The gaps that these offsets from a node amount to."""
        return self.beside * np.linalg.norm(self.scaled(offsets, squeeze / self.beside), axis=1)

    def note(self) -> str:
        column = int(abs(self.direction).argmax())
        is_column = np.count_nonzero(self.direction) == 1
        way = f"coordinate {column + 1}" if is_column else "one direction"
        return (
            f"the points lie on parallel strands, as in wells or stations' series: {way} was "
            f"stretched {self.stretch:.3g} times, to join them"
        )


def find_strands(
    points: np.ndarray, neighbours: np.ndarray, dim: int, are_joined: bool
) -> Strands | None:
    """`are_joined` says that strands which lie side by side on a surface need nothing more."""
    near = neighbours[:, 1 : 1 + (_IN_LINE if dim == 1 else _SURELY_IN_LINE)]
    some = np.arange(0, len(points), 1 + len(points) // (4 * _PROBES))
    ways = _units(points[near[some]] - points[some, None])
    is_straight = (abs(np.vecdot(ways, ways[:, -1:])) > _PARALLEL).all(axis=1)
    if is_straight.mean() < _ON_STRANDS:
        return None
    ways = ways[is_straight, -1]
    direction = np.linalg.svd(ways, full_matrices=False)[2][0]
    if np.mean(abs(ways @ direction) > _PARALLEL) < _PARALLEL:
        return None

    is_along = np.array([abs(_units(points[j] - points) @ direction) > _PARALLEL for j in near.T]).T
    pairs = np.ones(is_along.sum()), (np.nonzero(is_along)[0], near[is_along])
    strand = connected_components(sparse.csr_array(pairs, (len(points),) * 2), directed=False)[1]
    rows = np.flatnonzero(is_along.all(axis=1))
    if len(np.unique(strand[rows])) <= _AROUND:
        return None
    steps = np.linalg.norm(points[near[rows, :2]] - points[rows, None], axis=2)
    points, strand = points[rows], np.unique(strand[rows], return_inverse=True)[1]
    if (across := _across(points, strand, direction)) is None:
        return None
    sides = _units(across)
    on_surface = np.median(abs(np.vecdot(sides, sides[:, :1])).min(axis=1)) > _PARALLEL
    if are_joined and on_surface:
        return None
    stretch = np.median(np.linalg.norm(across[:, -1], axis=1)) / np.median(steps) / _STEPS
    if stretch <= 1:
        return None
    direction = _levelled(direction, ways, points, strand)
    return Strands(direction, float(stretch), _STEPS / _GAP_STEPS, 2 if on_surface else 3)


def _units(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _across(points: np.ndarray, strand: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
    """From some points to the nearest other strands, if most have them at their sides."""
    found, count = [], min(_PROBES, len(points))
    for probe in outward(points)[np.arange(count) * len(points) // count]:
        offsets = points - points[probe]
        apart, along = np.linalg.norm(offsets, axis=1), offsets @ direction
        apart[(abs(along) >= _PARALLEL * apart) | (strand == strand[probe])] = np.inf
        nearest: list[np.ndarray] = []
        while len(nearest) < _AROUND and apart[other := apart.argmin()] < np.inf:
            nearest.append(offsets[other] - along[other] * direction)
            # The pieces of a broken strand are one.
            aside = offsets - np.outer(along, direction) - nearest[-1]
            is_same = np.vecdot(aside, aside) < (1 - _PARALLEL) ** 2 * (nearest[-1] @ nearest[-1])
            apart[is_same | (strand == strand[other])] = np.inf
        if len(nearest) == _AROUND:
            found.append(nearest)
    return np.array(found) if 2 * len(found) > count else None


def _levelled(
    direction: np.ndarray, ways: np.ndarray, points: np.ndarray, strand: np.ndarray
) -> np.ndarray:
    """The column that deviated strands follow, if any: a slight tilt, stretched, shears layers."""
    column = np.eye(1, len(direction), int(abs(direction).argmax()))[0]
    tilt, scatter = 1 - (direction @ column) ** 2, 1 - np.mean((ways @ direction) ** 2)

    def unevenness(way: np.ndarray) -> float:
        return float(np.std(np.bincount(strand, points @ way) / np.bincount(strand)))

    is_level = tilt <= max(scatter, 0) + 1e-12 or unevenness(column) < unevenness(direction)
    return column if is_level and abs(direction @ column) > _PARALLEL else direction
