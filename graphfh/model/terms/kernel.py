"""A Gaussian process in the surrounding space: the Matérn filter with s = 1 on a kernel's modes.

It suits a small survey, a very smooth target or many columns; but it jumps across a manifold's
folds.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from graphfh.filters import Matern
from graphfh.model.terms.modes import Modes
from graphfh.spaces import CENTRES, Basis, Space, Stretch, choose_centres

# The length of a kernel of the width 0, in usual distances between two nodes.
_WIDEST = 4.0


@dataclass(frozen=True)
class Kernel(Modes):
    """Its length halves with every two steps of `width`."""

    width: float = 6
    shape: str = "gaussian"
    stretch: Stretch | None = None
    centres: tuple[int, ...] = field(default=(), compare=False, repr=False)  # by default all over

    @staticmethod
    def width_of(length: float) -> float:
        """The width of a length, in usual distances between two nodes."""
        return float(2 * np.log2(_WIDEST / length))

    @property
    def length(self) -> float:
        return _WIDEST * 2 ** (-self.width / 2)

    def centred_on(self, labelled: np.ndarray, space: Space) -> Self:
        """A rough kernel is exact only at its centres, so those are labelled sites."""
        if self.shape == "gaussian":
            return self
        if len(labelled) > CENTRES:
            assert space.axes
            points = space.axes.points[labelled]
            points = points @ space.axes.matrix(self.stretch) if self.stretch else points
            labelled = np.sort(labelled[choose_centres(points)])
        return replace(self, centres=(*labelled.tolist(),))

    def span(self, space: Space) -> Basis:
        modes = space.kernel_modes(self.shape, self.length, self.stretch, self.centres)
        if self.degree is not None:
            return modes.strictly_below(2 * self.degree)
        return modes.cut_after(None, self.n_modes) if self.n_modes else modes

    def with_noise(self, ratio: float, space: Space) -> Self:
        """With the α for which a row of weight 1 has this noise, over the kernel's variance."""
        modes = self.span(space)
        alpha = (
            ratio
            * (self.length * space.usual_distance(self.stretch) * modes.top_frequency) ** 2
            / 4
        )
        filter = self.filter
        if isinstance(filter, Matern) and "alpha" in self.free:
            filter = replace(filter, alpha=alpha or 1.0)
        return replace(self, filter=filter, n_modes=None if self.degree else len(modes))

    @property
    def metric(self) -> Stretch | None:
        return self.stretch

    @property
    def laplacian(self) -> str:
        name = f"ambient{self.width:g}+{self.shape}".removesuffix("+gaussian")
        return f"{name}+{self.stretch}" if self.stretch else name
