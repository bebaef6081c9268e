"""Days, weeks, years and other cycles: a shape that all places share, and each station's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphfh.base.stored import Stored


@dataclass(frozen=True, eq=False)
class Cycle(Stored):
    """Harmonics, each with the share of its fitted size that held-out turns bear out."""

    periods: tuple[float, ...] = ()
    frequencies: tuple[float, ...] = ()
    common: tuple[float, ...] = ()  # the share for the mean of the series
    own: tuple[float, ...] = ()  # and for each one's departure from that

    def design(self, times: np.ndarray) -> np.ndarray:
        """1, the cosines and the sines, of shape (terms, times)."""
        phases = 2 * np.pi * (np.outer(self.frequencies, times) % 1)
        return np.vstack([np.ones(len(times)), np.cos(phases), np.sin(phases)])

    def fit(self, series: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The coefficients of each series, by ridge regression that keeps those shares."""
        gram, sums = design @ design.T, series @ design.T

        def ridge(right: np.ndarray, shares: Sequence[float]) -> np.ndarray:
            penalty = design.shape[1] / 2 * (1 / np.clip(shares, 1e-9, 0.999) - 1)
            return np.linalg.solve(gram + np.diag(np.r_[0, penalty, penalty]), right.T).T

        mean = sums.mean(axis=0)
        return ridge(mean, self.common) + ridge(sums - mean, self.own)

    def residual(self, series: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With these harmonics taken out whole, so that no remnant passes for another cycle."""
        whole, design = (1.0,) * len(self.frequencies), self.design(times)
        return series - replace(self, common=whole, own=whole).fit(series, design) @ design
