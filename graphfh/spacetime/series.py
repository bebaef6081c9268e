"""The filled series of a patch of stations, with their error bars, at any times."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from graphfh.base.stored import Stored
from graphfh.spacetime.chains import Chains, bridge
from graphfh.spacetime.cycles import Cycles
from graphfh.spacetime.field import Field, moments
from graphfh.spacetime.grid import Grid
from graphfh.spacetime.places import Kernels
from graphfh.spacetime.settings import StationSettings

# Of learning the covariances from a filling, and filling again. More gain under 1 %.
_ROUNDS = 6
# A station's recent roughness is a mean over about so many steps on each side.
_RECENT = 5


@dataclass(frozen=True)
class Calibration:
    factors: tuple[float, ...] = (0.7, 0.3, 0.7, 0.3, 1.0)  # of the variance's terms
    between: float = 1.0


@dataclass(frozen=True, eq=False)
class Series(Stored):
    """Arrays are (stations, times). Before `calibrated`, `variance` has terms on a first axis."""

    times: np.ndarray
    cycles: Cycles
    coef: np.ndarray  # of the level and the cycles
    field: Field
    departure: np.ndarray
    variance: np.ndarray  # of a new reading
    between: float = 1.0  # multiplies the odds of ignorance between the times, and beyond them

    @classmethod
    def learnt(
        cls, grid: Grid, kernels: Kernels, cycles: Cycles, settings: StationSettings
    ) -> Self:
        """By expectation and maximisation, with correlations that lean toward the geometry's."""
        shrink, pooling, noise, lag = (
            settings.shrink,
            settings.pooling,
            settings.noise,
            settings.lag,
        )
        assert shrink and noise and lag and pooling is not None
        design, filled, seen = cycles.design(grid.times), grid.sketch(), grid.seen
        floor, fitted = 1e-20 * np.mean(grid.y**2) + 1e-100, filled
        for number in range(_ROUNDS + 1):
            mean = cycles.fit(filled, design) @ design
            C, G, time = moments(filled - mean, grid, lag, floor)
            quick = G if lag == 1 else moments(filled - mean, grid, 1, floor)[1]
            if number in (0, _ROUNDS // 2):
                slow_prior, quick_prior = kernels.likeliest(C), kernels.likeliest(G)
            C = _shrunk(C, slow_prior, shrink)
            G, quick = (_shrunk(each, quick_prior, shrink) for each in (G, quick))
            field = Field.of(C, G, time, noise / np.linalg.inv(quick).diagonal())
            tolerance = 2e-3 if number == _ROUNDS else 1e-2
            pooled = field.pooled(pooling, time, C)
            fitted = mean + pooled.smooth(grid, grid.y - mean, fitted - mean, tolerance)
            filled = np.where(seen, grid.y, fitted)
        coef = cycles.fit(filled, design)
        departure = fitted - coef @ design
        terms = _variance_terms(field, grid, _roughness(grid, grid.y - coef @ design))
        return cls(grid.times, cycles, coef, field, departure, terms)

    def calibrated(self, calibration: Calibration) -> Self:
        """With the terms summed. Single precision halves a model, and is far below the noise."""
        variance = np.tensordot(calibration.factors, self.variance, 1) / self.field.noise[:, None]
        departure = self.departure / np.sqrt(self.field.noise)[:, None]
        small = {"variance": variance.astype(np.float32), "departure": departure.astype(np.float32)}
        return replace(self, between=calibration.between, **small)

    @cached_property
    def _loadings(self) -> np.ndarray:
        return self.field.loadings

    @cached_property
    def _lasting(self) -> np.ndarray:
        """Each mode's variance far from the record, whose mean holds part of a slow one."""
        share = np.minimum(2 / (self.field.rates * np.ptp(self.times)), 0.5)
        return (1 + share) / (1 - share)

    def _stored(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = self.field.noise[:, None]
        return self.departure[:, columns] * np.sqrt(unit), self.variance[:, columns] * unit

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of a new reading."""
        last = np.searchsorted(self.times, times, "right") - 1
        departure, variance = self._stored(last.clip(0))
        if (off := self.times[last] != times).any():
            departure[:, off], variance[:, off] = self._bridged(times[off], last[off])
        return self.coef @ self.cycles.design(times) + departure, variance

    def _bridged(self, times: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Between the record's times, or beyond them, each mode fades at its own rate."""
        ends = np.r_[-np.inf, self.times, np.inf]
        a, b, unknown = bridge(self.field.rates, times - ends[last + 1], ends[last + 2] - times)
        left, right = last.clip(0), np.minimum(last + 1, len(self.times) - 1)
        (before, near), (after, other) = self._stored(left), self._stored(right)
        modes, squares = self.field.modes.T, self._loadings**2
        departure = self._loadings @ (a * (modes @ before) + b * (modes @ after))
        near += (other - near) * (np.interp(times, self.times, np.arange(len(self.times))) - left)
        odds = self.between * (squares @ unknown)
        ignorance = odds / (odds + squares @ (1 - unknown))
        far = squares @ (1 + unknown * (self._lasting[:, None] - 1)) + self.field.noise[:, None]
        return departure, near + ignorance * (far - near).clip(0)


def _shrunk(covariance: np.ndarray, correlation: np.ndarray, share: float) -> np.ndarray:
    std = np.sqrt(covariance.diagonal())
    return (1 - share) * covariance + share * correlation * np.outer(std, std)


def _roughness(grid: Grid, y: np.ndarray) -> np.ndarray:
    """The squared changes of the readings near each cell, in units of their station's mean."""
    (first, second), seen = grid.pairs(1), grid.seen
    squares, counts = np.zeros((2, *y.shape))
    middle = (first + second) // 2
    counts[:, middle] = both = seen[:, first] & seen[:, second]
    squares[:, middle] = both * (y[:, second] - y[:, first]) ** 2
    squares *= (counts.sum(axis=1) / (squares.sum(axis=1) + 1e-300))[:, None]
    width = _RECENT * np.median(second - first) / 2
    squares, counts = (
        ndimage.gaussian_filter1d(each, width, mode="constant") for each in (squares, counts)
    )
    leaning = 0.1 * counts.mean() + 1e-9
    return (squares + leaning) / (counts + leaning)


def _variance_terms(field: Field, grid: Grid, roughness: np.ndarray) -> np.ndarray:
    """The variance in short gaps and in outages, each also times the roughness nearby; and what
    an outage adds where other stations are out too.

    It lies between two that are exact: with all the other stations known, and with none.
    """
    loadings, weights = field.loadings, grid.weights / field.noise[:, None]
    C = loadings @ loadings.T
    total = C.diagonal()[:, None]
    known = Chains.of(field.rates, grid.times).mixed(field.modes**2, weights).variance()
    fading = loadings**2 @ -np.expm1(-field.rates * grid.step) / total[:, 0]
    chains = Chains.of(-np.log1p(-np.minimum(fading, 0.999)) / grid.step, grid.times)
    ignorance = Chains(chains.diagonal + total * weights, chains.beside).variance()
    # As if the others told of one common signal, each with the precision that it has alone.
    squared = np.minimum(C**2 / (total * total.T), 0.999)
    np.fill_diagonal(squared, 0)
    told = squared / (1 - squared) + 1e-12
    told /= told.sum(axis=1, keepdims=True)
    present = (1 - ignorance) * (told @ grid.seen) + ignorance * (told @ (1 - ignorance))
    strength = total * np.vecdot(field.modes, field.modes)[:, None] - 1
    lost = (1 - present) / (1 + strength * present)
    own, shared = known + field.noise[:, None], lost * np.maximum(total * ignorance - known, 0)
    # A station with few readings has an uncertain level too.
    doubt = ignorance * (1 + 4 * ignorance / grid.seen.sum(axis=1, keepdims=True))
    short, long = (1 - ignorance) * (own + shared), doubt * own
    return np.array([short, short * roughness, long, long * (told @ roughness), doubt * shared])
