"""The stations' linear terms by generalised least squares: within cells, series and the network."""

from dataclasses import replace

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.model import Cycle, Grid, Readings, StationSettings
from graphfh.selection.time.cycles import cycles_of
from graphfh.selection.time.kernels import Kernels
from graphfh.selection.time.learning import learnt
from graphfh.selection.time.slopes import Design, Slopes
from graphfh.spaces import Positions

# So many stations from all over the network tell the slopes; and so many the trend alone.
_STATIONS, _FOR_TREND = 256, 32
# Their cells times the columns that vary in time.
_ENTRIES = 2e7
# These settings serve, and not the tuned ones, which depend on the slopes.
_PLAIN = StationSettings(pooling=1.0, noise=0.5, lag=1.0)
# With fewer times for each station than this, the correlations are the geometry's alone.
_TIMES_A_STATION, _LEAST_SHRINK = 5, 0.3


def varying(readings: Readings) -> np.ndarray:
    """Which covariates change at a place."""
    means = readings.by_place(readings.covariates)
    pairs = zip(readings.covariates.T, means.T, strict=True)
    return np.array(
        [np.ptp(z - mean[readings.place]) > 1e-9 * np.ptp(z) for z, mean in pairs], bool
    )


def spread_out(readings: Readings, is_varying: np.ndarray, is_wide: bool) -> Readings:
    """Those of a sample of the stations, with some that hold each covariate's extremes.

    With no covariates it is small, unless it `is_wide`.
    """
    length = np.bincount(readings.place).max()
    count = _STATIONS if len(is_varying) or is_wide else _FOR_TREND
    count = int(np.clip(_ENTRIES / length / (2 + is_varying.sum()), _FOR_TREND, count))
    is_taken = np.arange(len(readings.points)) < count  # their order is that of hashes
    for ends in (readings.covariates.argmin(axis=0), readings.covariates.argmax(axis=0)):
        is_taken[readings.place[ends]] = True
    return readings if is_taken.all() else readings.take(is_taken[readings.place])


def by_least_squares(readings: Readings, is_varying: np.ndarray) -> np.ndarray:
    """The labels less the covariates that vary in time, with a free level at each station."""
    if not is_varying.any():
        return readings.y
    values = np.column_stack([readings.covariates[:, is_varying], readings.y])
    within = values - readings.by_place(values)[readings.place]
    within *= 1 if readings.weights is None else np.sqrt(readings.weights)[:, None]
    unit = within.std(axis=0)[:-1]
    return readings.y - values[:, :-1] @ (
        np.linalg.lstsq(within[:, :-1] / unit, within[:, -1])[0] / unit
    )


def station_slopes(
    readings: Readings,
    is_varying: np.ndarray,
    design: Design,
    where: Positions,
    given: StationSettings,
) -> tuple[Slopes, np.ndarray]:
    """And the share of each column that the series do not follow.

    A trend is judged under a covariance that has had to hold it, so no slow swing passes.
    """
    rest = _grid_of(readings, by_least_squares(readings, is_varying))
    cycles = cycles_of(given.cycles or (), rest.sketch(), rest.times, rest.step)
    regression = _Regression(readings, is_varying, design, where, cycles)
    slopes, unfollowed = regression.solved(rest, given.trend)
    if is_varying.any():
        slopes, unfollowed = regression.solved(regression.left_by(slopes), given.trend)
    if slopes.has_trend:  # patterns that were learnt from a trend hide a part of it
        again, _ = regression.solved(_detrended(regression.left_by(slopes)), 1.0)
        slopes = again.as_unsure_as(slopes)
    return slopes, unfollowed


def _grid_of(readings: Readings, values: np.ndarray) -> Grid:
    return Grid.of(replace(readings, y=values)).take(slice(None))


def _detrended(grid: Grid) -> Grid:
    """By least squares, with a free level at each station."""
    times = np.broadcast_to(grid.times - grid.times.mean(), grid.y.shape)
    ramp = times - np.average(times, axis=1, weights=grid.weights, keepdims=True)
    slope = np.vdot(grid.weights * ramp, grid.y) / np.vdot(grid.weights * ramp, ramp)
    return replace(grid, y=grid.y - grid.seen * slope * times)


