"""A fit, its residuals and its error bars."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from graphfh.errors import InputError, RowError
from graphfh.estimators import FilteredEstimator, matched, rows_at
from graphfh.fitting import BATCH_ROWS, Batch, Prediction
from graphfh.inputs import as_array, as_numbers, is_gap, spell_time
from graphfh.machine import slices
from graphfh.plot._charts import chart
from graphfh.plot._panels import Sheet
from graphfh.plot._series import series
from graphfh.plot._style import BLUE, FAINT, RED, SIGNED, SPREAD, VALUES, Scale, categories

# Up to so many labels are marked on the fit. More would hide it.
_MARKED = 400


def fit(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    positions: Any = None,
    target: int | str = 0,
    title: str | None = None,
) -> Figure:
    """Draw a fit over its whole space, its residuals, and its error bars.

    For a classifier the panels are the classes, the mistakes, and the confidence. For stations in
    time they are the series of up to four stations of `X`, with their gaps filled and their bands.

    Parameters
    ----------
    model : fitted FHRegressor or FHClassifier
    X : what `model.predict` takes, optional
        A model with covariates is drawn at these rows, or without them at the covariates' means.
    y : array of shape (rows,) or (rows, targets), optional
        NaN, or None for a class, marks an unlabelled row. The residuals are held-out ones
        where the model has them, and the panel's title says so.
    positions : dict, optional
        For a graph, each node's (x, y). Nodes that are left out go among their neighbours.
    target : int or str
        The number or name of the column of `y`.
    title : str, optional

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import graphfh as fh
    >>> x = np.linspace(0, 6, 40)
    >>> model = fh.FHRegressor(fh.Torus(1), degree=2).fit(x, np.sin(x))
    >>> [panel.get_title() for panel in fit(model, x, np.sin(x)).axes]
    ['Fit', 'Held-out residuals', 'Error bar (std)']
    """
    column = target_column(model, target)
    if X is None and y is not None:
        raise InputError("y needs its points: pass X as well")
    rows = None if X is None else rows_at(model, X).located(model.space_)
    by_class, labels = hasattr(model, "classes_"), None
    if model.layout_.time is not None:
        return _in_time(model, X, y, rows, column, positions, title)
    if rows is not None and y is not None:
        y = matched(model, X, y=y)["y"]
        labels = _class_labels(model, rows, y) if by_class else _labels(model, rows, X, y, column)
    page = chart(model.space_, None if rows is None else rows.X, positions)
    at_rows = rows if model.layout_.covariates else None
    if model.layout_.covariates and rows is None:
        page = replace(page, note="; ".join(filter(None, [page.note, "covariates at their means"])))
    sheet = Sheet(page, 2 + (labels is not None), title)
    means = np.tile(model.posterior_.centre[:, column], (len(page.points), 1))
    drawn = Batch.unlabelled(page.points, means) if at_rows is None else at_rows
    result = _predict(model, drawn, with_std=not by_class)
    points = None if at_rows is None else at_rows.X
    if by_class:
        _draw_classes(sheet, model, points, result, labels)
    else:
        name = model.report_["targets"][column]["name"]
        _draw_values(sheet, name, points, result, column, labels)
    return sheet.figure


def _in_time(
    model: Any, X: Any, y: Any, rows: Batch | None, column: int, positions: Any, title: str | None
) -> Figure:
    """The series of stations; or for moving platforms and classes, the space at the middle time."""
    if rows is None or rows.times is None or not len(rows):
        raise InputError("a fit with a time is drawn at some rows: pass X, and y for the readings")
    target, by_class = model.report_["targets"][column], hasattr(model, "classes_")
    if target["time"]["model"] == "stations" and not by_class:
        return series(model, X, y, rows, column, title)
    middle = float(np.median(rows.times))
    page = chart(model.space_, None, positions)
    when = f"at {spell_time(middle, model.layout_.clock)}"
    sheet = Sheet(replace(page, note="; ".join(filter(None, [when, page.note]))), 2, title)
    drawn = Batch.unlabelled(page.points, times=np.full(len(page.points), middle))
    result = _predict(model, drawn, with_std=not by_class)
    if by_class:
        _draw_classes(sheet, model, None, result, None)
    else:
        _draw_values(sheet, target["name"], None, result, column, None)
    return sheet.figure


def target_column(model: Any, target: int | str) -> int:
    """The position of a fitted model's target, given by number or by name."""
    if not isinstance(model, FilteredEstimator):
        kind = type(model).__name__
        raise InputError(f"model must be an FHRegressor or an FHClassifier, not a {kind}")
    check_is_fitted(model)
    names = [each["name"] for each in model.report_["targets"]]
    if isinstance(target, str) and target in names:
        return names.index(target)
    if isinstance(target, int | np.integer) and -len(names) <= target < len(names):
        return int(target) % len(names)
    raise InputError(f"target must be one of {names} or its number from 0, not {target!r}")


@dataclass(frozen=True)
class _Labels:
    """The labelled rows. For classes, `values` are their numbers and an error is 0 or 1."""

    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    held_out: bool


