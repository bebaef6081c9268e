"""Each node's distance to the nearest label, and the labels' own spacing, across the ranks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.team import Team
from graphfh.selection import Gaps
from mpi_runner.partitioned.directory import ordinals
from mpi_runner.partitioned.exchange import Spread, sample
from mpi_runner.partitioned.piece import Piece


@dataclass(frozen=True, eq=False)
class GapsInParts(Gaps):
    """Of the rank's own nodes and labels. `nearest` counts the labels of all ranks."""

    adjacent: Piece  # the labels, joined where their cells touch
    space: Any
    alone: np.ndarray  # each label's gap when it alone is left out

    @classmethod
    def around(cls, space: Any, seen: np.ndarray) -> Self:
        piece, lengths, team = space.piece, space.lengths, space.piece.team
        labels = Spread.of(team, len(seen))
        names = np.full(piece.spread.count, -1, labels.dtype)
        names[seen] = labels.own
        gap, nearest = piece.nearest(lengths, names)
        ends, sources = piece.weights.indices, piece.sources
        across = np.flatnonzero(nearest[sources] != (others := piece.with_ghosts(nearest))[ends])
        ends, sources = ends[across], sources[across]
        apart = gap[sources] + lengths[across] + piece.with_ghosts(gap)[ends]
        route, label = labels.route(nearest[sources])
        alone = np.full(len(seen), np.inf)
        np.minimum.at(alone, label, route.send(apart))
        entries = np.ones(len(label), bool), (label, route.send(others[ends]))
        adjacent = sparse.csr_array(entries, (labels.count, labels.size)).astype(float)
        cells = Piece.of_rows(labels, adjacent)
        return cls(None, seen, gap, nearest, cells, lambda: np.empty(0), space, alone)

    @property
    def holders(self) -> Team:
        return self.adjacent.team

    @cached_property
    def numbers(self) -> np.ndarray:
        return ordinals(self.adjacent.team, self.space.ordinals[self.labelled])

    @cached_property
    def left_out(self) -> np.ndarray:
        return self.alone

    @cached_property
    def spread(self) -> np.ndarray:
        is_known = np.isfinite(self.alone)
        keys = self.space.keys[self.labelled[is_known]]
        return np.sort(sample(self.adjacent.team, self.alone[is_known], keys))

    @cached_property
    def asked(self) -> np.ndarray:
        return sample(self.adjacent.team, self.gap[self.is_blank], self.space.keys[self.is_blank])

    @cached_property
    def walk(self) -> Any:
        return _Walk(self.adjacent)

    def at_sites(self, of_labels: np.ndarray) -> np.ndarray:
        return self.adjacent.spread.fetcher(self.nearest.clip(0))(of_labels)


@dataclass(frozen=True)
class _Walk:
    adjacent: Piece

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        sums = self.adjacent.weights @ self.adjacent.with_ghosts(values)
        sums += values
        sums /= (1 + self.adjacent.degrees).reshape(-1, *[1] * (values.ndim - 1))
        return sums
