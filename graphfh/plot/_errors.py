"""How far a fit can be trusted: its error against the gap, and its intervals against new rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from graphfh.base.errors import InputError
from graphfh.estimators import matched, rows_at, with_exposure
from graphfh.model import Batch, Likelihood
from graphfh.plot._rows import class_numbers, predicted, target_column, target_values
from graphfh.plot._style import BLUE, FAINT, GROUND, INK, RED, dress, legend, page

_COVERAGES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
# Rows are sorted into at most so many bins, of at least so many rows each.
_BINS, _BIN_ROWS = 10, 20
# So many rows give a share to half a per cent, and more only cost time.
_MOST_ROWS = 20_000


def gaps(model: Any, X: Any = None, y: Any = None, *, target: int | str = 0) -> Figure:
    """Draw the error against the gap: the distance through the space to the nearest label.

    The curve is what validation measured, by holding out blocks of labels. Below it are the gaps
    of the points asked about: those of `X`, or else the space's unlabelled ones.

    Parameters
    ----------
    model : fitted FHRegressor
        On a graph, a cloud or a mesh.
    X : what `model.predict` takes, optional
    y : array of shape (rows,) or (rows, targets), optional
        True values that the fit has not seen. Their RMSE and their `std` are drawn too.
    target : int or str
        The number or name of the column of `y`.

    Examples
    --------
    >>> import graphfh as fh
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> gaps(fh.FHRegressor().fit(X, np.sin(5 * X[:, 0]))).axes[0].get_title()
    'Error against the gap'
    """
    column = target_column(model, target)
    if hasattr(model, "classes_") or model.layout_.clock:
        raise InputError("a fit of classes or with a time has no such curve: see its `report_`")
    if X is None and y is not None:
        raise InputError("y needs its points: pass X as well")
    part = model.posterior_.targets[column]
    if (tested := part.bars) is None or not len(tested.knots):
        raise InputError(
            "this fit held out no blocks of labels, so it has no errors by gap: that needs a "
            "cloud, a mesh or a graph with gaps, at least 30 labels, and no groups"
        )
    unit, factor = _gap_unit(model)
    asked = factor * tested.gap
    if X is not None:
        rows = rows_at(model, X).located(model.space_)
        asked = factor * (tested.gap[part.span.nearest_site(rows.X)] + part.span.off_site(rows.X))
    is_blank = (asked > 0) & (asked < np.inf)

    figure = page(6.4, 4.8)
    ax, below = figure.subplots(2, 1, sharex=True, height_ratios=[4, 1])
    scale = "unit vectors" if part.likelihood.name == "circular" else part.likelihood.link
    dress(ax, "Error against the gap", y=f"RMSE of the {scale}" if scale else "RMSE")
    knots, rmse = factor * tested.knots, np.sqrt(tested.mse[:, 0])
    drawn = {
        "held-out blocks": ax.plot(knots, rmse, "o-", color=BLUE, ms=4)[0],
        "predicting the mean": ax.axhline(part.spread[0], color=FAINT, lw=1, ls=":"),
    }
    if y is not None:
        if scale:
            raise InputError(f"this fit's errors are those of the {scale}: leave out y")
        values = target_values(model, rows, matched(model, X, y=y)["y"], column)
        if (known := is_blank & ~np.isnan(values)).any():
            found = predicted(model, rows.take(known), with_std=True)
            assert found.std is not None
            squares = (values[known] - found.values[:, column]) ** 2, found.std[:, column] ** 2
            gap, error, variance = _binned(asked[known], *squares)
            drawn["these rows"] = ax.plot(gap, np.sqrt(error), "s-", color=RED, ms=4)[0]
            drawn["their std"] = ax.plot(gap, np.sqrt(variance), "--", color=RED, lw=1)[0]
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    legend(ax, list(drawn.values()), list(drawn), loc="upper left", ncols=2)
    dress(below, "", f"gap to the nearest label, {unit}", "points")
    below.hist(asked[is_blank], bins=40, color=FAINT)
    widest = asked[is_blank].max(initial=0) or knots[-1]
    below.set_xlim(0, 1.05 * np.clip(knots[-1], widest, 3 * widest))
    if not is_blank.any():
        below.set_yticks([])
    return figure


def calibration(
    model: Any, X: Any, y: Any, *, target: int | str = 0, exposure: Any = None, below: Any = None
) -> Figure:
    """Draw how often the intervals hold on rows that the fit has not seen.

    The first panel is the share of `y` inside `predict_interval` against its coverage, with the
    band in which chance keeps 95 % of honest results on independent rows. A count or a zero at an
    interval's end is inside by chance. The second is the RMSE against `std`. The third shows where
    the values fall in their predicted distributions, which should be evenly. For a classifier, it
    is the accuracy against the predicted class's probability.

    Parameters
    ----------
    model : fitted FHRegressor or FHClassifier
    X : what `model.predict` takes
    y : array of shape (rows,) or (rows, targets)
        NaN, or None for a class, leaves a row out.
    target : int or str
        The number or name of the column of `y`.
    exposure, below : optional
        As for `fit`.

    Examples
    --------
    >>> import graphfh as fh
    >>> x, noise = np.random.default_rng(0).normal(0, [[3], [0.1]], (2, 400))
    >>> y = np.sin(x) + noise
    >>> model = fh.FHRegressor(fh.Torus(1)).fit(x[:200], y[:200])
    >>> [panel.get_xlabel() for panel in calibration(model, x[200:], y[200:]).axes]
    ['coverage asked for', 'std', 'chance of a lower value']
    """
    column = target_column(model, target)
    rows, y, layout = rows_at(model, X), matched(model, X, y=y)["y"], model.layout_
    if hasattr(model, "classes_"):
        rows = rows.located(model.space_)
        classes = class_numbers(model, rows, y)
        kept = _some(classes >= 0)
        return _of_classes(model, rows.take(kept), classes[kept])
    if model.layout_.has_exposure and exposure is None:
        raise InputError("the model was fitted with an exposure: pass that of these rows")
    # The columns of a wide table are stations, which share one fit.
    count = len(model.report_["targets"])
    columns = list(range(count)) if model.layout_.is_wide else [column]
    values = np.full((len(rows), count), np.nan)
    values[:, columns] = np.column_stack([target_values(model, rows, y, at) for at in columns])
    rows = replace(with_exposure(model, X, rows, exposure), y=values)
    if below is not None:
        below = target_values(model, rows, matched(model, X, below=below)["below"], column)
        rows = replace(rows, below=np.tile(below[:, None] == 1, count))
    kept = _some(~np.isnan(values).all(axis=1), _MOST_ROWS // len(columns))
    rows = Batch.joined(list(layout.in_batches(rows.take(kept), model.space_))).labelled()
    return _of_values(model, rows, model.posterior_.targets[column // layout.repeats].likelihood)


def _of_values(model: Any, rows: Batch, likelihood: Likelihood) -> Figure:
    known = ~np.isnan(rows.y)
    filled = replace(rows, y=np.nan_to_num(rows.y))
    ranks = model.posterior_.ranks(filled, np.random.default_rng(0))[known]
    figure = page(11.4, 4.0, note=f"{len(ranks):,} values")
    left, middle, right = figure.subplots(1, 3)
    dress(left, "Intervals", "coverage asked for", "share of the values inside")
    _shares(
        left, _COVERAGES, np.mean(abs(ranks - 0.5) <= _COVERAGES[:, None] / 2, axis=1), len(ranks)
    )

    found: Any = predicted(model, rows, with_std=True)
    if rows.below is not None and (known & ~rows.below).any():  # a limit has no known error
        known &= ~rows.below
    errors = likelihood.residual(rows.y, found.values)
    std, rmse = np.sqrt(_binned(found.std[known] ** 2, errors[known] ** 2))
    dress(middle, "Error bars", "std", "RMSE of the values with that std")
    top = 1.1 * max(std.max(), rmse.max()) or 1.0
    middle.axline((0, 0), slope=1, color=INK, lw=0.6)
    middle.plot(std, rmse, "o-", color=BLUE, ms=4)
    middle.set(xlim=(0, top), ylim=(0, top), aspect=1)

    dress(right, "Quantile residuals", "chance of a lower value", "values")
    right.axhspan(*binom.interval(0.95, len(ranks), 1 / _BINS), fc=GROUND)
    right.hist(ranks, np.linspace(0, 1, _BINS + 1), histtype="step", color=BLUE, lw=1.5)
    right.set(xlim=(0, 1), box_aspect=1)
    return figure


def _of_classes(model: Any, rows: Batch, classes: np.ndarray) -> Figure:
    chances = model.posterior_.chances(predicted(model, rows).values)
    stated, right = _binned(chances.max(axis=1), chances.argmax(axis=1) == classes)
    figure = page(4.4, 4.2, note=f"{len(rows):,} rows")
    ax = figure.subplots()
    dress(ax, "Probabilities", "probability of the predicted class", "share that is right")
    _shares(ax, stated, right, len(rows) // len(stated))
    return figure


def _shares(ax: Any, stated: np.ndarray, found: np.ndarray, count: int) -> None:
    """Shares found among `count` rows each, against those stated."""
    every = np.linspace(0.001, 0.999, 100)
    band = ax.fill_between(every, *np.divide(binom.interval(0.95, count, every), count), fc=GROUND)
    ax.axline((0, 0), slope=1, color=INK, lw=0.6)
    (line,) = ax.plot(stated, found, "o-", color=BLUE, ms=4, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend(ax, [line, band], ["found", "within chance"], loc="upper left")


def _some(is_known: np.ndarray, most: int = _MOST_ROWS) -> np.ndarray:
    if not is_known.any():
        raise InputError("y has no values: pass rows whose truth is known, and was not fitted")
    return np.random.default_rng(0).permutation(np.flatnonzero(is_known))[: max(most, 1)]


def _binned(key: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """The means of `key` and of each column, in bins of equal size along `key`."""
    table = np.column_stack([key, *columns])[np.argsort(key, kind="stable")]
    parts = np.array_split(table, np.clip(len(key) // _BIN_ROWS, 1, _BINS))
    return np.transpose([part.mean(axis=0) for part in parts])


def _gap_unit(model: Any) -> tuple[str, float]:
    """Its name, and the factor to it. On the globe, gaps are lengths on the unit sphere."""
    unit = model.report_["space"].get("unit", "along the edges")
    if unit == "degrees":
        return "in degrees", 180 / np.pi
    return unit if unit.startswith(("in ", "along ")) else f"in {unit}", 1.0
