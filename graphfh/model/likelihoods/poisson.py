"""Counts."""

from dataclasses import dataclass

from graphfh.model.likelihoods.likelihood import Likelihood, Totals
from graphfh.model.likelihoods.negbin import NegativeBinomial
from graphfh.model.likelihoods.tweedie import Tweedie


@dataclass(frozen=True)
class Poisson(NegativeBinomial):
    """Poisson's law, with overdispersion only where held-out rows clearly call for it.

    Else the field would have to take that up, and its variance would blow up the means.
    """

    name = "poisson"
    takes_any_rate = True
    reluctance = 8.0

    def started(self, totals: Totals, name: str) -> Likelihood:
        """Rates that are no counts have no known variance, which Tweedie's law can learn."""
        return (
            Tweedie().started(totals, name) if totals.fractions else super().started(totals, name)
        )
