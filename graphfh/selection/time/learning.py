"""Learning a patch's series: the covariances from a filling, and a filling from those, in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graphfh.model import Cycle, Grid, Separable, StationSettings
from graphfh.posterior import Series
from graphfh.selection.time.kernels import Kernels
from graphfh.selection.time.moments import moments
from graphfh.selection.time.short import first_filling
from graphfh.selection.time.variance import PLAIN, simulated_terms, variance_terms

# More gain under 1 %.
_ROUNDS = 6
# Of the changes that no other station explains.
_MOST_NOISE = 0.98


class Calibration(NamedTuple):
    factors: tuple[float, ...]  # of the variance's terms
    between: float = 1.0

    @classmethod
    def plain(cls, grid: Grid) -> "Calibration":
        return cls((1.0, 1.0) if grid.least_noise else PLAIN)


@dataclass(frozen=True, eq=False)
class Learnt:
    """A patch's series before calibration."""

    grid: Grid
    cycles: Cycle
    coef: np.ndarray
    field: Separable
    departure: np.ndarray
    terms: list[np.ndarray]  # of the variance

    @property
    def new_noise(self) -> np.ndarray:
        """That of a new reading, which has the weight 1, or less if its station's readings do."""
        return self.field.noise / (
            1 if self.grid.least_noise else self.grid.usual_weights.clip(max=1)
        )

    def series(self, calibration: Calibration) -> Series:
        grid, noise = self.grid, self.field.noise[:, None]
        pairs = zip(calibration.factors, self.terms, strict=True)
        variance = sum(factor * term for factor, term in pairs if factor) + 0 * self.departure
        variance += (self.new_noise - self.field.noise / grid.usual_weights)[:, None]
        readings = grid.seen * (grid.y - self.coef @ self.cycles.design(grid.times))
        departure, variance, readings = (
            (cells / unit).astype(np.float32)
            for cells, unit in [
                (self.departure, noise**0.5),
                (variance, noise),
                (readings, noise**0.5),
            ]
        )
        weights = grid.seen if grid.is_even else grid.weights.clip(0, 1e30).astype(np.float32)
        parts = self.cycles, self.coef, self.field, departure, variance, weights, readings
        return Series(grid.times, *parts, calibration.between)


def learnt(grid: Grid, kernels: Kernels, cycles: Cycle, settings: StationSettings) -> Learnt:
    """By expectation and maximisation, with correlations that lean toward the geometry's."""
    shrink, pooling, share, lag = settings.shrink, settings.pooling, settings.noise, settings.lag
    assert shrink and share and lag and pooling is not None
    design, seen, counts = cycles.design(grid.times), grid.seen, grid.seen.sum(axis=1)
    fitted, doubt = first_filling(grid, cycles, kernels.nearest)
    floor, usual = 1e-20 * np.mean(grid.y**2) + 1e-100, grid.usual_weights
    # A short record shows its own correlations less well.
    kept = np.sqrt((1 - shrink) * np.minimum(2 * counts / np.median(counts), 1))
    is_even = grid.is_even
    relative = seen if is_even else grid.weights / usual[:, None]
    if not is_even:  # the sketch passes through readings of any weight
        fitted = _toward(
            cycles.fit(fitted, design) @ design, fitted, np.where(seen, relative, 1).clip(max=1)
        )

    def filled(power: float) -> np.ndarray:
        """With the power ½, the noise is alike in all of a station's cells."""
        if is_even:
            return np.where(seen, grid.y, fitted)
        return _toward(fitted, grid.y, relative**power)

    for number in range(_ROUNDS + 1):
        coef = cycles.fit(whole := filled(1), design)
        mean = coef @ design
        rest = (whole if is_even else filled(0.5)) - mean
        C, G, time = moments(rest, grid, lag, floor)
        quick = G if lag == 1 else moments(rest, grid, 1, floor)[1]
        del whole, rest
        if number in (0, _ROUNDS // 2):
            slow_prior, quick_prior = kernels.likeliest(C), kernels.likeliest(G)
        if not number:
            levels = kernels.of_levels(coef[:, 0], np.median(C.diagonal() / counts))
        C = _shrunk(C, slow_prior, kept)
        G, quick = (_shrunk(each, quick_prior, kept) for each in (G, quick))
        unexplained, known = 1 / np.linalg.inv(quick).diagonal(), grid.least_noise / usual
        # A likelihood may claim more noise than the readings have, which would leave no field.
        field = Separable.of(
            C, G, time, known.clip(share * unexplained, max(share, _MOST_NOISE) * unexplained)
        )
        field = replace(field, noise=np.maximum(field.noise, known) * usual)
        engine = field.pooled(pooling, time, C).engine(grid.times, grid.weights, levels)
        tolerance = 2e-3 if number == _ROUNDS else 1e-2
        fitted -= mean
        fitted = engine.smooth(grid.y - mean, fitted, tolerance, coef[:, 0]) + mean
        del engine  # which is several times as large as the table

    coef = cycles.fit(filled(1), design)
    mean = coef @ design
    if grid.least_noise:
        terms = simulated_terms(field, grid, field.engine(grid.times, grid.weights, levels), doubt)
    else:
        terms = variance_terms(field, grid, filled(0.5) - mean, doubt)
    return Learnt(grid, cycles, coef, field, fitted - mean, terms)


def _toward(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> np.ndarray:
    return start + share * (end - start)


def _shrunk(covariance: np.ndarray, correlation: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each station keeps the square of its share of the covariance."""
    given = np.sqrt(covariance.diagonal() * (1 - kept**2))
    return covariance * np.outer(kept, kept) + correlation * np.outer(given, given)
