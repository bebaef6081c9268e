"""A Gaussian process in the surrounding space: the Matérn filter with s = 1 on a kernel's modes.

It suits a very smooth target, or a small survey; but it jumps across a manifold's folds.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from graphfh.filters import Matern
from graphfh.priors.matern import STIFFEST
from graphfh.priors.pilot import Pilot
from graphfh.priors.prior import Design, Parameter, Prior, Request, on_lattice
from graphfh.priors.spectral import Spectral
from graphfh.spaces import Basis, Space, Stretch

# Each try costs rows × modes² flops, which more labels repay only if they are nearly exact.
_MOST_LABELS = 10_000
# So many labels can each be a centre, which a rough kernel needs.
_EXACT_LABELS = 600
# Times the number of rows: the damping of the first mode that suits noise of a tenth.
_FIRST_DAMPING = 1e-2


def _length(width: int) -> float:
    """In units of the usual distance between two nodes."""
    return 4 * 2 ** (-width / 2)


@dataclass(frozen=True)
class Kernel(Spectral):
    width: int = 6  # a step of `_length`
    shape: str = "gaussian"
    stretch: Stretch | None = None
    sites: tuple[int, ...] = field(default=(), compare=False, repr=False)  # the labelled ones
    WIDTHS = range(1, 15)

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        if request.kernel:
            return [cls.started(request, design)]
        # Beyond two dimensions sparse solves are costly, and often far behind.
        return cls.offered(request.fixed, design) if design.space.dim > 2 else []

    @classmethod
    def offered(cls, fixed: frozenset[str], design: Design, is_exact: bool = False) -> list[Prior]:
        """Sums by node serve these modes only if every row sits on a node."""
        pays = is_exact or len(design.seen) <= _MOST_LABELS
        suits = design.space.axes and design.on_sites and pays
        return [cls.started(Request(), design)] if suits and not fixed else []

    @classmethod
    def started(cls, request: Request, design: Design) -> Self:
        given = request.fixed | {"filter"}, request.degree, request.n_modes
        prior = cls(request.filter or Matern(1), None, *given, *request.kernel or ())
        if design.on_sites and len(design.seen) <= _EXACT_LABELS:
            prior = replace(prior, sites=tuple(design.seen.tolist()))
        return prior._damping_by(_FIRST_DAMPING * design.evenness / design.rows, design.space)

    def span(self, space: Space) -> Basis:
        sites = () if self.shape == "gaussian" else self.sites
        modes = space.kernel_modes(self.shape, _length(self.width), self.stretch, sites)
        if self.degree is not None:
            return modes.strictly_below(2 * self.degree)
        return modes.cut_after(None, self.n_modes) if self.n_modes else modes

    def parameters(self, design: Design) -> list[Parameter]:
        alpha = [Parameter.positive("alpha", 1e-6 * design.evenness, STIFFEST)] * isinstance(
            self.filter, Matern
        )
        width = Parameter("width", self.WIDTHS, stride=2, hope=np.inf)
        # No width suits unlike columns; but a direction may just make up for a wrong width.
        stretch = self._stretch_parameter(design)
        is_first = stretch and stretch[0].values[-1].scales
        return [*alpha, *stretch, width] if is_first else [*alpha, width, *stretch]

    def moved(self, name: str, value: Any, design: Design) -> Self:
        if name not in ("width", "stretch") or value == self.value(name):
            return super().moved(name, value, design)
        # αt² on the first mode varies little with the width.
        damping = self.value("alpha") * self._first_squared(design.space)
        if name == "stretch":  # before it, the best fit may have been no more than the mean
            damping = min(damping, _FIRST_DAMPING * design.evenness / design.rows)
        return replace(self, n_modes=None, **{name: value})._damping_by(damping, design.space)

    def _first_squared(self, space: Space) -> float:
        eigenvalues = self.span(space).eigenvalues
        return 4 * eigenvalues[1] / eigenvalues[-1] if len(eigenvalues) > 1 else 1.0

    def _damping_by(self, damping: float, space: Space) -> Self:
        """With this αt² on the first mode, if α is free; and with its size spelled out."""
        filter = self.filter
        if isinstance(filter, Matern) and "alpha" not in self.fixed:
            filter = replace(filter, alpha=on_lattice(damping / self._first_squared(space)))
        return replace(self, filter=filter, n_modes=self.n_modes or len(self.span(space)))

    @staticmethod
    def name(width: int, shape: str, stretch: Stretch | None = None) -> str:
        name = f"ambient{width}+{shape}".removesuffix("+gaussian")
        return f"{name}+{stretch}" if stretch else name

    def advice(self, design: Design) -> list[str]:
        return []

    def settings(self) -> dict[str, Any]:
        return {
            "filter": "",
            "laplacian": self.name(self.width, self.shape, self.stretch),
        } | super().settings()


class Process(Kernel):
    """A small survey's kernel, with the settings of the pilot fit."""

    is_presumed = True

    @classmethod
    def openings(cls, request: Request, design: Design) -> list[Prior]:
        is_small = design.on_sites and len(design.seen) <= _EXACT_LABELS
        if request.fixed or design.in_groups or not is_small:
            return []
        return [cls._of(pilot, design) for pilot in design.pilots()]

    @classmethod
    def _of(cls, pilot: Pilot, design: Design) -> Prior:
        space = design.space
        unit = space.usual_distance(pilot.stretch)
        width = min(cls.WIDTHS, key=lambda w: abs(np.log(unit * _length(w) / pilot.length)))
        length = unit * _length(width)
        prior = cls.started(Request(kernel=(width, pilot.shape, pilot.stretch)), design)
        # Labels tell the slope of the variogram at 0, so the field's variance follows the width.
        power = 1 if pilot.shape == "rough" else 2
        noise = pilot.noise * (pilot.length / length) ** power / len(design.seen)
        alpha = on_lattice(noise * length**2 * prior.span(space).eigenvalues[-1] / 4 or 1.0)
        return prior.moved("alpha", alpha, design)

    def parameters(self, design: Design) -> list[Parameter]:
        """Each stretch is an opening of its own."""
        lines = [each for each in super().parameters(design) if each.name != "stretch"]
        return [replace(each, is_risky=True, hope=0) for each in lines]
