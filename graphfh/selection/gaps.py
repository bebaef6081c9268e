"""A site's gap is its distance through the space to the nearest label.

Leave-one-out asks about sites next to a label. Blocks of held-out labels make larger gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfh.base.hashing import hash_rows
from graphfh.base.indices import narrow
from graphfh.base.team import ALONE, Team

# The share of the labels that one set of blocks holds out. More would leave another survey.
HELD = 0.25
# Distances on a lattice tie, but for the rounding of its coordinates.
_TIE = 1.02
# With fewer labels no block leaves enough to fit.
_FEWEST_LABELS = 30
# Leave-one-out serves until a blank's gap is the larger of the two this much more often than not.
_FURTHER = 0.2
# Or until this share of the region is twice as far from a label as nearly all labels are.
_IN_HOLES = 0.02


@dataclass(frozen=True, eq=False)
class Gaps:
    links: sparse.csr_array  # the lengths of the edges between sites
    labelled: np.ndarray
    gap: np.ndarray  # of every site; infinite in a component with no label
    nearest: np.ndarray  # each site's nearest label, as a place in `labelled`
    adjacent: sparse.csr_array  # the distances between labels whose cells touch
    region: Callable[[], np.ndarray]  # the gaps of points all over the region that the labels span

    @classmethod
    def of(
        cls,
        links: sparse.csr_array,
        labelled: np.ndarray,
        region: Callable[[], np.ndarray] = lambda: np.empty(0),
    ) -> Self:
        gap, _, source = dijkstra(links, indices=labelled, min_only=True, return_predecessors=True)
        nearest, edges, count = np.searchsorted(labelled, source), links.tocoo(), len(labelled)
        a, b = nearest[edges.row], nearest[edges.col]
        apart = (gap[edges.row] + edges.data + gap[edges.col])[a != b]
        pair, order = (a * count + b)[a != b], np.argsort(apart)
        pair, first = np.unique(pair[order], return_index=True)
        adjacent = sparse.csr_array((apart[order[first]], np.divmod(pair, count)), (count, count))
        return cls(links, labelled, gap, nearest, adjacent, cache(region))

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each label's gap when it alone is left out."""
        gap, entries = np.full(len(self.labelled), np.inf), self.adjacent.tocoo()
        np.minimum.at(gap, entries.row, entries.data)
        return gap

    @cached_property
    def spread(self) -> np.ndarray:
        """The gaps of the labels that are left out, in order, where those are finite."""
        return np.sort(self.left_out[np.isfinite(self.left_out)])

    @property
    def holders(self) -> Team:
        """As `Span.holders`."""
        return ALONE

    @property
    def numbers(self) -> np.ndarray:
        """The places of this member's labels among all."""
        return np.arange(len(self.labelled))

    def at_sites(self, of_labels: np.ndarray) -> np.ndarray:
        """Each site takes the value of its nearest label."""
        return of_labels[self.nearest]

    @property
    def is_blank(self) -> np.ndarray:
        """The unlabelled sites that any label reaches."""
        return (self.gap > 0) & (self.gap < np.inf)

    @cached_property
    def asks_blanks(self) -> bool:
        """Whether the unlabelled sites show where predictions will be asked for."""
        return int(self.is_blank.sum()) >= _FEWEST_LABELS or not len(self.region())

    @cached_property
    def asked(self) -> np.ndarray:
        """The gaps to expect: the blanks', or else half the region's and half the labels' own."""
        if self.asks_blanks:
            return self.gap[self.is_blank]
        if not len(own := self.spread):
            return self.region()
        return np.r_[self.region(), np.quantile(own, np.linspace(0, 1, len(self.region())))]

    @property
    def has_holes(self) -> bool:
        """Whether any point to predict may lie well beyond the labels' spacing."""
        is_far = self.is_blank & (self.gap > 2 * self.at_sites(self.spacing))
        return self.exceed_left_out or bool(self.holders.sum(is_far.any()))

    @cached_property
    def walk(self) -> sparse.csr_array:
        """The mean over each label and those adjacent to it."""
        steps = (self.adjacent > 0) + sparse.eye_array(len(self.labelled))
        return sparse.csr_array(sparse.diags_array(1 / steps.sum(axis=1)) @ steps)

    @cached_property
    def spacing(self) -> np.ndarray:
        """Around each label, the gap up to which leave-one-out speaks: twice its usual one."""
        return 2 * (self.walk @ np.where(np.isfinite(self.left_out), self.left_out, self.usual))

    @cached_property
    def usual(self) -> float:
        """The median gap of a label that is left out."""
        return float(np.median(self.spread)) if len(self.spread) else np.inf

    @property
    def can_hold_out(self) -> bool:
        return len(self.spread) >= _FEWEST_LABELS

    @cached_property
    def exceed_left_out(self) -> bool:
        """Whether the points to predict lie further from the labels than leave-one-out's do."""
        if not self.can_hold_out:
            return False
        asked, own = self.asked, self.spread
        if not self.asks_blanks:
            return bool(np.mean(self.region() > 2 * np.quantile(own, 0.9)) > _IN_HOLES)
        if not len(asked):
            return False
        further = np.mean(np.searchsorted(own, asked / _TIE)) / len(own)
        nearer = 1 - np.mean(np.searchsorted(own, asked * _TIE, side="right")) / len(own)
        luck = np.sqrt((1 / len(own) + 1 / len(asked)) / 3)  # Mann and Whitney's
        return bool(further - nearer > _FURTHER + 2 * luck)

    def labels_within(self, radius: float) -> float:
        """The usual number of labels so near to one, with itself."""
        some = self.labelled[:: 1 + len(self.labelled) // 10]
        apart = dijkstra(self.links, indices=some, limit=radius)[:, self.labelled]
        return float(np.median(np.isfinite(apart).sum(axis=1)))

    def blocks(self, seed: int, reach: float, at_blanks: bool) -> np.ndarray:
        """Each label's gap when blocks of depths `reach`, `reach`/2, ... are held out; 0 if kept.

        Blocks `at_blanks` widen the real gaps, so the labels lie to one side as they do there.
        The centres have the lowest hashes, so rows' order and ranks do not matter.
        """
        order = np.flatnonzero(self.is_blank) if at_blanks else self.labelled
        order = order[np.argsort(hash_rows(order[:, None] + 0.0, seed))]
        count, is_held = len(self.labelled), np.zeros(len(self.labelled), dtype=bool)
        some = self.labelled[self.nearest[order[:5]]]
        around = np.sort(dijkstra(self.links, indices=some)[:, self.labelled], axis=1)
        reach = min(reach, np.median(around[:, int(HELD / 2 * count)]))
        depths = reach / 2.0 ** np.arange(int(np.clip(np.log2(reach / self.usual), 0, 8)) + 1)
        wanted = HELD * count / (len(depths) + 1)
        for depth in [*depths, 0.0]:
            taken, centres = 0, 1
            while taken < 0.7 * wanted and len(order):
                inside, order = self._within(order[:centres], depth), order[centres:]
                if (size := inside.sum()) <= 2 * HELD * count:  # or it fell on a dense clump
                    is_held, taken = is_held | inside, taken + size
                centres = int(np.clip((wanted - taken) * centres / max(size, 1), 1, 8 * centres))
        return dijkstra(self.links, indices=self.labelled[~is_held], min_only=True)[self.labelled]

    def _within(self, centres: np.ndarray, depth: float) -> np.ndarray:
        """The labels that are at most `depth` further from a centre than its nearest label is."""
        size, start = len(self.gap), 2 * self.gap[centres].max() + self.usual
        # One search serves all, from a new site whose edges make up for the centres' own gaps.
        lengths = np.r_[self.links.data, start - self.gap[centres]]
        ends = np.r_[self.links.indices, centres], np.r_[self.links.indptr, len(lengths)]
        graph = narrow(sparse.csr_array((lengths, *ends), (size + 1, size + 1)))
        limit = start + depth + (_TIE - 1) * self.usual
        return np.isfinite(dijkstra(graph, indices=size, limit=limit)[self.labelled])
