"""A site's gap is its distance through the space to the nearest label.

Leave-one-out asks about sites next to a label. Blocks of held-out labels make larger gaps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfh.hashing import hash_rows

# The share of the labels that one set of blocks holds out. More would leave another survey.
_HELD = 0.25
# Distances on a lattice tie, but for the rounding of its coordinates.
_TIE = 1.02
# With fewer labels no block leaves enough to fit.
_FEWEST_LABELS = 30
# Leave-one-out serves until a blank's gap is the larger of the two this much more often than not.
_FURTHER = 0.2


@dataclass(frozen=True, eq=False)
class Gaps:
    links: sparse.csr_array  # the lengths of the edges between sites
    labelled: np.ndarray
    gap: np.ndarray  # of every site; infinite in a component with no label
    nearest: np.ndarray  # each site's nearest label, as a place in `labelled`
    adjacent: sparse.csr_array  # the distances between labels whose cells touch

    @classmethod
    def of(cls, links: sparse.csr_array, labelled: np.ndarray) -> Self:
        gap, _, source = dijkstra(links, indices=labelled, min_only=True, return_predecessors=True)
        nearest, edges, count = np.searchsorted(labelled, source), links.tocoo(), len(labelled)
        a, b = nearest[edges.row], nearest[edges.col]
        apart = (gap[edges.row] + edges.data + gap[edges.col])[a != b]
        pair, order = (a * count + b)[a != b], np.argsort(apart)
        pair, first = np.unique(pair[order], return_index=True)
        adjacent = sparse.csr_array((apart[order[first]], np.divmod(pair, count)), (count, count))
        return cls(links, labelled, gap, nearest, adjacent)

    @cached_property
    def left_out(self) -> np.ndarray:
        """Each label's gap when it alone is left out."""
        gap, entries = np.full(len(self.labelled), np.inf), self.adjacent.tocoo()
        np.minimum.at(gap, entries.row, entries.data)
        return gap

    @cached_property
    def blanks(self) -> np.ndarray:
        """The gaps of the unlabelled sites that any label reaches."""
        return self.gap[(self.gap > 0) & (self.gap < np.inf)]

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
        known = self.left_out[np.isfinite(self.left_out)]
        return float(np.median(known)) if len(known) else np.inf

    @property
    def can_hold_out(self) -> bool:
        return np.isfinite(self.left_out).sum() >= _FEWEST_LABELS

    @cached_property
    def exceed_left_out(self) -> bool:
        """Whether the blanks lie further from the labels than leave-one-out's points do."""
        if not (self.can_hold_out and len(self.blanks)):
            return False
        own = np.sort(self.left_out[np.isfinite(self.left_out)])
        further = np.mean(np.searchsorted(own, self.blanks / _TIE)) / len(own)
        nearer = 1 - np.mean(np.searchsorted(own, self.blanks * _TIE, side="right")) / len(own)
        luck = np.sqrt((1 / len(own) + 1 / len(self.blanks)) / 3)  # Mann and Whitney's
        return bool(further - nearer > _FURTHER + 2 * luck)

    def blocks(self, seed: int, reach: float) -> np.ndarray:
        """Each label's gap when balls of radii `reach`, `reach`/2, ... are held out; 0 if kept.

        Their centres have the lowest hashes, so the rows' order and their ranks do not matter.
        """
        order = self.labelled[np.argsort(hash_rows(self.labelled[:, None] + 0.0, seed))]
        around = dijkstra(self.links, indices=order[:5])[:, self.labelled]
        most = np.median(np.sort(around, axis=1)[:, int(_HELD / 2 * len(order))])
        reach = min(reach, most)
        radii = reach / 2.0 ** np.arange(int(np.clip(np.log2(reach / self.usual), 0, 8)) + 1)
        wanted, is_held = _HELD * len(order) / (len(radii) + 1), np.zeros(len(self.gap), bool)
        for radius in [*radii, 0.0]:
            taken, centres = 0, 1
            while taken < 0.7 * wanted and len(order):
                apart = dijkstra(self.links, indices=order[:centres], min_only=True, limit=radius)
                size, order = np.isfinite(apart[self.labelled]).sum(), order[centres:]
                if size <= 2 * _HELD * len(self.labelled):  # or it fell on a dense clump
                    is_held, taken = is_held | np.isfinite(apart), taken + size
                centres = int(np.clip((wanted - taken) * centres / size, 1, 8 * centres))
        kept = self.labelled[~is_held[self.labelled]]
        return dijkstra(self.links, indices=kept, min_only=True)[self.labelled]
