"""One target's rows and their last fit, as a likelihood sees them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.labels import exposure_of
from graphfh.fitting.sample import RowSample
from graphfh.model import Batch, Likelihood, Rows, located
from graphfh.posterior import Posterior, Prediction, TargetFit
from graphfh.spaces import Space

_MOST_LEVERAGE = 0.999


@dataclass(frozen=True)
class Measured:
    """Located rows of one target."""

    batch: Batch
    last: Any  # the posterior of the last pass, if there was one
    likelihood: Likelihood
    repeats: Any = 1.0
    column: int = 0  # the target's, in that posterior

    @property
    def y(self) -> np.ndarray:
        return self.batch.y[:, 0]

    @cached_property
    def weights(self) -> np.ndarray:
        return exposure_of(self.batch)

    @property
    def below(self) -> np.ndarray:
        return np.zeros(len(self.y), bool) if self.batch.below is None else self.batch.below[:, 0]

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """Beside an exposure, a weight is how much a row counts."""
        y, weights = self.likelihood.working(self)
        is_weighted = self.batch.exposure is not None and self.batch.weights is not None
        return y, weights * self.batch.weights if is_weighted else weights

    @cached_property
    def fitted(self) -> np.ndarray | None:
        return self.last and self.last.at_rows(self.batch)[:, self.column]

    @cached_property
    def _linked(self) -> Prediction:
        return self.last.linked(self.batch, with_std=True)

    @property
    def variance(self) -> np.ndarray:
        return self._linked.field_variance[:, self.column]

    @property
    def noise(self) -> np.ndarray:
        assert self._linked.noise is not None
        return self._linked.noise[:, self.column]

    @cached_property
    def held_out(self) -> np.ndarray:
        """The fit itself, if there were too few points to hold any out."""
        found = self.last.held_out(self.batch)[:, self.column]
        if np.isnan(found).any():
            return self.last.at_rows(self.batch)[:, self.column]
        return found

    @cached_property
    def held_out_variance(self) -> np.ndarray:
        """With the precision that the row, and those like it, gave to the fit taken out again."""
        weights, target = self.working[1], self.last.targets[self.column]
        if target.in_time and not self.likelihood.knows_noise:  # whose variance tells no leverage
            return np.maximum(self.variance, target.held_out_mse - self.noise)
        share = self.repeats * weights / np.average(weights, weights=self.repeats + 0 * weights)
        noise = self.noise * target.noise / (target.noise + target.floor + 1e-300)
        leverage = (self.variance * share / (noise + 1e-300)).clip(max=_MOST_LEVERAGE)
        # Between nodes, some of the variance owes nothing to the row, and overstates its leverage.
        return np.minimum(self.variance / (1 - leverage), self.variance + 2 * target.held_out_mse)


@dataclass(frozen=True)
class LastPass:
    space: Space
    source: Rows  # linked, labelled and of this target alone
    some: RowSample  # of those
    team: Team
    posterior: Posterior
    likelihood: Likelihood

    @property
    def fit(self) -> TargetFit:
        return self.posterior.targets[0]

    def rows(self) -> Iterator[Measured]:
        for batch in located(self.space, self.source, self.team):
            yield Measured(batch, self.posterior, self.likelihood)

    @cached_property
    def sample(self) -> Measured:
        rows = self.some.rows.located(self.space)
        return Measured(rows, self.posterior, self.likelihood, self.some.repeats)
