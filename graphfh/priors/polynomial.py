"""Penalties that are polynomials in a sparse Laplacian. They act on all modes, and need none."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from graphfh.engines import SparsePrecision
from graphfh.filters import Filter
from graphfh.priors.prior import Design, Prior, Request
from graphfh.spaces import NodeSpan, Space


@dataclass(frozen=True)
class Polynomial(Prior):
    """Q = αM ∏(shift + T), for T = M⁻¹L/n² and n² the mean eigenvalue."""

    trend: bool = False  # whether linear functions of the coordinates go free
    family: ClassVar[type[Filter]]
    is_tame = is_local = True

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
        return SparsePrecision(span.pencil, *self.factors(), span.trend if self.trend else None)

    def settings(self) -> dict[str, Any]:
        return super().settings() | ({"laplacian": f"{self.geometry}+trend"} if self.trend else {})
