"""A model: the term that varies over the space, and the others beside it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from graphfh.engines import Precision, SparsePrecision
from graphfh.model.terms import Bend, Filtered, Fixed, Levels, Linear, OnNodes, Parameter, Term


@dataclass(frozen=True, eq=False)
class Model:
    """η = field + Σ terms. The linear terms stand in the order of their columns in the sums."""

    field: Filtered
    terms: tuple[Term, ...] = ()

    @property
    def linear(self) -> list[Linear]:
        found = [term for term in self.terms if isinstance(term, Linear)]
        return sorted(found, key=lambda term: isinstance(term, OnNodes))

    @property
    def on_nodes(self) -> list[OnNodes]:
        return [term for term in self.terms if isinstance(term, OnNodes)]

    def levels(self, name: str) -> float | None:
        """The weight on the levels of 'sites' or 'components', if it has them."""
        found = (term for term in self.terms if isinstance(term, Levels) and term.name == name)
        return next((term.weight for term in found), None)

    def precision(self, span: Any) -> Precision:
        """Q on the field's span."""
        Q = self.field.precision(span)
        return replace(Q, levels=self.levels("components")) if isinstance(Q, SparsePrecision) else Q

    @property
    def linear_precision(self) -> np.ndarray:
        return block_diag(np.empty((0, 0)), *(term.precision for term in self.linear))

    def parameters(self) -> list[Parameter]:
        """Those of the field, and then of each other term."""
        return [each for term in (self.field, *self.terms) for each in term.parameters()]

    def at(self, theta: np.ndarray) -> Self:
        """With these values of the `parameters`."""
        values = iter(theta.tolist())

        def moved(term: Any) -> Any:
            own = {parameter.name: next(values) for parameter in term.parameters()}
            return term.at(own) if own else term

        return type(self)(moved(self.field), (*map(moved, self.terms),))

    def rounded(self) -> Self:
        return type(self)(self.field.rounded(), (*(term.rounded() for term in self.terms),))

    def scaled(self, factor: float) -> Self:
        """With so many times every penalty, and the free ones rounded again."""
        if factor == 1:
            return self
        field, *terms = (term.scaled(factor).rounded() for term in (self.field, *self.terms))
        return type(self)(field, (*terms,))  # type: ignore[arg-type]

    def without(self, kind: type[Term]) -> Self:
        return replace(self, terms=(*(term for term in self.terms if not isinstance(term, kind)),))

    def settings(self) -> dict[str, Any]:
        """The arguments of an estimator that fit this model with no tuning."""
        parts, own = [self.field.laplacian], []
        for term in self.terms:
            if isinstance(term, Levels):
                parts.append(f"{term.name}({term.weight:g})")
            elif isinstance(term, OnNodes) and term.name and term.weights:
                parts.append(f"{term.name}({term.weights[0]:g})".removesuffix("(0)"))
            elif isinstance(term, Linear) and not isinstance(term, Fixed | OnNodes | Bend):
                own.append(replace(term, is_free=False))
        filter, *others = self.field.settings().items()
        laplacian = {"laplacian": "+".join(parts)} if parts[0] else {}
        return dict([filter]) | laplacian | dict(others) | ({"terms": own} if own else {})
