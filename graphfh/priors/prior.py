"""What a prior gives to a fit: its span, its penalty, and its tunable parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from graphfh.engines import Precision
from graphfh.filters import Filter
from graphfh.priors.pilot import Pilot
from graphfh.spaces import Geometry, Space, Span, Stretch

_STEPS_A_DECADE = 4


@dataclass(frozen=True)
class Request:
    """What the user said of the prior."""

    filter: Filter | None = None
    geometry: Geometry | None = None
    kernel: tuple[int, str, Stretch | None] | None = None  # its width, shape and metric
    degree: float | None = None
    n_modes: int | None = None
    on_modes: bool = False  # whether only a fit on modes will do
    fixed: frozenset[str] = frozenset()  # parameters that keep their value; 'filter' is the family
    trend: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    """Where the labelled rows lie."""

    space: Space
    rows: int
    most_modes: int  # that a search should try
    seen: np.ndarray = field(default_factory=lambda: np.empty(0))  # the sites that bear weight
    on_sites: bool = False  # whether each row is at one site, so that G is diagonal
    in_blocks: bool = False  # whether validation holds out groups or blocks
    evenness: float = 1.0  # a usual row's weight over the mean, which scales a fitting α
    in_groups: bool = False  # whose rows may share more than their places explain
    pilots: Callable[[], list[Pilot]] = list  # of one target; the best comes last

    def mean_logs(self, prior: "Prior") -> np.ndarray:
        """Over the labelled nodes with edges: of T's diagonal, and of their mass over the mean."""
        span: Any = prior.span(self.space)
        diagonal, measure = span.pencil.diagonals[0], span.pencil.measure
        seen = self.seen[diagonal[self.seen] > 0]
        return np.log([diagonal[seen], measure[seen] * len(measure)]).sum(axis=1) / max(
            len(seen), 1
        )


@dataclass(frozen=True)
class Parameter:
    """A field of a prior or of its filter, and the values that a tuner may give it."""

    name: str
    values: Sequence[Any]
    stride: int = 1  # the places that a first move goes
    start: Any = None  # by default the prior's own value
    scans: bool = False  # the error may have plateaus, or the values no order
    hope: float = 0.0  # a move within this factor of the best has the first parameter tuned again
    is_risky: bool = False  # a move must win by more than luck
    is_range: bool = False  # it sets how far the fit reaches into a gap; 0 turns it off

    @classmethod
    def positive(cls, name: str, low: float, high: float, stride: int = 4, **more: Any) -> Self:
        """Values in equal ratios, four to a decade."""
        first, last = (round(_STEPS_A_DECADE * np.log10(end)) for end in (low, high))
        steps = np.arange(min(first, last), last + 1) / _STEPS_A_DECADE
        return cls(name, [float(f"{10**step:.3g}") for step in steps], stride, **more)


def on_lattice(value: float) -> float:
    return Parameter.positive("", value, value).values[0]


@dataclass(frozen=True)
class Prior(ABC):
    """Settings that determine a fit. Priors that are equal give the same one."""

    filter: Filter
    geometry: Geometry | None = None  # by default the space's own
    fixed: frozenset[str] = field(default=frozenset(), compare=False)
    # Whether it stays calm between the labels, where validation does not look.
    is_tame: ClassVar[bool] = False
    # Whether its settings come from a likelihood. Rivals tuned on the errors must then win clearly.
    is_presumed: ClassVar[bool] = False
    # Whether it joins only near nodes, so that a part of the space can stand for the whole.
    is_local: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def openings(cls, request: Request, design: Design) -> list["Prior"]:
        """The members of this family to start from; none if it does not apply."""

    @abstractmethod
    def span(self, space: Space) -> Span:
        """The functions that the fit is made of."""

    @abstractmethod
    def penalty(self, span: Any) -> Precision:
        """Q: the fit minimises its mean squared error plus cᵀQc."""

    @abstractmethod
    def parameters(self, design: Design) -> list[Parameter]:
        """In the order of tuning. The first sets how much the prior smooths."""

    def _stretch_parameter(self, design: Design) -> list[Parameter]:
        """The metric that the pilot fit proposes, if it does and the user gave none."""
        offers = [] if "geometry" in self.fixed else [pilot.stretch for pilot in design.pilots()]
        return [Parameter("stretch", offers, hope=np.inf, is_risky=True)] * (len(offers) > 1)

    def value(self, name: str) -> Any:
        if name == "stretch" and not hasattr(self, name):
            return self.geometry and self.geometry.stretch
        return getattr(self if hasattr(self, name) else self.filter, name)

    def moved(self, name: str, value: Any, design: Design) -> Self:
        """With one parameter changed. Others may follow, so that it smooths about as much."""
        if hasattr(self, name):
            return replace(self, **{name: value})
        return replace(self, filter=replace(self.filter, **{name: value}))

    def rivals(self, design: Design, fitted: Callable[[], Any], noise: float) -> list["Prior"]:
        """Others worth tuning, given this one's coefficients and the noise's share of its error."""
        return []

    def advice(self, design: Design) -> list[str]:
        """Warnings, for when tuning ends at the limit of what this prior can resolve."""
        return []

    def settings(self) -> dict[str, Any]:
        """As the arguments of an estimator."""
        geometry = {"laplacian": str(self.geometry)} if self.geometry else {}
        return {"filter": str(self.filter), **geometry}
