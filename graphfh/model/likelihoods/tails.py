"""The sizes of residuals as a histogram, which adds exactly over batches and ranks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from graphfh.base.team import Team

_BINS_AN_OCTAVE, _OCTAVES = 32, 400
# The last is normal to the eye.
_DEGREES = np.array([3.0, 4, 6, 10, 20, 100])
_GROSS_SHARES = np.array([0, 0.001, 0.003, 0.01, 0.02, 0.04, 0.08, 0.16, 0.3])
# Gross errors are taken to start at so many standard deviations.
_GROSS = 4.0


@dataclass(frozen=True)
class Sizes:
    sizes: np.ndarray  # rising, and above 0
    counts: np.ndarray

    @classmethod
    def of(cls, residuals: Iterable[np.ndarray], team: Team) -> Self:
        """Residuals of exactly 0, as on a plateau, say nothing of the others' scale."""
        middle = _BINS_AN_OCTAVE * _OCTAVES
        counts = np.zeros(2 * middle + 1)
        for some in residuals:
            bins = np.rint(_BINS_AN_OCTAVE * np.log2(abs(some[some != 0]))).clip(-middle, middle)
            counts += np.bincount(bins.astype(int) + middle, minlength=len(counts))
        used = np.flatnonzero(counts := team.sum(counts))
        return cls(2 ** ((used - middle) / _BINS_AN_OCTAVE), counts[used])

    def quantile(self, p: float) -> float:
        total = np.cumsum(self.counts)
        return float(self.sizes[np.searchsorted(total, p * total[-1])]) if len(total) else 0.0

    def ordinary_std(self, reach: float = 3.0) -> float:
        """The root mean square of the sizes within `reach` times itself, from the median's up."""
        scale = self.quantile(0.5) / special.ndtri(0.75)
        while scale:
            kept = self.sizes <= reach * scale
            wider = np.sqrt(np.average(self.sizes[kept] ** 2, weights=self.counts[kept]))
            if wider <= scale:
                break
            scale = wider
        return float(scale)

    def student(self, std: float) -> tuple[float, float, int]:
        """The likeliest degrees of freedom and scale, beside so many gross errors of any size."""
        if not std:
            return float(_DEGREES[-1]), 0.0, 0
        sizes, nu = self.sizes / std, _DEGREES[:, None, None]
        scales = 2 ** np.linspace(-2, 1, 49)[:, None]
        # Densities of the sizes' logarithms. That of gross errors is flat, up to the largest.
        t = sizes / scales
        ordinary = (
            2 * t * (1 + t**2 / nu) ** (-(nu + 1) / 2) / (np.sqrt(nu) * special.beta(0.5, nu / 2))
        )
        gross = (sizes > _GROSS) / max(np.log(sizes[-1] / _GROSS), 1)
        scores = np.array(
            [np.log((1 - s) * ordinary + s * gross + 1e-300) @ self.counts for s in _GROSS_SHARES]
        )
        share, degrees, scale = np.unravel_index(scores.argmax(), scores.shape)
        is_gross = _GROSS_SHARES[share] * gross > ordinary[degrees, scale]
        return float(_DEGREES[degrees]), float(std * scales[scale, 0]), int(self.counts @ is_gross)
