"""A posterior whose nodes are spread over a team. Each member answers from an excerpt of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.base.team import Team
from graphfh.model import Batch
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.prediction import Prediction, Predictor


@dataclass(frozen=True)
class Excerpt:
    """An ordinary posterior on the nodes that some of a batch's rows need."""

    fit: Posterior
    rows: slice
    batch: Batch  # those rows, located on it
    # From the members' own rows of any array on the nodes to its own.
    fetch: Callable[[np.ndarray], np.ndarray] = lambda own: own
    # From each member's sparse matrix with a column for each of its nodes to their sum, on the own.
    returned: Callable[[Any], Any] = lambda loads: loads


class InParts(Predictor, ABC):
    """Every member makes each call, with its own rows or with none."""

    @property
    @abstractmethod
    def team(self) -> Team:
        """In which every member computes what is shared."""

    @property
    @abstractmethod
    def whole(self) -> Posterior:
        """On the member's own nodes, and on a space that can solve."""

    @abstractmethod
    def excerpts(self, batch: Batch) -> Iterator[Excerpt]:
        """As many on every member."""

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        return Prediction.joined(
            [each.fit.linked(each.batch, with_std, blank_far) for each in self.excerpts(batch)]
        )

    def residuals(self, batch: Batch) -> np.ndarray:
        return np.vstack([each.fit.residuals(each.batch) for each in self.excerpts(batch)])

    def held_out(self, batch: Batch) -> np.ndarray:
        return np.vstack([each.fit.held_out(each.batch) for each in self.excerpts(batch)])


def excerpts_of(fit: Posterior | InParts, batch: Batch) -> Iterator[Excerpt]:
    """An ordinary posterior is its own."""
    return (
        fit.excerpts(batch)
        if isinstance(fit, InParts)
        else iter([Excerpt(fit, slice(None), batch)])
    )


def whole_of(fit: Posterior | InParts, team: Team) -> tuple[Posterior, Team]:
    """With the team that solves for its errors."""
    return (fit.whole, fit.team) if isinstance(fit, InParts) else (fit, team)
