"""Validation by blocks, whose held-out labels lie as far from the rest as the points to predict."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil
from typing import Self

import numpy as np

from graphfh.base.team import ALONE, Team
from graphfh.model import Sums
from graphfh.selection.gaps import HELD, Gaps

# The sets of blocks times the sites. Calibration has twice as many sets.
_SITE_SOLVES, _FEWEST_SETS, _MOST_SETS = 15_000, 2, 8
# Where there are no large gaps, so many held-out labels are enough for the few points that lie far.
# Where each set takes a solve on many sites, fewer must do: their product is limited.
_LEAST_HELD, _ENOUGH_HELD, _HELD_TIMES_SITES = 1000, 5000, 5e7
# For points that are yet unknown, blocks reach at least so many times as far as leave-one-out does,
# and this share of a surface's width.
_LEAST_REACH, _WIDTHS = 16, 1 / 8
# An error at one size of gap rests on at least so many held-out labels.
_FEWEST_HELD = 30


class Blocks:
    """Sets of blocks of labels. The rows of a site count as one label, so any can be held out."""

    def __init__(self, sums: Sums, seed: int) -> None:
        span = sums.span
        self.gaps = Gaps.of(span.links, sums.seen, lambda: span.region_gaps(sums.seen))
        self.count = int(np.clip(_SITE_SOLVES // len(span), _FEWEST_SETS, _MOST_SETS))
        self.seed = seed
        self.held = cache(self._held)

    def _held(self, number: int) -> np.ndarray:
        """Each label's gap when one set of blocks is held out; 0 if it is kept."""
        gaps = self.gaps
        reach = np.quantile(gaps.asked, 0.99) if len(gaps.asked) else 0.0
        if not gaps.exceed_left_out or (number >= self.count and not gaps.asks_blanks):
            reach = max(
                reach, gaps.usual * max(_LEAST_REACH, _WIDTHS * np.sqrt(len(gaps.labelled)))
            )
        # The edges of the gaps are too few places to choose a model by, but they check its errors.
        at_blanks = gaps.exceed_left_out and gaps.asks_blanks and number >= self.count
        return gaps.blocks(self.seed + number, reach, at_blanks)

    @property
    def for_calibration(self) -> range:
        """The numbers of the sets that check the error bars."""
        if self.gaps.exceed_left_out:
            return range(2 * self.count)
        held = np.clip(_HELD_TIMES_SITES / len(self.gaps.gap), _LEAST_HELD, _ENOUGH_HELD)
        return range(min(2 * self.count, ceil(held / (HELD * len(self.gaps.labelled)))))

    @cached_property
    def independent(self) -> float:
        """About how many blocks are held out: the labels within a gap's width err together."""
        gaps = self.gaps
        together = gaps.labels_within(float(np.quantile(gaps.asked, 0.95)))
        return max(len(gaps.labelled) * min(self.count * HELD, 1) / together, _FEWEST_HELD)


@dataclass(frozen=True)
class GapClasses:
    """Held-out labels in classes of like gaps, which grow in steps of √2."""

    member: np.ndarray  # each label's class
    shares: np.ndarray  # each label's weight in its class
    gaps: np.ndarray  # the mean of each class
    holders: Team = ALONE  # of the labels

    @classmethod
    def of(cls, gap: np.ndarray, votes: np.ndarray, usual: float) -> Self:
        steps = np.floor(2 * np.log2(gap / usual) + 0.25)
        step_of, counts = np.unique(steps, return_inverse=True, return_counts=True)[1:]
        class_of, number, held = np.empty(len(counts), int), 0, 0
        for step, (count, left) in enumerate(zip(counts, counts[::-1].cumsum()[::-1], strict=True)):
            if min(held, left) >= _FEWEST_HELD:
                number += 1
                held = 0
            class_of[step] = number
            held += count
        member = class_of[step_of]
        shares = votes / np.bincount(member, votes)[member]
        return cls(member, shares, np.bincount(member, shares * gap))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Over each class, of values of the shape (labels, columns)."""
        sums = [np.bincount(self.member, self.shares * each, len(self.gaps)) for each in values.T]
        return self.holders.sum(np.column_stack(sums))

    def like(self, gaps: np.ndarray) -> np.ndarray:
        """The weights on the classes that imitate some gaps."""
        return np.array(
            [
                np.interp(np.log(gaps.clip(self.gaps[0])), np.log(self.gaps), each).mean()
                for each in np.eye(len(self.gaps))
            ]
        )
