"""Directions, in degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import Likelihood


@dataclass(frozen=True)
class Circular(Likelihood):
    """The normal law, wrapped around the circle. Its field is the angle of a field of vectors.

    A quantile is counted from the direction opposite to the mean, so an interval runs clockwise
    from its lower end to its upper, through 0 if need be.
    """

    name = "circular"
    is_linear = False
    is_one_pass = False

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := abs(y) > 360).any():
            problem = f"{name} is {y[bad][0]:g}, but 'circular' needs degrees from -360 to 360"
            refuse(bad, f"{problem}: if it marks a calm or a gap, leave the row out")

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return field % 360

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return (field + error) % 360

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        error = super().quantile(p, 0 * field, variance, noise)
        # No law on the circle is wider than the uniform one.
        return (field + error.clip(-360 * abs(p - 0.5), 360 * abs(p - 0.5))) % 360

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        error = self.residual(y, field)
        normal = super().above(abs(error), 0 * field, variance, noise)
        tail = np.minimum(normal, 0.5 - abs(error) / 360)
        return np.where(error > 0, tail, 1 - tail)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        return [end % 360 for end in super().around(mean, error, coverage)]

    def residual(self, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return (y - mean + 180) % 360 - 180

    def summands(self, mean: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.radians(mean))

    def averaged(self, summands: np.ndarray) -> np.ndarray:
        return np.degrees(np.angle(summands)) % 360
