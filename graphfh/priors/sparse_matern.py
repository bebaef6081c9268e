"""The Matérn filter of whole order on nodes, with or without tension, and how it is tuned."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from graphfh.filters import Filter, FlatTop, Matern, Tension
from graphfh.priors.kernel import Kernel
from graphfh.priors.matern import HOPE, STIFFEST, MaternFamily
from graphfh.priors.polynomial import Polynomial
from graphfh.priors.prior import Design, Parameter, Prior, Request, on_lattice
from graphfh.priors.spectral import Spectral
from graphfh.spaces import ALL_POINTS, Geometry, Space, Stretch

MORE_LANDMARKS = "more landmarks (--landmarks N) may fit better"
# With so many rows a node, no smoothing at all would add only 5 % to the error. Where nodes are
# many, and so fits are dear, the strength alone is tuned from fewer rows on.
_ROWS_A_NODE, _ROWS_A_DEAR_NODE = 10, 2
# Noise is slight when it makes up less than this share of the validation error.
_SLIGHT_NOISE = 0.6
# Labels are lone when they stand more than about three nodes apart.
_LONE_REACH = 0.3
# Blocks see one mean at each landmark, and so not how a weaker prior swings between them.
_WEAKEST, _WEAKEST_ON_LANDMARKS = 1e-6, 0.1
# With more columns a trend has more slopes than it is worth.
_TREND_COLUMNS = 12


def is_sparse(filter: Filter) -> bool:
    """Whether its penalty is a polynomial in the Laplacian."""
    return isinstance(filter, Matern) and not filter.smoothness % 1


class SparseMatern(MaternFamily, Polynomial):
    """Q = αM(κ² + T)^(s−1)(τ² + κ² + T), for a whole number s. Without tension, τ = 0."""

    family = Matern

    def factors(self) -> tuple[float, tuple[float, ...]]:
        *others, last = (self.filter.kappa**2,) * int(self.filter.smoothness)
        return self.filter.alpha, (*others, last + self.value("tau") ** 2)

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        found: list[Any] = super().openings(request, design)
        found = [prior.started(design) for prior in found if is_sparse(prior.filter)]
        if "filter" in request.fixed or not _opens_in_tension(design):
            return found
        return [prior.moved("tau", on_lattice(prior.reach(design) / 2), design) for prior in found]

    def reach(self, design: Design) -> float:
        return (len(design.seen) / design.space.mode_limit) ** (1 / max(design.space.dim, 2))

    def unit(self, design: Design) -> float:
        """For a bump on one labelled node, in the geometric mean. It is 1 if all are alike."""
        diagonal, mass = design.mean_logs(self)
        return float(np.exp(self.filter.smoothness * diagonal + mass))

    def parameters(self, design: Design) -> list[Parameter]:
        is_lumped = design.in_blocks and not (design.on_sites or design.in_groups)
        weakest, nodes = _WEAKEST_ON_LANDMARKS if is_lumped else _WEAKEST, design.space.mode_limit
        alpha, kappa = self.alpha_and_kappa(design, weakest * nodes / len(design.seen))
        enough = nodes * (_ROWS_A_NODE if nodes <= ALL_POINTS else _ROWS_A_DEAR_NODE)
        if not (design.on_sites or design.in_blocks) and design.rows > enough:
            return [alpha]
        # A range that is too short ruins the largest gaps, which the blocks test least.
        kappa = replace(kappa, is_risky=design.in_blocks and not self.filter.kappa)
        offers = _geometries(design.space, self.value("stretch"))
        geometry = Parameter("geometry", offers, scans=True, is_risky=True)
        # On a surface s = 1 makes a spike of each lone label, which the others cannot see.
        are_lone = design.space.dim == 2 and self.reach(design) < _LONE_REACH
        smoothness = Parameter("smoothness", (1, 2, 3), hope=HOPE, is_risky=are_lone)
        shape, tension = [geometry, smoothness, kappa], self._tension(design)
        shape = [*tension, *shape] if _opens_in_tension(design) else [*shape, *tension]
        return [alpha, *self._stretch(design), *shape, *self._trend(design)]

    def _tension(self, design: Design) -> list[Parameter]:
        if "filter" in self.fixed or design.space.dim > 3:
            return []
        tau, reach = self.value("tau"), self.reach(design)
        more = {"start": tau or reach / 2, "hope": HOPE, "is_risky": not tau, "is_range": True}
        return [Parameter.positive("tau", reach / 100, 10, 2, **more)]

    def _stretch(self, design: Design) -> list[Parameter]:
        axes = design.space.axes
        is_free = axes and (design.on_sites or not axes.moves_extension)
        return self._stretch_parameter(design) if is_free else []

    def _trend(self, design: Design) -> list[Parameter]:
        axes = design.space.axes
        if not axes or "geometry" in self.fixed or axes.points.shape[1] > _TREND_COLUMNS:
            return []
        return [Parameter("trend", (False, True), is_risky=True)]

    def value(self, name: str) -> Any:
        return getattr(self.filter, name, 0.0) if name == "tau" else super().value(name)

    def moved(self, name: str, value: Any, design: Design) -> Self:
        if value == self.value(name):
            return self
        if name == "tau":
            return self._in_tension(value, design)
        if name == "stretch":
            other = self.moved("geometry", _geometries(design.space, value)[0], design)
            # Before its columns were scaled, the best fit may have been no more than the mean.
            return other.started(design) if value and value.scales else other
        if name == "smoothness" and value == 1 and (tau := self.value("tau")):
            alpha = on_lattice(self.filter.alpha * (tau**2 + self.reach(design) ** 2))
            return replace(self, filter=Matern(1, alpha, self.filter.kappa))
        return super().moved(name, value, design)

    def _in_tension(self, tau: float, design: Design) -> Self:
        """With the same penalty on the shortest waves that the fit still follows."""
        old, t = self.filter, np.geomspace(1e-4, 1, 41)
        # Tension does much of a range's work, and a long range is the safer in a gap.
        new = Tension(max(old.smoothness, 2), 1.0, old.kappa * isinstance(old, Tension), tau)
        before, after = (each.penalty(t) for each in (old, new))
        last = np.flatnonzero(before <= max(design.evenness, 2 * before[0]))[-1]
        alpha = before[last] / after[last]
        return replace(self, filter=replace(new, alpha=on_lattice(min(alpha, STIFFEST))))

    def rivals(self, design: Design, fitted: Callable[[], np.ndarray], noise: float) -> list[Prior]:
        """Modes allow sharper filters than a sparse solve does, which pays on a smooth target."""
        if "filter" in self.fixed:
            return []
        is_smooth = self._is_smooth(design, fitted)
        wants_kernel = is_smooth or design.space.dim > 2
        is_exact = is_smooth and 0 < noise < _SLIGHT_NOISE  # 0 is a noise that folds cannot tell
        kernel = Kernel.offered(self.fixed, design, is_exact) if wants_kernel else []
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
        return [f"validation chose the finest detail that {nodes:,} nodes offer: {MORE_LANDMARKS}"]


def _opens_in_tension(design: Design) -> bool:
    """Tension keeps a smooth fit from overshooting in a gap, so there it comes first."""
    return design.in_blocks and 0 < design.space.dim <= 3


def _geometries(space: Space, stretch: Stretch | None) -> tuple[Geometry, ...]:
    return space.stretched_geometries(stretch) if stretch else space.geometries
