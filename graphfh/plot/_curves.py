"""A filter with its kernel, and the candidates that tuning tried."""

import re
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphfh.base.errors import InputError
from graphfh.filters import FAMILIES, Filter, FilterLike, Matern, as_filter, parse_filter
from graphfh.plot._rows import target_column
from graphfh.plot._style import BLUE, FAINT, INK, dress, page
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

    Filters with a cut-off are drawn against the number of modes. Each other candidate has a row,
    at the weights that the evidence chose for it.

    Examples
    --------
    >>> import graphfh as fh
    >>> x = np.linspace(0, 6, 60)
    >>> [panel.get_xlabel() for panel in validation(fh.FHRegressor(fh.Torus(1)).fit(x, x)).axes]
    ['modes', 'RMSE']
    """
    column = target_column(model, target)
    if model.layout_.clock:
        raise InputError("a fit with a time has no such curve: its `report_` gives the errors")
    part = model.posterior_.targets[column]
    if not (part.is_tuned and part.curve):
        raise InputError("nothing was tuned in this fit, so it has no validation curve")
    on_ladder = [tried for tried in part.curve if _has_cut_off(tried)]
    others = [tried for tried in part.curve if not _has_cut_off(tried)]
    panels = [(draw, some) for draw, some in [(_ladder, on_ladder), (_rows, others)] if some]
    figure = page(5.2 * len(panels) + 1.5, 4.6 if on_ladder else 1.4 + 0.45 * len(others))
    chosen = min(part.curve, key=lambda tried: _differences(tried, part.settings))
    for ax, (draw, some) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        places = draw(ax, some, f"Error by {part.validation}")
        if chosen in some:
            ax.plot(*places[some.index(chosen)], "o", ms=12, mfc="none", mec=INK)
    return figure


def _has_cut_off(tried: dict[str, Any]) -> bool:
    return not issubclass(FAMILIES.get(tried["filter"].partition("(")[0], Filter), Matern)


def _differences(tried: dict[str, Any], settings: dict[str, Any]) -> int:
    """The extension between nodes is chosen after the curve, so the choice may differ in that."""
    words = [set(each.get("laplacian", "").split("+")) for each in (tried, settings)]
    others = tried.keys() - {"laplacian", "rmse"}
    return len(words[0] ^ words[1]) + 2 * sum(tried[key] != settings.get(key) for key in others)


def _ladder(ax: Any, curve: list[dict[str, Any]], title: str) -> list[tuple[float, float]]:
    """Draw the errors against the modes, and return each one's place."""
    places = [(tried.get("n_modes") or tried["degree"], tried["rmse"]) for tried in curve]
    dress(ax, title, "modes", "RMSE")
    ax.plot(*np.transpose(sorted(places)), "o-", ms=4, lw=1, color=BLUE)
    errors = np.array(places)[:, 1]
    ax.set_xscale("log")
    ax.set_yscale("log" if errors.max() > _WORST_SHOWN * errors.min() > 0 else "linear")
    return places


def _rows(ax: Any, curve: list[dict[str, Any]], title: str) -> list[tuple[float, float]]:
    """Draw a row for each candidate, and return each one's place."""
    places = [(tried["rmse"], float(row)) for row, tried in enumerate(curve)]
    dress(ax, title, "RMSE")
    ax.plot(*np.transpose(places), "o", ms=5, color=BLUE)
    ax.set_yticks(range(len(curve)), [*map(_name, curve)])
    ax.set_ylim(len(curve) - 0.5, -0.5)
    ax.margins(x=0.1)
    return places


def _name(tried: dict[str, Any]) -> str:
    """A candidate's geometry and order, without its weights."""
    family, settings = parse_filter(tried["filter"])
    geometry = re.sub(r"\(.*?\)|\+(trend|sites|components)", "", tried.get("laplacian", ""))
    if geometry.startswith("ambient"):
        return geometry
    return f"{geometry or family.__name__}, s = {settings['smoothness']:g}"
