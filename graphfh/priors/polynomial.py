"""Penalties that are polynomials in a sparse Laplacian. They act on all modes, and need none."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from graphfh.filters import Filter, FlatTop, Matern, Tension
from graphfh.linalg import SparsePrecision
from graphfh.priors.kernel import Kernel
from graphfh.priors.matern import HOPE, MaternFamily
from graphfh.priors.prior import Design, Parameter, Prior, Request, on_lattice
from graphfh.priors.spectral import Spectral
from graphfh.spaces import Geometry, NodeSpan, Space, Stretch

# With so many rows a node, no smoothing at all would add only 5 % to the error.
_ROWS_A_NODE = 10
# Noise is slight when it makes up less than this share of the validation error.
_SLIGHT_NOISE = 0.6
# Labels are lone when they stand more than about three nodes apart.
_LONE_REACH = 0.3
_WEAKEST_IN_BLOCKS = 0.1
# With more columns a trend has more slopes than it is worth.
_TREND_COLUMNS = 12


@dataclass(frozen=True)
class Polynomial(Prior):
    """Q = αM ∏(shift + T), for T = M⁻¹L/n² and n² the mean eigenvalue."""

    trend: bool = False  # whether linear functions of the coordinates go free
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
        geometries = [request.geometry if is_given else first for first in firsts]
        return [cls(filter, each, request.fixed, request.trend) for each in geometries]

    def span(self, space: Space) -> Any:
        return space.under(self.geometry).span_of_sums(space.basis)

    def penalty(self, span: NodeSpan) -> SparsePrecision:
        trend = span.space.axes.trend if self.trend else None
        return SparsePrecision(span.pencil, *self.factors(), trend)

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({"laplacian": f"{self.geometry}+trend"} if self.trend else {})


class SparseMatern(MaternFamily, Polynomial):
    """Q = αM(κ² + T)^s, for a whole number s."""

    family = Matern

    def factors(self) -> tuple[float, tuple[float, ...]]:
        *others, last = (self.filter.kappa**2,) * int(self.filter.smoothness)
        return self.filter.alpha, (*others, last + self.value("tau") ** 2)

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        found: list[Any] = super().openings(request, design)
        found = [prior for prior in found if is_sparse(prior.filter)]
        found = [
            p.moved("stretch", p._stretches(design)[-1], design).started(design) for p in found
        ]
        # Tension is what keeps a smooth fit from overshooting in a gap, so there it comes first.
        is_taut = (
            design.in_blocks and "filter" not in request.fixed and design.space.dim in (1, 2, 3)
        )
        return [
            p.moved("tau", on_lattice(p.reach(design) / 2), design) if is_taut else p for p in found
        ]

    def _is_pinned(self, design: Design) -> bool:
        """Whether so many rows bear on each node that the prior's form hardly matters."""
        is_crowded = design.rows > _ROWS_A_NODE * design.space.mode_limit
        return is_crowded and not (design.on_sites or design.in_blocks)

    def _stretches(self, design: Design) -> list[Stretch | None]:
        axes = design.space.axes
        if not axes or "geometry" in self.fixed or self._is_pinned(design):
            return [self.value("stretch")]
        if axes.moves_extension and not design.on_sites:
            return [None]
        return [pilot.stretch for pilot in design.pilots()] or [None]

    def value(self, name: str) -> Any:
        return getattr(self.filter, name, 0.0) if name == "tau" else super().value(name)

    def moved(self, name: str, value: Any, design: Design) -> Self:
        if value == self.value(name):
            return self
        if name == "smoothness" and value == 1 and (tau := self.value("tau")):
            alpha = on_lattice(self.filter.alpha * (tau**2 + self.reach(design) ** 2))
            return replace(self, filter=Matern(1, alpha, self.filter.kappa))
        if name == "stretch":
            offers = _geometries(design.space, value)
            alike = replace(self.geometry or offers[0], stretch=value)
            return self.moved("geometry", alike if alike in offers else offers[0], design)
        return (
            self._in_tension(value, design) if name == "tau" else super().moved(name, value, design)
        )

    def _in_tension(self, tau: float, design: Design) -> Self:
        """With the same penalty on the shortest waves that the fit still follows."""
        old, s = self.filter, max(self.filter.smoothness, 2)
        # Tension does much of a range's work, and a long range is the safer in a gap.
        new = Tension(s, 1.0, old.kappa if isinstance(old, Tension) else 0.0, tau)
        t = np.geomspace(1e-4, 1, 41)
        t = t[old(t) >= min(old(t[0]) / 2, 1 - design.evenness / (1 + design.evenness))][-1]
        alpha = on_lattice(float((1 / old(t) - 1) / (1 / new(t) - 1)))
        return replace(self, filter=replace(new, alpha=alpha))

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
        # Blocks see one mean at each landmark, and so not how a weak prior swings between them.
        weakest = (
            _WEAKEST_IN_BLOCKS
            if design.in_blocks and not (design.on_sites or design.in_groups)
            else 1e-6
        )
        alpha, kappa = self.alpha_and_kappa(design, weakest * nodes / len(design.seen))
        if self._is_pinned(design):
            return [alpha]
        offers = _geometries(design.space, self.value("stretch"))
        geometry = Parameter("geometry", offers, scans=True, is_risky=True)
        # On a surface s = 1 makes a spike of each lone label, which the others cannot see.
        are_lone = design.space.dim == 2 and self.reach(design) < _LONE_REACH
        smoothness = Parameter("smoothness", (1, 2, 3), hope=HOPE, is_risky=are_lone)
        found = [alpha, geometry, smoothness, kappa]
        if "filter" not in self.fixed and design.space.dim <= 3:
            low, start = self.reach(design) / 100, self.value("tau") or self.reach(design) / 2
            more = {"start": start, "hope": HOPE, "is_risky": not self.value("tau")}
            tau = Parameter.positive("tau", low, 10, 2, **more)
            found.insert(1 if design.in_blocks and design.space.dim else len(found), tau)
        if len(stretches := self._stretches(design)) > 1:
            found.append(Parameter("stretch", stretches, hope=HOPE))
        axes = design.space.axes
        if axes and "geometry" not in self.fixed and axes.points.shape[1] <= _TREND_COLUMNS:
            found.append(Parameter("trend", (False, True), is_risky=True))
        return found

    def rivals(self, design: Design, fitted: Callable[[], np.ndarray], noise: float) -> list[Prior]:
        """Modes allow sharper filters than a sparse solve does, which pays on a smooth target."""
        if "filter" in self.fixed:
            return []
        is_smooth = self._is_smooth(design, fitted)
        wants_kernel = is_smooth or design.space.dim > 2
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


def is_sparse(filter: Filter) -> bool:
    """Whether its penalty is a polynomial in the Laplacian."""
    return isinstance(filter, Matern) and not filter.smoothness % 1


def _geometries(space: Space, stretch: Stretch | None) -> tuple[Geometry, ...]:
    return space.stretched_geometries(stretch) if stretch else space.geometries
