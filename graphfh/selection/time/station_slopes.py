"""The stations' linear terms by generalised least squares: within cells, series and the network."""

from dataclasses import replace

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.engines import Kronecker
from graphfh.model import Grid, Readings, StationSettings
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
_TIMES_A_STATION = 5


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
    kernels, labels = (
        Kernels(where(readings.points), where.are_coordinates),
        Grid.of(readings).take(slice(None)),
    )
    rest = Grid.of(replace(readings, y=by_least_squares(readings, is_varying))).take(slice(None))
    cycles = cycles_of(given.cycles or (), rest.sketch(), rest.times, rest.step)
    own, times = np.flatnonzero(is_varying), labels.times
    grids = [Grid.of(replace(readings, y=readings.covariates[:, at])) for at in own]
    filled = [
        *(grid.sketch() for grid in grids),
        times - times.mean() + 0 * rest.y,
        labels.sketch(),
    ]
    columns, numbers = [cycles.residual(each, times) for each in filled], np.r_[own, -2, -1]
    means = design.centred(
        readings.by_place(readings.covariates), readings.points, np.zeros(len(rest.y))
    )
    means[:, -1] = 0.0
    rows = int(labels.seen.sum())
    # Correlations that are learnt from few times would hold the slopes to where they started.
    plain = replace(
        _PLAIN, shrink=float(np.clip(_TIMES_A_STATION * len(means) ** 2 / rows, 0.3, 1))
    )

    in_cells = _in_cells(readings, design)

    def solved(rest: Grid, trend: float | None) -> tuple[Slopes, np.ndarray, Kronecker]:
        """Under the covariance that is learnt from what some earlier slopes left."""
        fit = learnt(rest, kernels, cycles, plain)
        engine = fit.field.engine(times, rest.weights, np.zeros((len(means),) * 2))
        raw, products = engine.products(columns, 2e-3), np.zeros((len(design.centre) + 1,) * 2)
        products[np.ix_(numbers, numbers)] = raw
        products = design.in_noise(products, rows - len(means), bool(labels.least_noise))
        products = products + in_cells
        if len(means) > 1 and len(design.centre) > 1:
            # A level is the mean of a filled series, so it owes nothing to the seasons of its gaps.
            levels = fit.coef[:, 0] + np.average(labels.y - rest.y, axis=1, weights=rest.weights)
            products = products + _between(kernels, design, means, levels)
        return design.slopes(products, rows, trend), raw, engine

    def left_by(slopes: np.ndarray) -> Grid:
        terms = (slope * grid.y for slope, grid in zip(slopes[own], grids, strict=True))
        return replace(labels, y=labels.y - sum(terms))

    slopes, raw, engine = solved(rest, given.trend)
    if is_varying.any():
        slopes, raw, engine = solved(left_by(slopes.values), given.trend)
    if slopes.has_trend:  # patterns that were learnt from a trend hide a part of it
        rest = left_by(slopes.values)
        ramp = rest.seen * (times - np.average(times + 0 * rest.y, 1, rest.weights)[:, None])
        slope = np.vdot(rest.weights * ramp, rest.y) / np.vdot(rest.weights * ramp, ramp)
        rest = replace(rest, y=rest.y - rest.seen * slope * (times - times.mean()))
        slopes = solved(rest, 1.0)[0].as_unsure_as(slopes)
    unfollowed = np.ones(len(design.centre))
    whole = [
        np.vdot(engine.weights, (each - each.mean(axis=1)[:, None]) ** 2) for each in filled[:-2]
    ]
    unfollowed[own] = np.sqrt(raw.diagonal()[:-2].clip(0) / np.clip(whole, 1e-300, None)).clip(
        max=1
    )
    return slopes, unfollowed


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
    traits = means[:, :-1] / design.spread[:-2].clip(1e-300) / np.sqrt(means.shape[1] - 1)
    prior = kernels.between(levels[:, None], traits)[0]
    values = np.column_stack([means, levels - levels.mean()])
    least = 1e-12 * design.spread[-1] ** 2 + 1e-100
    return values.T @ prior.precision(kernels.positions) @ values / max(prior.scale, least)
