"""Directions, as the angle of a field of vectors. That may wind, as around a cyclone."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh.model import Batch, Circular
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.prediction import Prediction

# That of the uniform law, in square degrees.
_WIDEST = 360**2 / 12


@dataclass(frozen=True, eq=False)
class Directions(Posterior):
    """Two fits of the unit vectors: along the `axis` on which they vary most, and across it.

    As a posterior of its own it has the first's field, which gives the errors their correlations.
    Its slopes are in degrees, at the mean vector.
    """

    parts: tuple[Posterior, ...] = ()
    axis: Any = None  # in radians, for each target

    @classmethod
    def of(cls, along: Posterior, across: Posterior, axis: np.ndarray) -> Self:
        mean = along.level + 1j * across.level
        # Directions that point all ways have no mean that a covariate could turn.
        turn = np.degrees(1.0) * mean.conj() * (abs(mean) ** 2).clip(0.01) ** -1
        count = min(len(along.slopes), len(across.slopes))
        slopes = 0 * along.slopes
        slopes[:count] = (turn * (along.slopes[:count] + 1j * across.slopes[:count])).imag
        targets = [
            replace(
                target,
                likelihood=Circular(),
                slope_std=factor * target.slope_std,
                slope_root=None if target.slope_root is None else factor * target.slope_root,
            )
            for target, factor in zip(along.targets, abs(turn), strict=True)
        ]
        level = np.degrees(np.angle(mean) + axis) % 360
        own: dict[str, Any] = vars(along) | {"slopes": slopes, "level": level, "targets": targets}
        return cls(**own, parts=(along, across), axis=axis)

    def _degrees(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.degrees(np.arctan2(across, along) + self.axis)

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        found: list[Any] = [part.linked(batch, with_std, blank_far) for part in self.parts]
        along, across = found
        angles = replace(along, values=self._degrees(along.values, across.values))
        if not with_std:
            return angles
        # A wrapped normal law of variance σ² has a mean vector of squared length exp(−σ²).
        total = along.std**2 + across.std**2 + 1e-300
        variance = np.log1p(total / (along.values**2 + across.values**2 + 1e-100))
        variance = np.minimum(np.degrees(1.0) ** 2 * variance, _WIDEST)
        noise = variance * (along.noise + across.noise) / total
        of_slopes = variance * (along.of_slopes + across.of_slopes) / total
        return replace(angles, std=np.sqrt(variance), noise=noise, of_slopes=of_slopes)

    def at_rows(self, batch: Batch) -> np.ndarray:
        return self._degrees(*(part.at_rows(batch) for part in self.parts))

    def held_out(self, batch: Batch) -> np.ndarray:
        return self._degrees(*(part.held_out(batch) for part in self.parts))

    def gradient(self, space: Any, rows: Batch) -> np.ndarray:
        x, y = (part.at_rows(rows.located(space))[:, None] for part in self.parts)
        dx, dy = (part.gradient(space, rows) for part in self.parts)
        return np.degrees((x * dy - y * dx) / (x**2 + y**2))
