"""Stations that were fitted together, and the places near them that have no readings."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from graphfh.base.stored import Stored
from graphfh.engines import Covariance
from graphfh.model import Between
from graphfh.posterior.time.series import Series

# A station's own effect is drawn as a field whose range is this share of the other's.
_OWN_RANGE = 1e-6


@dataclass(frozen=True, eq=False)
class Patch(Stored):
    members: np.ndarray
    series: Series
    level: Between
    varying: Between
    usual: np.ndarray  # each station's mean variance
    volatility: np.ndarray  # at each of the series' times, scales the variance between stations
    means: np.ndarray  # of the linear columns but the time, at each station
    traits: np.ndarray  # the matrix that makes the drift's traits of those columns
    knows_noise: bool = False  # if so, the variances between stations hold none of it
    reach: float = np.inf  # further from every station than this, they tell nothing of a place
    spread: float = 0.0  # the variance there

    def extended(
        self,
        stations: np.ndarray,
        places: np.ndarray,
        which: np.ndarray,
        times: np.ndarray,
        columns: np.ndarray,
        around: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parts of an `Answer`, at rows whose places have no readings.

        `which` gives each row's place, and `around` the stations' means, variances and cycles at
        its time.
        """
        (mean, variance, cycle), level = around, self.series.coef[:, 0]
        steady, doubt = self.level.weights(stations, places)
        weights, more = self.varying.weights(stations, places)
        shares = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        traits = self.means @ self.traits
        slopes, covariance = self.varying.slopes(stations, traits)
        unlike = columns @ self.traits - (weights @ traits)[which]
        weights = weights[which] + unlike @ slopes
        total = (doubt + more)[which] + np.vecdot(unlike @ covariance, unlike)
        total *= np.interp(times, self.series.times, self.volatility, left=1, right=1)
        # Leaving out each station has counted the noise and the usual gaps, but no worse ones.
        total += np.vecdot(shares[which], variance - self.usual).clip(0)
        beyond = np.log2((cdist(places, stations).min(axis=1) / self.reach).clip(1, 2))
        total += beyond[which] * (self.spread - total).clip(0)
        noise = (shares @ self.series.field.noise)[which]
        total += self.knows_noise * noise
        values = (steady @ level)[which] + np.vecdot(weights, mean - level)
        found = np.array([values, total, noise, np.vecdot(weights, cycle)])
        return found, columns - (steady @ self.means)[which]

    def priors(self) -> tuple[Covariance, Covariance]:
        """Sums of Matérn terms that are about like those of the series and of the levels."""
        field = self.series.field
        noise, memory = float(np.median(field.noise)), 1 / np.median(field.rates)
        own = self.varying.scale * self.varying.nugget
        own = own if self.knows_noise else max(own - noise, own / 10)

        def of(between: Between, own: float, memory: float, noise: float) -> Covariance:
            lengths = between.length * np.array([1, _OWN_RANGE])
            terms = np.array([[between.scale + 1e-9 * noise, own], lengths, [memory] * 2, [1, 1]])
            return Covariance(terms, noise, (between.smooth, False))

        of_levels = self.level.scale * self.level.nugget
        return of(self.varying, own, memory, noise), of(self.level, of_levels, 1e100, 1e-9 * noise)
