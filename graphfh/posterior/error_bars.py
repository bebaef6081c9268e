"""The calibration of a fit's variance: a smooth factor, by place and by gap. It moves no mean."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.base.stored import Stored


@dataclass(frozen=True, eq=False)
class ErrorBars(Stored):
    """A point's gap is its distance through the space to the nearest label."""

    gap: np.ndarray  # of each site
    spacing: np.ndarray  # at each site, the gap up to which leave-one-out speaks
    usual: float  # the gap of a label that is left out
    knots: np.ndarray  # the gaps that blocks of held-out labels tested
    mse: np.ndarray  # at those, (knots, columns)
    factors: np.ndarray  # on the field's variance at those, (knots, columns)
    local: np.ndarray | None = None  # on the variance at each node, (nodes, columns)

    @classmethod
    def by_place_alone(cls, local: np.ndarray) -> Self:
        """For a fit whose gaps are not known."""
        none, zeros = local[:0], np.zeros(len(local))
        return cls(zeros, zeros + np.inf, np.inf, zeros[:0], none, none, local)

    def by_gap(self, gap: np.ndarray) -> np.ndarray:
        """The factor at these gaps, which is 1 at a label."""
        knots, factors = (
            np.r_[0, self.knots],
            np.pad(self.factors, [(1, 0), (0, 0)], constant_values=1),
        )
        return np.column_stack([np.interp(gap, knots, each) for each in factors.T])

    def error_at(self, gap: np.ndarray) -> np.ndarray:
        """The blocks' mean squared error at these gaps, of shape (rows, columns)."""
        logs = np.log(gap.clip(self.knots[0]))
        return np.column_stack([np.interp(logs, np.log(self.knots), each) for each in self.mse.T])

    def beyond(self, gap: np.ndarray, spacing: Any) -> np.ndarray:
        """From 0 at the largest gap tested to 1 at twice that, where nothing is known."""
        tested = np.maximum(spacing, self.knots.max(initial=0))
        return np.log2((gap / tested).clip(1, 2))

    def bounded(
        self, variance: np.ndarray, gap: np.ndarray, distance: np.ndarray, spacing: np.ndarray
    ) -> np.ndarray:
        """A variance at some distance from the nodes, where a cloud's own geometry only guesses it.

        A label's spacing away, it is from once to twice the error of the blocks, which had nodes.
        """
        if not len(self.knots):
            return variance
        error = self.error_at(gap)
        return variance.clip(error * (distance / spacing).clip(max=1)[:, None] ** 2, 2 * error)


def inward(local: np.ndarray, gap: np.ndarray, usual: float) -> np.ndarray:
    """The factor at a gap's edge, carried into it: far inside, only its root remains."""
    share = np.divide(2 * usual, gap, out=np.ones_like(gap), where=gap > 2 * usual)
    return local ** ((1 + share) / 2)[:, None]
