"""A filter H(λ/n) on the modes below 2n: the penalty is Σ c²(1 − H)/H."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh.engines import ModalPrecision
from graphfh.filters import FlatTop, Heat, Matern
from graphfh.priors.matern import MaternFamily
from graphfh.priors.prior import Design, Parameter, Prior, Request
from graphfh.spaces import Basis, Space

# One call of the eigensolver for so many modes serves all the cut-offs that most searches try.
_FIRST_MODES = 128


@dataclass(frozen=True)
class Spectral(Prior):
    degree: float | None = None  # n
    n_modes: int | None = None  # or the mode whose frequency is 2n

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        n_modes = request.n_modes or (design.most_modes if request.degree is None else None)
        given = request.geometry, request.fixed, request.degree, n_modes
        is_whole = {"smoothness", "alpha", "kappa"} <= request.fixed
        if isinstance(request.filter, Matern) and not is_whole:
            return [SpectralMatern(request.filter, *given).started(design)]
        return [cls(request.filter or FlatTop(), *given)]

    def span(self, space: Space) -> Basis:
        if self.n_modes and self.n_modes < _FIRST_MODES and "n_modes" not in self.fixed:
            space.under(self.geometry).basis(n_modes=_FIRST_MODES)
        return space.under(self.geometry).modes_of_fit(self.degree, self.n_modes)

    def cut_off(self, basis: Basis) -> float:
        """n."""
        return float(self.degree or basis.top_frequency / 2 or 1.0)

    def damping(self, basis: Basis) -> np.ndarray:
        """H(λ/n) on each mode."""
        return self.filter.on_modes(basis.frequencies / self.cut_off(basis))

    def penalty(self, span: Basis) -> ModalPrecision:
        return ModalPrecision(np.r_[1.0, self.damping(span)[1:]])  # the level is never damped

    def parameters(self, design: Design) -> list[Parameter]:
        """Counts of modes, four to an octave, so that whole octaves end at the most."""
        steps = np.arange(4 * np.ceil(np.log2(design.most_modes)), -1, -1)
        counts = np.ceil(design.most_modes / 2 ** (steps / 4)).astype(int)
        return [Parameter("n_modes", counts.tolist(), stride=4, scans=True)]

    def rivals(self, design: Design, fitted: Callable[[], np.ndarray], noise: float) -> list[Prior]:
        if "filter" in self.fixed:
            return []
        count = self.n_modes
        if count and "n_modes" not in self.fixed:
            # A Matérn filter needs a few times the modes at which the signal sinks into the noise.
            count = min(4 * count + 32, design.most_modes)
        fixed = self.fixed | {"filter"}
        matern = SpectralMatern(Matern(), self.geometry, fixed, self.degree, count)
        return [matern.started(design), replace(self, filter=Heat(2.0), fixed=fixed | {"n_modes"})]

    def advice(self, design: Design) -> list[str]:
        limit = min(2 * design.rows, design.space.mode_limit)
        if "n_modes" in self.fixed or not self.n_modes == design.most_modes < limit:
            return []
        return [
            f"validation chose the most modes on offer, {self.n_modes:,}: "
            "a higher degree or n_modes may fit better"
        ]

    def settings(self) -> dict[str, Any]:
        size = {"n_modes": self.n_modes} if self.degree is None else {"degree": self.degree}
        return super().settings() | size


class SpectralMatern(MaternFamily, Spectral):
    def reach(self, design: Design) -> float:
        return 0.7

    def parameters(self, design: Design) -> list[Parameter]:
        alpha, kappa = self.alpha_and_kappa(design, 1e-12 / 4**self.filter.smoothness)
        return [alpha, Parameter("smoothness", (1, 2, 3, 4, 6), hope=np.inf), kappa]

    def advice(self, design: Design) -> list[str]:
        return super().advice(design) if self.filter(2.0) > 0.5 else []
