"""Penalties that are polynomials in a sparse Laplacian. They act on all modes, and need none."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from graphfh.filters import Filter, FlatTop, Matern
from graphfh.linalg import SparsePrecision
from graphfh.priors.kernel import Kernel
from graphfh.priors.matern import HOPE, MaternFamily
from graphfh.priors.prior import Design, Parameter, Prior, Request
from graphfh.priors.spectral import Spectral
from graphfh.spaces import NodeSpan, Space

# With so many rows a node, no smoothing at all would add only 5 % to the error.
_ROWS_A_NODE = 10
# Noise is slight when it makes up less than this share of the validation error.
_SLIGHT_NOISE = 0.6
# Labels are lone when they stand more than about three nodes apart.
_LONE_REACH = 0.3
# So few labels cannot show that a target is rough, and trying the kernel costs little.
_FEW_LABELS = 600


class Polynomial(Prior):
    """Q = αM ∏(shift + T), for T = M⁻¹L/n² and n² the mean eigenvalue."""

    family: ClassVar[type[Filter]]
    is_tame = True

    @abstractmethod
    def factors(self) -> tuple[float, tuple[float, ...]]:
        """α, and the shifts."""

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        filter = request.filter or cls.family()
        if request.on_modes or not isinstance(filter, cls.family):
            return []
        is_given = "geometry" in request.fixed
        firsts = design.space.geometries[:1]
        return [cls(filter, request.geometry if is_given else g, request.fixed) for g in firsts]

    def span(self, space: Space) -> Any:
        return space.under(self.geometry).span_of_sums(space.basis)

    def penalty(self, span: NodeSpan) -> SparsePrecision:
        return SparsePrecision(span.pencil, *self.factors())


class SparseMatern(MaternFamily, Polynomial):
    """Q = αM(κ² + T)^s, for a whole number s."""

    family = Matern

    def factors(self) -> tuple[float, tuple[float, ...]]:
        return self.filter.alpha, (self.filter.kappa**2,) * int(self.filter.smoothness)

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        found: list[Any] = super().openings(request, design)
        return [prior.started(design) for prior in found if not prior.filter.smoothness % 1]

    def reach(self, design: Design) -> float:
        return (len(design.seen) / design.space.mode_limit) ** (1 / max(design.space.dim, 2))

    def unit(self, design: Design) -> float:
        """For a bump on one labelled node, in the geometric mean. It is 1 if all are alike."""
        pencil = self.span(design.space).pencil
        seen = design.seen[pencil.diagonals[0][design.seen] > 0]
        logs = self.filter.smoothness * np.log(pencil.diagonals[0][seen])
        logs += np.log(pencil.measure[seen] * len(pencil.measure))
        return float(np.exp(logs.mean())) if len(seen) else 1.0

    def parameters(self, design: Design) -> list[Parameter]:
        nodes = design.space.mode_limit
        alpha, kappa = self.alpha_and_kappa(design, 1e-6 * nodes / len(design.seen))
        if not (design.on_sites or design.in_blocks) and design.rows > _ROWS_A_NODE * nodes:
            return [alpha]
        geometry = Parameter("geometry", design.space.geometries, scans=True, is_risky=True)
        # On a surface s = 1 makes a spike of each lone label, which the others cannot see.
        are_lone = design.space.dim == 2 and self.reach(design) < _LONE_REACH
        smoothness = Parameter("smoothness", (1, 2, 3), hope=HOPE, is_risky=are_lone)
        return [alpha, geometry, smoothness, kappa]

    def rivals(self, design: Design, fitted: Callable[[], np.ndarray], noise: float) -> list[Prior]:
        """Modes allow sharper filters than a sparse solve does, which pays on a smooth target."""
        if "filter" in self.fixed:
            return []
        is_smooth = self._is_smooth(design, fitted)
        wants_kernel = is_smooth or design.space.dim > 2 or len(design.seen) <= _FEW_LABELS
        kernel = Kernel.offered(self.fixed, design) if wants_kernel else []
        fixed = self.fixed if noise < _SLIGHT_NOISE else self.fixed | {"filter"}
        flat = Spectral(FlatTop(), self.geometry, fixed, n_modes=design.most_modes)
        return [*kernel, *[flat] * is_smooth]

    def _is_smooth(self, design: Design, fitted: Callable[[], np.ndarray]) -> bool:
        """Whether a few modes might carry the signal, so that they are worth computing."""
        size, s, dim = design.space.mode_limit, self.filter.smoothness, design.space.dim
        if s == 1 or size <= 100:
            return size <= 100 or dim == 1
        if size <= 1200 and s == 3:
            return True
        if design.rows > 100_000:  # the noise, not the filter, then sets the error
            return False
        pencil, u = self.span(design.space).pencil, fitted()
        image = pencil.stiffness @ u
        t_squared = np.sum(image**2 / pencil.measure[:, None]) / max(np.vdot(u, image), 1e-300)
        return bool(2 * size * t_squared ** ((dim or 2) / 2) < design.most_modes)  # Weyl's law

    def advice(self, design: Design) -> list[str]:
        nodes = design.space.mode_limit
        on_landmarks = 1.5 * nodes < design.rows and not (design.on_sites or design.in_blocks)
        # Finer detail does not help in a gap. H(1) is what survives of a wave one node long.
        if not on_landmarks or "alpha" in self.fixed or self.filter(1.0) <= 0.5:
            return []
        return [
            f"validation chose the finest detail that {nodes:,} nodes offer: "
            "more landmarks (--landmarks N) may fit better"
        ]
