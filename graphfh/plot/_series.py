"""A fit with a time: a few stations' series, with their gaps filled and their bands."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from graphfh.base.errors import InputError
from graphfh.estimators import matched
from graphfh.inputs import NUMBER, as_numbers, is_gregorian, spell_time
from graphfh.model import Batch, central
from graphfh.plot._style import BLUE, INK, dress, legend, page

_STATIONS, _COVERAGE = 4, 0.9
# More times than this would crowd a panel, so a longer record is shown in part.
_TIMES = 2500


def series(model: Any, X: Any, y: Any, rows: Batch, column: int, title: str | None) -> Figure:
    """`rows` is `X`. With an exposure, the series are those of the rates."""
    layout = model.layout_
    if y is None:
        y = np.full((len(rows), len(model.report_["targets"])), np.nan)
    y = as_numbers(matched(model, X, y=y)["y"], "y", len(rows)).reshape(len(rows), -1)
    if layout.has_exposure and rows.exposure is None and not np.isnan(y).all():
        raise InputError("the model was fitted with an exposure: pass that of y")
    if rows.exposure is not None:
        y = y / np.where(rows.exposure > 0, rows.exposure, np.nan)[:, None]
    long = Batch.joined(list(layout.in_batches(replace(rows, y=y), model.space_)))
    names = rows.X
    if layout.is_wide:
        names, column = np.tile(np.array(layout.target_names or ["y"], object), len(rows)), 0
    return _drawn(model, long, long.y[:, column], names, column, title)


def _drawn(
    model: Any, rows: Batch, y: np.ndarray, names: np.ndarray, column: int, title: str | None
) -> Figure:
    assert rows.times is not None
    times = np.unique(rows.times)
    is_part = len(times) > _TIMES
    shown = rows.times >= times[-_TIMES:][0]
    times = np.union1d(times := times[-_TIMES:], np.linspace(times[0], times[-1], 600))
    _, first, station = np.unique(rows.X, axis=0, return_index=True, return_inverse=True)
    is_read = shown & ~np.isnan(y)
    counts = np.bincount(station[is_read], minlength=len(first))
    # From the emptiest to the fullest, with at most one that has no reading.
    ranked = np.argsort(counts, kind="stable")[max(np.count_nonzero(counts == 0) - 1, 0) :]
    ranked = ranked if counts.any() else np.arange(len(first))
    places = np.r_[0, np.linspace(min(1, len(ranked) - 1), len(ranked) - 1, _STATIONS - 1)]
    chosen = ranked[np.unique(places.astype(int))]

    note = f"{len(chosen)} of {len(first):,} stations" + f", at the last {_TIMES:,} times" * is_part
    figure = page(10, 0.6 + 1.9 * len(chosen), title, note)
    panels = figure.subplots(len(chosen), 1, sharex=True, squeeze=False)[:, 0]
    is_dated = is_gregorian(model.layout_.clock)
    origin = dates.date2num(np.datetime64(0, "D")) * is_dated
    name = "" if model.layout_.is_wide else model.report_["targets"][column]["name"]
    for panel, number in zip(panels, chosen, strict=True):
        points = np.tile(rows.X[first[number]], (len(times), 1))
        known = np.flatnonzero(station == number)[np.argsort(rows.times[station == number])]
        lines = [np.interp(times, rows.times[known], each) for each in rows.covariates[known].T]
        asked = Batch.unlabelled(points, np.reshape(lines, (len(lines), len(times))).T, times)
        found = model.posterior_.predict(asked, False, False, central(_COVERAGE))
        ends = found.quantiles[:, column].T
        band = panel.fill_between(origin + times, *ends, color=BLUE, alpha=0.2, lw=0)
        (line,) = panel.plot(origin + times, found.values[:, column], color=BLUE, lw=0.9)
        own = is_read & (station == number)
        (dots,) = panel.plot(origin + rows.times[own], y[own], ".", color=INK, ms=2)
        unseen = ", with no readings" * bool(counts.any() and not counts[number])
        dress(panel, f"{_title(names[first[number]])}{unseen}", y=name)
        panel.margins(x=0)
    if is_dated:
        panels[-1].xaxis.set_major_locator(ticks := dates.AutoDateLocator(tz="UTC"))
        panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz="UTC"))
    elif model.layout_.clock != NUMBER:
        panels[-1].xaxis.set_major_locator(MaxNLocator(5))
        panels[-1].xaxis.set_major_formatter(lambda time, _: spell_time(time, model.layout_.clock))
    labels = ["readings", "fit", f"{_COVERAGE:.0%} interval"]
    legend(figure, [dots, line, band], labels, loc="outside upper right", ncols=3)
    return figure


def _title(place: Any) -> str:
    cells = np.ravel(place).tolist()
    text = ", ".join(f"{cell:.7g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return text if len(cells) == 1 else f"At ({text})"