class _Regression:
    """The labels and the linear columns of some stations, as tables of stations by times."""

    def __init__(
        self,
        readings: Readings,
        is_varying: np.ndarray,
        design: Design,
        where: Positions,
        cycles: Cycle,
    ) -> None:
        self.design = design
        self.cycles = cycles
        self.kernels = Kernels(where(readings.points), where.are_coordinates)
        self.varying = np.flatnonzero(is_varying)
        self.labels = _grid_of(readings, readings.y)
        self.covariates = [_grid_of(readings, readings.covariates[:, at]) for at in self.varying]
        self.means = design.at_places(readings)
        self.in_cells = _in_cells(readings, design)
        times = self.labels.times
        ramp = np.broadcast_to(times - times.mean(), self.labels.y.shape)
        filled = [*(grid.sketch() for grid in self.covariates), ramp, self.labels.sketch()]
        self.columns = [cycles.residual(each, times) for each in filled]

    def left_by(self, slopes: Slopes) -> Grid:
        """The labels less the covariates that vary in time."""
        pairs = zip(slopes.values[self.varying], self.covariates, strict=True)
        return replace(self.labels, y=self.labels.y - sum(slope * z.y for slope, z in pairs))

    def solved(self, rest: Grid, trend: float | None) -> tuple[Slopes, np.ndarray]:
        """Under the covariance that is learnt from what some earlier slopes left."""
        design, n, rows = self.design, len(rest.y), int(rest.seen.sum())
        # Correlations that are learnt from few times would hold the slopes to where they started.
        shrink = float(np.clip(_TIMES_A_STATION * n**2 / rows, _LEAST_SHRINK, 1))
        fit = learnt(rest, self.kernels, self.cycles, replace(_PLAIN, shrink=shrink))
        engine = fit.field.engine(rest.times, rest.weights, np.zeros((n, n)))
        within, numbers = np.zeros_like(self.in_cells), np.r_[self.varying, -2, -1]
        within[np.ix_(numbers, numbers)] = engine.products(self.columns, 2e-3)
        products = self.in_cells + design.in_noise(within, rows - n, bool(rest.least_noise))
        if n > 1 and self.means.size:
            # A level is the mean of a filled series, so it owes nothing to the seasons of its gaps.
            taken = np.average(self.labels.y - rest.y, axis=1, weights=rest.weights)
            products += _between(self.kernels, design, self.means, fit.coef[:, 0] + taken)

        unfollowed = np.ones(len(design.centre))
        for at, z in zip(self.varying, self.covariates, strict=True):
            whole = np.vdot(
                engine.weights, (z.y - z.y.mean(axis=1, where=z.seen, keepdims=True)) ** 2
            )
            unfollowed[at] = np.sqrt(np.clip(within[at, at] / (whole + 1e-300), 0, 1))
        return design.slopes(products, rows, trend), unfollowed


def _in_cells(readings: Readings, design: Design) -> np.ndarray:
    """The products of what differs among readings of one station and time, such as age groups."""
    products, count = np.zeros((len(design.centre) + 1,) * 2), readings.covariates.shape[1]
    keys = hash_rows(np.column_stack([readings.place, readings.times]), 0) if count else np.empty(0)
    cell = np.unique(keys, return_inverse=True)[1]
    if (repeats := len(cell) - cell.max(initial=-1) - 1) <= count:
        return products
    weights = np.ones(len(cell)) if readings.weights is None else readings.weights
    values = np.column_stack([readings.covariates, readings.y])
    means = [np.bincount(cell, weights * each) / np.bincount(cell, weights) for each in values.T]
    left = (values - np.transpose(means)[cell]) * np.sqrt(weights)[:, None]
    left *= left.std(axis=0) > 1e-9 * values.std(axis=0)  # copies differ by rounding alone
    products[np.ix_(*[np.r_[:count, -1]] * 2)] = left.T @ left
    return design.in_noise(products, repeats, readings.least_noise) * left[:, -1].any()


def _between(kernels: Kernels, design: Design, means: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The products of the stations' means, under the prior that suits what the slopes leave."""
    traits = means / design.spread[:-2].clip(1e-300) / np.sqrt(means.shape[1])
    prior = kernels.between(levels[:, None], traits)[0]
    values = np.column_stack([means, 0 * levels, levels - levels.mean()])
    least = 1e-12 * design.spread[-1] ** 2 + 1e-100
    return values.T @ prior.precision(kernels.positions) @ values / max(prior.scale, least)
