"""The cycles and the linear terms of moving platforms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from graphfh.base.machine import slices
from graphfh.engines import Stencils
from graphfh.model import Cycle
from graphfh.posterior import BLOCK, SEARCHED, Platforms
from graphfh.selection.time.cycles import cycles_of, strongest_columns
from graphfh.selection.time.periods import find_periods, longest_stretch
from graphfh.selection.time.slopes import Design, Slopes
from graphfh.spaces import Search

# So many readings tell the slopes; and so many the trend alone.
_ROWS, _FOR_TREND = 100_000, 4000
# Each reading is whitened by so many of those before it.
_NEIGHBOURS = 24


def less_linear_terms(
    model: Platforms, design: Design, trend: float | None, knows_noise: bool
) -> tuple[Platforms, Slopes]:
    """By generalised least squares under its covariance."""
    rows = slice(_ROWS if len(design.centre) > 1 else _FOR_TREND)
    own = strongest_columns(model.coef)  # which are fitted anew beside the slopes
    profile = model.cycles.design(model.times)[own].T
    values = np.column_stack([profile[rows], model.columns[rows], model.unit * model.y[rows]])
    white = _whitened(model, values)
    # The level and the cycles are free, so they are taken out of the other columns.
    followed = np.linalg.lstsq(white[:, : len(own)], white[:, len(own) :])[0]
    left = white[:, len(own) :] - white[:, : len(own)] @ followed
    products = design.in_noise(left.T @ left, len(left) - len(own), knows_noise * model.unit**2)
    slopes = design.slopes(products, len(left), trend)
    moved, coef = followed @ np.r_[-slopes.values, 1], model.coef.copy()
    coef[own] += moved
    y = model.y - (model.columns @ slopes.values + profile @ moved) / model.unit
    columns = model.columns - profile @ followed[:, :-1]
    whole = np.eye(len(coef))[:, own] @ followed[:, :-1]
    return replace(model, y=y, coef=coef, columns=columns, followed=whole), slopes


def in_sequence(
    model: Platforms, rows: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, Stencils]]:
    """Blocks of some readings, in order, with the nearest of those before each and their stencils.

    Their errors are independent, and their log scores add up to the evidence (Vecchia, 1988).
    """
    while len(rows):
        # Of the readings up to this one, at least half come before any of the next rows.
        stop = min(max(2 * rows[0], 2 * _NEIGHBOURS), rows[-1] + 1)
        head = replace(model, positions=model.positions[:stop], times=model.times[:stop])
        head, (some, rows) = (
            replace(head, neighbours=_NEIGHBOURS),
            np.split(rows, [np.searchsorted(rows, stop)]),
        )
        for block in (some[cut] for cut in slices(len(some), BLOCK)):
            asked = model.positions[block], model.times[block]
            ranked = head.nearest(*asked, 2 * _NEIGHBOURS)
            yield block, *head.without(*asked, ranked, ranked >= block[:, None])


def _whitened(model: Platforms, values: np.ndarray) -> np.ndarray:
    """Columns at the first readings, each less its kriging from those before it, over its error."""
    white = np.empty_like(values)
    for rows, near, stencils in in_sequence(model, np.arange(len(values))):
        weights, _, variance, _ = stencils.predict(model.prior)
        variance += model.prior.noise * (1 / model.weights[rows] - 1)
        white[rows] = values[rows] - np.einsum("nk,nkc->nc", weights, values[near])
        white[rows] /= np.sqrt(variance)[:, None]
    return white


def common_cycles(
    positions: np.ndarray,
    times: np.ndarray,
    y: np.ndarray,
    periods: tuple[float, ...] | None,
    year: float | None,
) -> tuple[Cycle, np.ndarray]:
    """The cycles and their coefficients, in what the places alone leave of `y`."""
    distinct = np.unique(times)
    span = np.ptp(distinct[longest_stretch(distinct)])
    step = max(np.median(np.diff(distinct)), span / min(len(y) / 2, 2**14))
    ticks = np.round((times - times.min()) / step)
    _, tick, counts = np.unique(ticks, return_inverse=True, return_counts=True)
    middles, places = np.bincount(tick, times) / counts, positions[:, :SEARCHED]
    some = slice(20_000)  # of the rows, which are in random order
    near = Search(places[some]).query(places, min(17, len(y)))[:, 1:]

    def series(cycle: np.ndarray) -> np.ndarray:
        return (np.bincount(tick, y - (y - cycle)[some][near].mean(axis=1)) / counts)[None]

    rest = series(0 * y)
    periods = find_periods(rest, middles, step, year) if periods is None else periods
    cycles = cycles_of(periods, rest, middles, step)
    design = cycles.design(middles)
    for _ in range(5):  # a platform's neighbours in space are often at the same phase
        coef = cycles.fit(rest, design)[0]
        rest = series(cycle := (coef[1:] @ design[1:])[tick])
    coef[0] = np.mean(y - cycle)
    return replace(cycles, periods=periods), coef
