"""Colour scales, one for each kind of quantity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize

# The scale may pass the 1st and 99th percentiles by this share of their distance, and no further:
# a few wild values must not wash out the rest.
_FENCE = 0.25
# More colours than this cannot be told apart.
MOST_CLASSES = 20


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
