"""A filter with its kernel, and the candidates that tuning tried."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphfh.base.errors import InputError
from graphfh.filters import FAMILIES, Filter, FilterLike, Matern, as_filter, parse_filter
from graphfh.plot._rows import target_column
from graphfh.plot._style import BLUE, FAINT, INK, dress, legend, page
from graphfh.spaces import Torus
from graphfh.theory import kernel

# The validation plot shows errors up to this many times the least; the rest were far off.
_WORST_SHOWN = 3.0


def filter(filter: FilterLike = "flattop", *, degree: float = 8) -> Figure:
    """Draw H(t), and the kernel K_n(x, 0) that it makes on the circle at this degree.

    Examples
    --------
    >>> [panel.get_title() for panel in filter("sharp").axes]
    ['sharp()', 'Its kernel on the circle, n = 8']
    """
    t, x = np.linspace(0, 2.5, 1001), np.linspace(-np.pi, np.pi, 2001)
    H = as_filter(filter, t)
    figure = page(8.4, 3.2)
    left, right = figure.subplots(1, 2)
    dress(left, str(H), "t = λ/n", "H(t)")
    dress(right, f"Its kernel on the circle, n = {degree:g}", "x", "K(x, 0)")
    left.plot(t, H(t), color=BLUE)
    right.axhline(0, color=FAINT, lw=0.6)
    right.plot(x, kernel(Torus(1), x, [0], degree=degree, filter=filter), color=BLUE)
    return figure


def validation(model: Any, *, target: int | str = 0) -> Figure:
    """Draw the validation error of each candidate that tuning tried, with a ring on the choice.

    Matérn filters are drawn against α, and the others against the number of modes.

    Examples
    --------
    >>> import graphfh as fh
    >>> x = np.linspace(0, 6, 60)
    >>> [panel.get_xlabel() for panel in validation(fh.FHRegressor(fh.Torus(1)).fit(x, x)).axes]
    ['α', 'modes']
    """
    column = target_column(model, target)
    if model.layout_.time is not None:
        raise InputError("a fit with a time has no such curve: its `report_` gives the errors")
    part = model.posterior_.targets[column]
    if len(part.curve) < 2:
        raise InputError("nothing was tuned in this fit, so it has no validation curve")
    panels: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for tried in part.curve:
        axis, series, x = _position(tried)
        panels.setdefault(axis, {}).setdefault(series, []).append((x, tried["rmse"]))
    chosen = next((tried for tried in part.curve if _is_choice(tried, part.settings)), None)
    figure = page(5.2 * len(panels), 4.6)
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for ax, (axis, lines) in zip(axes, sorted(panels.items(), reverse=True), strict=True):
        dress(ax, f"Error by {part.validation}", axis, "RMSE")
        ax.set_xscale("log")
        single = [xy[0] for xy in lines.values() if len(xy) == 1]
        named = {name: sorted(xy) for name, xy in lines.items() if len(xy) > 1}
        drawn = [ax.plot(*np.transpose(xy), "o-", ms=4, lw=1)[0] for xy in named.values()]
        drawn += ax.plot(*np.transpose(single), "x", color=FAINT) if single else []
        if chosen and (place := _position(chosen))[0] == axis:
            ax.plot(place[2], chosen["rmse"], "o", ms=12, mfc="none", mec=INK)
        names = [*named, *["tried once"] * bool(single)]
        legend(ax, drawn, names, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.16))
    errors = np.array([tried["rmse"] for tried in part.curve])
    if np.median(errors) > _WORST_SHOWN * errors.min() > 0:
        axes[0].set_yscale("log")
    elif (span := errors[errors <= _WORST_SHOWN * errors.min()].max() - errors.min()) > 0:
        axes[0].set_ylim(errors.min() - 0.08 * span, errors.min() + 1.08 * span)
    return figure


def _is_choice(tried: dict[str, Any], settings: dict[str, Any]) -> bool:
    """The extension between nodes is chosen after the curve, and is not on it."""
    names = [
        re.sub(r"^((?!ambient)\w+)\+(rough|linear)|\+bridge", r"\1", each.get("laplacian", ""))
        for each in (tried, settings)
    ]
    others = tried.keys() - {"laplacian", "rmse"}
    return names[0] == names[1] and all(tried[key] == settings.get(key) for key in others)


def _position(tried: dict[str, Any]) -> tuple[str, str, float]:
    """A candidate's panel, its line there, and its place along the axis."""
    name, laplacian = tried["filter"].partition("(")[0], tried.get("laplacian")
    details = [laplacian] if laplacian else []
    if not issubclass(FAMILIES.get(name, Filter), Matern):
        return "modes", ", ".join([name, *details]), tried.get("n_modes") or tried["degree"]
    settings = parse_filter(tried["filter"])[1]
    details += [f"κ = {settings['kappa']:g}"] * bool(settings["kappa"])
    details += [f"τ = {settings['tau']:g}"] if "tau" in settings else []
    details += ["on modes"] * bool(laplacian and "n_modes" in tried)
    return "α", ", ".join([f"s = {settings['smoothness']:g}", *details]), settings["alpha"]
