"""Each node's distance to the nearest label, and the labels' own spacing, across the ranks.

These are the quantities of `graphfh.fitting.gaps`, for a graph that no rank holds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from mpi_runner.partitioned.exchange import Spread, quantile, total
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.space import SpaceInParts

# Among labels at random, fewer blanks than this lie beyond the labels' spacing.
_RARE = 0.05


@dataclass(frozen=True, eq=False)
class Gaps:
    gap: np.ndarray  # of the own nodes; infinite in a component with no label
    nearest: np.ndarray  # the number of each one's nearest label, among the labels
    adjacent: Piece  # the labels, joined where their cells touch
    left_out: np.ndarray  # each own label's gap when it alone is left out
    usual: float  # the median of that
    deep: float  # the gap that one blank in twenty exceeds

    @classmethod
    def of(cls, space: SpaceInParts, seen: np.ndarray) -> Self:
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
        left_out = np.full(len(seen), np.inf)
        np.minimum.at(left_out, label, route.send(apart))
        entries = np.ones(len(label), bool), (label, route.send(others[ends]))
        adjacent = sparse.csr_array(entries, (labels.count, labels.size)).astype(float)
        known, is_blank = np.isfinite(left_out), (gap > 0) & (gap < np.inf)
        usual = quantile(team, left_out[known], space.keys[seen[known]], 0.5)
        deep = quantile(team, gap[is_blank], space.keys[is_blank], 0.95)
        return cls(gap, nearest, Piece.of_rows(labels, adjacent), left_out, usual, deep)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        """The mean over each label and those adjacent to it: a step of a random walk."""
        adjacent = self.adjacent
        sums = adjacent.weights @ adjacent.with_ghosts(values)
        sums += values
        sums /= (1 + adjacent.degrees).reshape(-1, *[1] * (values.ndim - 1))
        return sums

    def at_nodes(self, of_labels: np.ndarray) -> np.ndarray:
        """Each node takes its nearest label's value."""
        wanted, again = np.unique(self.nearest.clip(0), return_inverse=True)
        return self.adjacent.spread.fetcher(wanted)(of_labels)[again]

    @cached_property
    def spacing(self) -> np.ndarray:
        """At each node, the gap up to which leave-one-out speaks."""
        known = np.where(np.isfinite(self.left_out), self.left_out, self.usual)
        return self.at_nodes(2 * (self @ known))

    @property
    def is_blank(self) -> np.ndarray:
        return (self.gap > 0) & (self.gap < np.inf)

    @property
    def has_holes(self) -> bool:
        """Whether blanks lie beyond the labels' spacing: a few far, or many a little."""
        team, beyond = self.adjacent.team, self.gap[self.is_blank] / self.spacing[self.is_blank]
        return bool(
            total(team, beyond > 2) or total(team, beyond > 1) > _RARE * total(team, len(beyond))
        )

    @cached_property
    def neighboured(self) -> int:
        """The labels that share their component with another."""
        return int(total(self.adjacent.team, np.isfinite(self.left_out)))
