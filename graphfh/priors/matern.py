"""Tuning the Matérn filter 1/(1 + α(κ² + t²)^s), on modes or on nodes."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

from graphfh.filters import Matern
from graphfh.priors.prior import Design, Parameter, Prior, on_lattice

# Beyond this α a system has too few digits left.
STIFFEST = 1e12
# A move that is at first within this factor of the best is worth an α of its own.
HOPE = 1.04


class MaternFamily(Prior):
    filter: Matern

    @abstractmethod
    def reach(self, design: Design) -> float:
        """The t at which the labels run out."""

    def unit(self, design: Design) -> float:
        """The size of t^2s that makes α comparable between Laplacians and values of s."""
        return 1.0

    def started(self, design: Design) -> Self:
        """With the α that halves the modes at the labels' reach."""
        alpha = on_lattice(design.evenness * self.reach(design) ** (-2 * self.filter.smoothness))
        return self if "alpha" in self.fixed else self.moved("alpha", alpha, design)

    def alpha_and_kappa(self, design: Design, weakest: float) -> list[Parameter]:
        s, alpha, kappa = self.filter.smoothness, self.filter.alpha, self.filter.kappa
        # The error is flat toward κ = 0 and steep above its minimum, so start from below.
        low = min((alpha / design.evenness) ** (-0.5 / s), self.reach(design)) / 6
        weakest *= design.evenness / max(kappa, 1) ** (2 * s)
        return [
            Parameter.positive("alpha", weakest, STIFFEST, round(2 + 2 * s)),
            Parameter.positive(
                "kappa", low / 3, 10, 2, start=kappa or low, hope=HOPE, is_range=True
            ),
        ]

    def moved(self, name: str, value: Any, design: Design) -> Self:
        other = super().moved(name, value, design)
        if name not in ("geometry", "smoothness") or "alpha" in self.fixed or other == self:
            return other
        # Keep the frequency at which H is ½, unless that is beyond the highest.
        strength = self.filter.alpha * self.unit(design) / design.evenness
        old, new = self.filter.smoothness, other.filter.smoothness
        strength = strength ** (new / old) if strength > 1 else strength / 2 ** (new - old)
        alpha = on_lattice(min(strength * design.evenness / other.unit(design), STIFFEST))
        return replace(other, filter=replace(other.filter, alpha=alpha))