def _predict(model: Any, rows: Batch, with_std: bool) -> Prediction:
    """Without `predict`'s warnings: a picture of a whole space is bound to leave the data."""
    cuts = slices(len(rows), BATCH_ROWS) or [slice(0)]
    return Prediction.joined([model.posterior_.predict(rows.take(cut), with_std) for cut in cuts])


def _labels(model: Any, rows: Batch, X: Any, y: Any, column: int) -> _Labels | None:
    table, count = as_numbers(y, "y", len(rows)), len(model.report_["targets"])
    table = table[:, None] if table.ndim == 1 else table
    if table.shape[1] not in (1, count):
        raise InputError(f"y has {table.shape[1]} columns, but the model has {count}")
    values = table[:, min(column, table.shape[1] - 1)]
    known = ~np.isnan(values)
    if not known.any():
        return None
    try:
        errors = model.cv_residual(X, values[:, None]).reshape(len(rows), -1)[known, column]
    except InputError:  # a quadrature fit, or one validated by groups
        errors = np.array([np.nan])
    if not (held_out := bool(np.isfinite(errors).all())):
        errors = values[known] - _predict(model, rows.take(known), False).values[:, column]
    return _Labels(rows.X[known], values[known], errors, held_out)


def _class_labels(model: Any, rows: Batch, y: Any) -> _Labels | None:
    given = as_array(y, "y").astype(object)
    if given.shape not in ((len(rows),), (len(rows), 1)):
        raise InputError(f"y has the shape {given.shape}, but X has {len(rows)} rows")
    given, numbers = given.ravel(), {name: k for k, name in enumerate(model.classes_.tolist())}
    classes = np.array([numbers.get(name, -1) for name in given], dtype=int)
    known = classes >= 0
    for row in np.flatnonzero(~known):
        if not is_gap(given[row]):
            raise RowError(int(row), f"the model has no class {given[row]!r}")
    if not known.any():
        return None
    rows = rows.take(known)
    scores = model.posterior_.held_out(rows)
    by_groups = model.posterior_.targets[0].is_grouped
    if not (held_out := not by_groups and bool(np.isfinite(scores).all())):
        scores = _predict(model, rows, False).values
    mistakes = 1.0 * (scores.argmax(axis=1) != classes[known])
    return _Labels(rows.X, classes[known], mistakes, held_out)


def _mark(sheet: Sheet, ax: Any, artist: Any, labels: _Labels | None) -> None:
    """Ring the labels, if they are few, and colour them on the fit's own scale."""
    if labels is None or sheet.is_curve or len(labels.values) > min(_MARKED, len(sheet.xy) / 4):
        return
    x, y = sheet.chart.place(labels.points).T[:2]
    area, scale = np.clip(2500 / len(x), 9, 30), {"cmap": artist.cmap, "norm": artist.norm}
    ax.scatter(x, y, area, labels.values, edgecolors="white", linewidths=0.7, zorder=4, **scale)


def _draw_values(
    sheet: Sheet, name: str, points: Any, result: Prediction, column: int, labels: _Labels | None
) -> None:
    assert result.std is not None
    values, std = result.values[:, column], result.std[:, column]
    ax = sheet.panel("Fit" if name == "y" else f"Fit of {name}")
    if sheet.is_curve and points is None:
        order = sheet.along()
        band = (values - 2 * std)[order], (values + 2 * std)[order]
        ax.fill_between(sheet.xy[order, 0], *band, color=BLUE, alpha=0.18, lw=0, label="±2 std")
        ax.legend(fontsize=8, frameon=False, loc="upper right")
        if labels is not None:
            sheet.cloud(ax, sheet.chart.place(labels.points)[:, 0], labels.values)
    _mark(sheet, ax, sheet.rows(ax, points, values, VALUES), labels)
    if labels is not None:
        ax = sheet.panel("Held-out residuals" if labels.held_out else "Residuals (not held out)")
        sheet.rows(ax, labels.points, labels.errors, SIGNED)
        if sheet.is_curve:
            ax.axhline(0, color=FAINT, lw=0.8)
    ax = sheet.panel("Error bar (std)")
    sheet.rows(ax, points, std, SPREAD)
    if sheet.is_curve:
        ax.set_ylim(0, 1.1 * std.max(initial=0) or 1)


def _draw_classes(
    sheet: Sheet, model: Any, points: np.ndarray | None, result: Prediction, labels: _Labels | None
) -> None:
    chances, names = model.posterior_.chances(result.values), list(map(str, model.classes_))
    ax = sheet.panel("Predicted class")
    _mark(sheet, ax, sheet.rows(ax, points, chances.argmax(axis=1), categories(names)), labels)
    if labels is not None:
        ax = sheet.panel("Held-out mistakes" if labels.held_out else "Mistakes (not held out)")
        wrong = int(labels.errors.sum())
        counts = [f"right ({len(labels.errors) - wrong:,})", f"wrong ({wrong:,})"]
        sheet.rows(ax, labels.points, labels.errors, categories(counts, ["#9db7d1", RED]))
    scale = Scale("cividis", limits=(1 / max(len(names), 2), 1))
    sheet.rows(sheet.panel("Confidence"), points, chances.max(axis=1), scale)
