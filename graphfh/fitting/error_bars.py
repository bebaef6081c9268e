"""How a fit's error grows with the gap, as blocks of held-out labels showed it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.base.stored import Stored


@dataclass(frozen=True, eq=False)
class GapErrors(Stored):
    """Within the labels' spacing the posterior holds; from twice as far on, these errors do.

    The methods take the gaps of points beyond that spacing, and the spacing at each.
    """

    bounds: np.ndarray  # the least and the greatest of the labels, less the level: (2, columns)
    knots: np.ndarray  # the gaps that were tested
    mse: np.ndarray  # (knots, columns), where the noise is at its mean
    gap: np.ndarray | None = None  # of each site; None where a footprint gives these two
    spacing: np.ndarray | None = None
    usual: float = 0.0  # the gap of a label that is left out
    overshoot: float = 0.05  # of the labels' range, by which a prediction may go beyond it
    unknown: float = 2.0  # at so many times the largest gap tested, nothing is known
    caution: float = 0.5  # added to the variance where blocks are few, and may miss the worst place

    def bounded(self, field: np.ndarray, gap: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """A smooth fit carries its slopes on into a gap, to values that were never seen."""
        margin = self.overshoot * np.ptp(self.bounds, axis=0) / _depth(gap, spacing)
        return np.clip(field, self.bounds[0] - margin, self.bounds[1] + margin)

    def beyond(self, gap: np.ndarray, spacing: Any) -> np.ndarray:
        """From 0 at the largest gap tested to 1 where nothing is known."""
        tested = np.maximum(spacing, self.knots.max(initial=0))
        return np.clip(np.log(gap / tested) / np.log(self.unknown), 0, 1)

    def expected(self, gap: np.ndarray, spacing: Any, own: Any, local: Any, most: Any) -> Any:
        """The squared error. `own` is the posterior's word, and `most` that of knowing nothing."""
        error = own
        if len(self.knots):
            error = np.column_stack([np.interp(gap, self.knots, each) for each in self.mse.T])
            error = error * inward(local, gap, self.usual)
        beyond = self.beyond(gap, spacing)[:, None]
        return error ** (1 - beyond) * np.maximum(error, most) ** beyond

    def variance(self, gap: np.ndarray, spacing: Any, own: Any, local: Any, most: Any) -> Any:
        tested = (1 + self._margin(gap, spacing)) * self.expected(gap, spacing, own, local, most)
        return own + _depth(gap, spacing) * (tested - own)

    def cautious(self, gap: np.ndarray, spacing: Any) -> np.ndarray:
        """The factor that `variance` puts on an error which the blocks showed not to grow."""
        return 1 + _depth(gap, spacing) * self._margin(gap, spacing)

    def _margin(self, gap: np.ndarray, spacing: Any) -> np.ndarray:
        """Blocks that reach a gap grow fewer as its square, and their mean as much less sure."""
        tested = np.maximum(spacing, self.knots.max(initial=0))
        return self.caution * np.minimum(gap / tested, 1)[:, None]


def inward(local: np.ndarray, gap: np.ndarray, usual: float) -> np.ndarray:
    """The noise factor at a gap's edge, carried into it: far inside, only its root remains."""
    return local ** (0.5 + 0.5 * np.minimum(2 * usual / gap, 1))[:, None]


def _depth(gap: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return np.minimum(gap / spacing - 1, 1)[:, None]
