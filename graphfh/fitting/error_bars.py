"""How a fit's error grows with the gap, as blocks of held-out labels showed it."""

from dataclasses import dataclass

import numpy as np

from graphfh.stored import Stored


@dataclass(frozen=True, eq=False)
class GapErrors(Stored):
    """Within the labels' spacing the posterior holds; from twice as far on, these errors do."""

    bounds: np.ndarray  # the least and the greatest of the labels, less the level: (2, columns)
    knots: np.ndarray  # the gaps that were tested
    mse: np.ndarray  # (knots, columns)
    gap: np.ndarray | None = None  # of each site; None where a footprint gives these two
    spacing: np.ndarray | None = None
    overshoot: float = 0.05  # of the labels' range, that a prediction in a gap may go beyond it
    unknown: float = 3.0  # at so many times the largest gap tested, nothing is known

    def bounded(self, field: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """`depth` goes from 0 to 1 as the gap goes from one spacing to two."""
        margin = self.overshoot * np.ptp(self.bounds, axis=0) / depth[:, None]
        return np.clip(field, self.bounds[0] - margin, self.bounds[1] + margin)

    def beyond(self, gap: np.ndarray, spacing: np.ndarray) -> np.ndarray:
        """From 0 at the largest gap tested to 1 where nothing is known."""
        tested = np.maximum(spacing, self.knots.max(initial=0))
        return np.clip(np.log(gap / tested) / np.log(self.unknown), 0, 1)

    def variance(
        self, gap: np.ndarray, beyond: np.ndarray, near: np.ndarray, most: np.ndarray
    ) -> np.ndarray:
        """`near` stands in if no gap was tested, and `most` is the error where nothing is known."""
        if len(self.knots):
            near = np.column_stack([np.interp(gap, self.knots, each) for each in self.mse.T])
        return near ** (1 - beyond[:, None]) * np.maximum(near, most) ** beyond[:, None]
