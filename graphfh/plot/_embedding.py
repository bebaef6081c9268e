"""The first coordinates of an embedding, beside the spectrum that they were taken from."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from graphfh.plot._style import (
    BLUE,
    FAINT,
    GROUND,
    INK,
    LITERAL,
    MOST_CLASSES,
    VALUES,
    categories,
    dress,
    legend,
    page,
)


def embedding(
    values: np.ndarray,
    eigenvalues: np.ndarray,
    modes: np.ndarray,
    coloured: tuple[str, np.ndarray] | None = None,
) -> Figure:
    """`values` are the `modes` at some rows; `coloured` is a name, and a cell for each row."""
    pairs = [(0, other) for other in range(1, min(values.shape[1], 3))]
    figure = page(4.4 * max(len(pairs), 1) + 3.2 + 1.2 * bool(coloured), 4.2)
    *panels, last = figure.subplots(
        1, max(len(pairs), 1) + 1, width_ratios=[*[1.5] * max(len(pairs), 1), 1]
    )
    # A sorted table would hide its first classes under its last.
    order = np.random.default_rng(0).permutation(len(values))
    if coloured:  # and rows with no value go behind the others
        cells = coloured[1][order]
        is_known = cells != "" if cells.dtype == object else ~np.isnan(cells)
        order = order[np.argsort(is_known, kind="stable")]
    for ax, (first, second) in zip(panels, pairs or [(0, None)], strict=True):  # type: ignore[list-item]
        y = np.arange(1, len(values) + 1) if second is None else values[:, second]
        dots = ax.scatter(
            values[order, first], y[order], color=BLUE, linewidths=0, rasterized=True,
            s=np.clip(2e4 / max(len(values), 1), 1, 25),
        )  # fmt: skip
        dress(ax, "", f"mode_{first + 1}", "row" if second is None else f"mode_{second + 1}")
        if coloured:
            _colour(dots, coloured[0], coloured[1][order], has_key=ax is panels[-1])
    numbers = np.arange(1, max(modes) + 1)
    last.plot(numbers, eigenvalues[numbers], "o", color=FAINT, mfc="none", ms=4)
    last.plot(modes, eigenvalues[modes], "o", color=BLUE, ms=5)
    last.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    skips = "; open dots were skipped" * (len(modes) < len(numbers))
    dress(last, f"Spectrum{skips}", "place in the spectrum", "eigenvalue")
    return figure


def _colour(dots: Any, name: str, cells: np.ndarray, has_key: bool) -> None:
    ax = dots.axes
    if cells.dtype != object:
        dots.set(array=cells, norm=VALUES.norm(cells), cmap=VALUES.colours)
        dots.set_cmap(dots.get_cmap().with_extremes(bad=GROUND))
        dots.set_facecolor(None)
        if has_key:
            bar = ax.figure.colorbar(dots, ax=ax)
            bar.set_label(name, fontsize=9, color=INK, **LITERAL)
            bar.ax.tick_params(labelsize=8, color=FAINT, labelcolor=INK)
        return
    names = sorted(word for word, _ in Counter(cells[cells != ""]).most_common(MOST_CLASSES))
    palette = dict(zip(names, map(tuple, categories(names).colours.colors), strict=True))
    dots.set_facecolor([palette.get(cell, GROUND) for cell in cells])
    if has_key:
        handles = [Line2D([], [], ls="", marker="o", color=palette[word]) for word in names]
        legend(ax, handles, names, loc="center left", bbox_to_anchor=(1, 0.5))
