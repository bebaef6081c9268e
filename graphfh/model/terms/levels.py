"""One effect for each site or each component, all drawn from one normal distribution."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from graphfh.model.terms.term import Parameter, Term, times, two_digits


@dataclass(frozen=True)
class Levels(Term):
    """Q = λI, for λ the `weight`.

    A site's effect is what its visits share and its neighbours do not. A component's effect is its
    mean, about which the field varies; so an island with few labels is shrunk toward the others.
    """

    name: Literal["sites", "components"]
    weight: float | None = None
    is_free: bool = field(default=False, compare=False)

    def started(self, labelled_sites: int) -> Self:
        """If the weight is open: with that of one site's rows, or a hundredth for a component.

        The field would take over what a strong weight denied the components, and keep it.
        """
        weight = (1 if self.name == "sites" else 0.01) / labelled_sites
        return self if self.weight else replace(self, weight=weight, is_free=True)

    def parameters(self) -> list[Parameter]:
        return [Parameter.weight(self.name, self.weight)] if self.weight and self.is_free else []

    def at(self, values: dict[str, float]) -> Self:
        return replace(self, weight=float(np.exp(values[self.name])))

    def rounded(self) -> Self:
        return (
            replace(self, weight=two_digits(self.weight)) if self.weight and self.is_free else self
        )

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=self.weight and times(self.weight, factor))
