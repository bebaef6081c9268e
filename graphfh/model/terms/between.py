"""The prior between stations, by which their levels and series reach one another and new places."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from graphfh.base.stored import Stored


def matern(distance: np.ndarray, smooth: bool) -> np.ndarray:
    """Of smoothness 3/2, or else 1/2."""
    return (1 + distance) * np.exp(-distance) if smooth else np.exp(-distance)


@dataclass(frozen=True, eq=False)
class Between(Stored):
    """A free mean, a Matérn field on the stations' positions, and an effect of each one's own.

    With `drift`, the stations' traits, such as their elevations, have random slopes too.
    """

    length: float
    smooth: bool
    nugget: float  # the variance of a station's own effect, in that of the field
    scale: float  # the field's variance, from leaving out each station in turn
    drift: float = 0.0  # the variance of a slope, in that of the field

    def _inverse(self, stations: np.ndarray) -> np.ndarray:
        n = len(stations)
        K = np.ones((n + 1, n + 1))
        K[:n, :n] = matern(cdist(stations, stations) / self.length, self.smooth)
        K[np.diag_indices(n + 1)] = np.r_[np.full(n, 1 + self.nugget), 0]
        return np.linalg.inv(K)

    def precision(self, stations: np.ndarray) -> np.ndarray:
        """In units of 1/`scale`, and with no drift. It leaves the mean free."""
        return self._inverse(stations)[:-1, :-1]

    def slopes(self, stations: np.ndarray, traits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that gives the drift's slopes from values; and their covariance."""
        weighed = traits.T @ self.precision(stations)
        covariance = self.drift * np.linalg.inv(
            np.eye(len(weighed)) + self.drift * weighed @ traits
        )
        return covariance @ weighed, self.scale * covariance

    def left_out(self, stations: np.ndarray, traits: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each station's values less their kriging from the others."""
        precision = self.precision(stations)
        precision = precision - precision @ traits @ self.slopes(stations, traits)[0]
        return precision @ values / precision.diagonal()[:, None] if len(values) > 1 else values

    def weights(self, stations: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of shape (places, stations); and each place's variance. Neither holds the drift."""
        n = len(stations)
        k = np.ones((len(places), n + 1))
        k[:, :n] = matern(cdist(places, stations) / self.length, self.smooth)
        weights = k @ self._inverse(stations)
        return weights[:, :n], self.scale * (1 + self.nugget - np.vecdot(weights, k))
