"""A filter H(λ/n) on the modes below 2n: the penalty is Σ c²(1 − H)/H."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh.engines import ModalPrecision
from graphfh.model.terms.term import Filtered
from graphfh.spaces import Basis, Space

# Of the logarithm of a filter's setting, for the slope of its penalty.
_STEP = 1e-5


@dataclass(frozen=True)
class Modes(Filtered):
    """The term on a space's lowest eigenfunctions."""

    degree: float | None = None  # n
    n_modes: int | None = None  # or the mode whose frequency is 2n

    def span(self, space: Space) -> Basis:
        return space.under(self.geometry).modes_of_fit(self.degree, self.n_modes)

    def cut_off(self, basis: Basis) -> float:
        """n."""
        return float(self.degree or basis.top_frequency / 2 or 1.0)

    def damping(self, basis: Basis) -> np.ndarray:
        """H(λ/n) on each mode."""
        return self.filter.on_modes(basis.frequencies / self.cut_off(basis))

    def precision(self, span: Basis) -> ModalPrecision:
        return ModalPrecision(np.r_[1.0, self.damping(span)[1:]])  # the level is never damped

    def started(self, evenness: float) -> Self:
        """With free settings that halve the modes of a third of the highest frequency."""
        starts = {"alpha": 1.0, "kappa": 0.1, "tau": 0.3}
        filter = replace(self.filter, **{name: starts[name] for name in self.free & set(starts)})
        if "alpha" in self.free:
            filter = replace(filter, alpha=evenness / filter.penalty(2 / 3))
        return replace(self, filter=filter)

    def probe_scale(self, K: ModalPrecision) -> np.ndarray:
        return np.sqrt(K.penalty / K.H.clip(1e-300)) * (np.arange(len(K.H)) > 0)

    def slopes(self, K: Any, span: Basis, u: np.ndarray, engine: Any) -> dict[str, np.ndarray]:
        t = span.frequencies[1:] / self.cut_off(span)
        found = {}
        for name in self.free:
            moved = replace(self.filter, **{name: getattr(self.filter, name) * np.exp(_STEP)})
            logs = np.log([each.penalty(t).clip(1e-300) for each in (self.filter, moved)])
            found[name] = np.r_[0, (logs[1] - logs[0]) / _STEP][:, None] * u
        return found

    def settings(self) -> dict[str, Any]:
        size = {"n_modes": self.n_modes} if self.degree is None else {"degree": self.degree}
        return super().settings() | size
