"""The field on the nodes of a geometry: a Matérn prior of whole order, with or without tension."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.engines import AutomaticSolver, Pencil, SparsePrecision
from graphfh.filters import Filter, Matern
from graphfh.model.sums import Sums
from graphfh.model.terms.term import Filtered, Parameter, two_digits
from graphfh.spaces import NodeSpan, Space, Stretch

# A stretch's θ: the most, which is a ratio of 8, and the prior's spread, which is one of 1.5.
MOST_TURN, USUAL_TURN = np.log(8) / 2, np.log(1.5) / 2
# T + shift must stay definite to the digits at hand.
_LEAST_SHIFT = 1e-11
# With this share of its first α a field interpolates. With less, leave-one-out loses its digits.
_WEAKEST = 1e-5


def is_sparse(filter: Filter) -> bool:
    """Whether a filter's penalty is a polynomial in the Laplacian."""
    return isinstance(filter, Matern) and not filter.smoothness % 1


@dataclass(frozen=True)
class Field(Filtered):
    """Q = αM(κ² + T)^(s−1)(τ² + κ² + T), for T = M⁻¹L in units of its mean eigenvalue.

    That is a mixture of the orders up to s, written by its roots. So Q⁻¹ takes only solves that are
    as sparse as the graph, and no eigenvectors are needed.
    """

    least_alpha: float = field(default=0.0, compare=False, repr=False)

    @property
    def shifts(self) -> tuple[float, ...]:
        *others, last = (self.filter.kappa**2,) * int(self.filter.smoothness)
        return (*others, last + getattr(self.filter, "tau", 0.0) ** 2)

    def span(self, space: Space) -> NodeSpan:
        return space.nodes_under(self.geometry, is_final="stretch" not in self.free)

    def precision(self, span: NodeSpan) -> SparsePrecision:
        return SparsePrecision(span.pencil, self.filter.alpha, self.shifts)

    def started(self, sums: Sums, evenness: float) -> Self:
        """With free settings that follow waves as short as the labels' spacing, and no shorter."""
        return self.reaching(*self._resolution(sums, evenness))

    def like(self, other: Self, sums: Sums, evenness: float) -> Self:
        """With free settings that smooth about as another field does, of this order or the last."""
        (finest, density), (theirs, their_density) = (
            each._resolution(sums, evenness) for each in (self, other)
        )
        t, unit = other.shortest_wave(sums, evenness) or theirs, finest / theirs
        kappa, tau = other.filter.kappa, getattr(other.filter, "tau", 0.0)
        if len(self.shifts) > len(other.shifts):  # the new factor acts on shorter waves alone
            kappa, tau = np.prod(other.shifts) ** (0.5 / len(other.shifts)), 2 * t
        starts = {"alpha": 1.0, "kappa": unit * kappa, "tau": unit * tau}
        filter = replace(self.filter, **{name: starts[name] for name in self._free_in_filter})
        if "alpha" in self.free:
            penalty = other.filter.penalty(t) * density / their_density
            filter = replace(filter, alpha=penalty / filter.penalty(unit * t))
        return replace(self, filter=filter)

    def shortest_wave(self, sums: Sums, evenness: float) -> float:
        """The frequency at which the penalty outweighs the rows, or at which the labels run out."""
        finest, density = self._resolution(sums, evenness)
        t = finest * np.geomspace(1e-4, 2, 50)
        return float(t[self.filter.penalty(t) <= density].max(initial=0))

    def interpolates(self, sums: Sums, evenness: float) -> bool:
        """Whether even the shortest waves that the labels show pass all but undamped."""
        finest, density = self._resolution(sums, evenness)
        return bool(self.filter.penalty(finest) < density / 10)

    def _resolution(self, sums: Sums, evenness: float) -> tuple[float, float]:
        """Around a usual label: the frequency of the labels' spacing, and the rows' density."""
        pencil, nodes = sums.holding(self).pencil, sums.span.whole_size
        linked = sums.seen[pencil.diagonals[0][sums.seen] > 0]
        logs = np.log([pencil.diagonals[0][linked], nodes * pencil.measure[linked]])
        roughness, measure = np.exp(sums.total(logs.sum(axis=1)) / max(sums.total(len(linked)), 1))
        share = (sums.labels / nodes) ** (1 / max(sums.span.space.dim, 2))
        return np.sqrt(roughness) * share, evenness / measure

    def reaching(self, t: float, density: float) -> Self:
        """With free settings whose penalty at the frequency t is a third of the rows' density."""
        starts = {"alpha": 1.0, "kappa": t / 20, "tau": t / 2}
        filter = replace(self.filter, **{name: starts[name] for name in self._free_in_filter})
        if "alpha" in self.free:
            filter = replace(filter, alpha=density / (3 * filter.penalty(t)))
        return replace(self, filter=filter, least_alpha=_WEAKEST * filter.alpha)

    def of_long_range(self, sums: Sums, evenness: float) -> Self:
        """With a range as wide as the space, and the same penalty on short waves."""
        longest = self._resolution(sums, evenness)[0] / np.sqrt(sums.labels)
        kappa = two_digits(min(longest, self.filter.kappa))
        tau = two_digits(np.sqrt(self.filter.tau**2 + 2 * (self.filter.kappa**2 - kappa**2)))
        return replace(self, filter=replace(self.filter, kappa=kappa, tau=tau))

    def parameters(self) -> list[Parameter]:
        found = super().parameters()
        if "alpha" in self.free and self.least_alpha:
            found[0] = replace(found[0], low=min(np.log(self.least_alpha), found[0].value))
        if self.geometry and "stretch" in self.free:
            turn = (self.geometry.stretch or Stretch()).turn
            for name, value in zip(("north", "northeast"), turn, strict=True):
                found.append(Parameter(name, value, -MOST_TURN, MOST_TURN, 0.3, USUAL_TURN))
        if self.geometry and "density" in self.free:
            found.append(Parameter("density", self.geometry.density, 0.0, 1.0, 0.5, 0.5))
        return found

    def at(self, values: dict[str, float]) -> Self:
        geometry: Any = self.geometry
        if "north" in values:
            stretch = (geometry.stretch or Stretch()).turned(values["north"], values["northeast"])
            geometry = replace(geometry, stretch=stretch)
        if "density" in values:
            geometry = replace(geometry, density=values["density"])
        return replace(super().at(values), geometry=geometry)

    def rounded(self) -> Self:
        geometry: Any = self.geometry
        if "stretch" in self.free and geometry.stretch:
            stretch = geometry.stretch.rounded()
            geometry = replace(
                geometry, stretch=stretch if stretch.ratio > 1 or stretch.scales else None
            )
        if "density" in self.free:
            geometry = replace(geometry, density=round(geometry.density, 2))
        return replace(super().rounded(), geometry=geometry)

    def probe_scale(self, K: SparsePrecision) -> np.ndarray:
        return np.sqrt(K.gram.diagonal().clip(0))

    def slopes(
        self, K: SparsePrecision, span: NodeSpan, u: np.ndarray, engine: AutomaticSolver
    ) -> dict[str, np.ndarray]:
        pencil, shifts = K.pencil, self.shifts
        # The prior says nothing of the level, nor of a component's that has one of its own.
        if K.levels or not K.coefficients[0]:
            u = u - pencil.component_means(u)
        else:
            summed = pencil.holders.sum
            u = u - summed(pencil.measure @ u) / summed(pencil.measure.sum())
        inverse = cache(partial(_shifted_inverse, pencil, engine))
        smoothed = cache(lambda shift: inverse(shift)(u))
        found = {"alpha": u}
        if "kappa" in self.free:
            found["kappa"] = 2 * self.filter.kappa**2 * sum(map(smoothed, shifts))
        if "tau" in self.free:
            found["tau"] = 2 * self.filter.tau**2 * smoothed(shifts[-1])
        if self.free & {"stretch", "density"}:
            rougher = [u]
            for shift in shifts:
                rougher.append(pencil.apply(rougher[-1]) + shift * rougher[-1])
            # By the product rule over the factors, nested as in Horner's scheme.
            slopes = span.pencil_slopes()
            total = np.hstack([slope.of_measure(rougher[-1]) for slope in slopes.values()])
            for shift, x in zip(shifts[::-1], rougher[-2::-1], strict=True):
                changes = [slope.of_laplacian(pencil, x) for slope in slopes.values()]
                total = inverse(shift)(total + np.hstack(changes))
            found |= dict(zip(slopes, np.hsplit(total, len(slopes)), strict=True))
        return found


def _shifted_inverse(pencil: Pencil, engine: AutomaticSolver, shift: float) -> Any:
    """The function that applies (T + shift)⁻¹."""
    mass = sparse.diags_array(max(shift, _LEAST_SHIFT) * pencil.measure, format="csr")
    factor = engine.factor(SparsePrecision(pencil, 1.0, (0.0,)).plus(mass))
    return lambda x: factor.solve(pencil.measure[:, None] * x, precise=False)
