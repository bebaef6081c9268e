"""The figure, its text, and a colour scale for each kind of quantity."""

from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

INK, FAINT, GROUND = "#30343b", "#8a9099", "#d9dce1"
BLUE, RED = "#2166ac", "#d6402b"
# Names from users' tables may hold $, \ and _.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# The scale may pass the 1st and 99th percentiles by this share of their distance, and no further:
# a few wild values must not wash out the rest.
_FENCE = 0.25
# More colours than this cannot be told apart.
MOST_CLASSES = 20


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def page(width: float, height: float, title: str | None = None, note: str = "") -> Figure:
    """An empty figure of so many inches, and more for a title above and a note below."""
    height += 0.35 * bool(title) + 0.25 * bool(note)
    figure = Picture(figsize=(width, height), dpi=120, layout="constrained")
    if title:
        figure.suptitle(str(title), fontsize=13, color=INK, **LITERAL)
    if note:
        figure.supxlabel(note, fontsize=8, color=FAINT, **LITERAL)
    return figure


def dress(ax: Any, title: str, x: str = "", y: str = "") -> None:
    """Name a panel and its axes, and quieten its frame."""
    ax.set_title(title, fontsize=10.5, color=INK, **LITERAL)
    ax.set_xlabel(x, fontsize=9, color=INK, **LITERAL)
    ax.set_ylabel(y, fontsize=9, color=INK, **LITERAL)
    ax.tick_params(which="both", labelsize=8, color=FAINT, labelcolor=INK)
    ax.spines[:].set_color(FAINT)
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Any, handles: list[Any], names: list[str], **where: Any) -> None:
    # The names are set afterwards, because matplotlib drops those that begin with _.
    box = ax.legend(handles, ["name"] * len(names), fontsize=8, frameon=False, **where)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **LITERAL)


@dataclass(frozen=True)
class Scale:
    """A colour map, and how its limits follow from the values that are drawn."""

    colours: Any
    centred: bool = False
    limits: tuple[float, float] | None = None
    names: tuple[str, ...] = ()  # of the categories 0, 1, ...

    def norm(self, values: np.ndarray) -> Normalize:
        if self.limits:
            return Normalize(*self.limits)
        values = values[np.isfinite(values)]
        low, high = _fenced(values) if len(values) else (0.0, 0.0)
        if self.centred:
            top = max(-low, high) or 1.0
            return Normalize(-top, top)
        # Rounding errors in a constant are no pattern.
        slack = 0.0 if high - low > 1e-11 * abs(high) else 0.05 * abs(high) or 1.0
        return Normalize(low - slack, high + slack)


def _fenced(values: np.ndarray) -> tuple[float, float]:
    least, low, high, most = np.quantile(values, [0, 0.01, 0.99, 1])
    if high - low <= 0.05 * (most - least) and np.median(abs(values - low)) < 1e-3 * (most - least):
        return least, most  # the few values that stand out are all that there is to see
    return max(least, low - _FENCE * (high - low)), min(most, high + _FENCE * (high - low))


def categories(names: list[str], colours: Any = None) -> Scale:
    if colours is None:
        pairs = colormaps["tab20"](np.r_[0:20:2, 1:20:2])  # the strong colours first
        colours = pairs[np.arange(len(names)) % MOST_CLASSES]
    return Scale(ListedColormap(colours), limits=(-0.5, len(names) - 0.5), names=tuple(names))


VALUES = Scale("viridis")
# Without its palest end, which would vanish on the page.
SPREAD = Scale(ListedColormap(colormaps["magma_r"](np.linspace(0.06, 0.92, 256))))
# Its middle is grey, so that a dot of value 0 still shows.
SIGNED = Scale("coolwarm", centred=True)
