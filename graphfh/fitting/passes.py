"""A likelihood that is not normal, by Newton's method: normal fits of its working values.

A pass reads the rows again and reduces them to sums, so batches and ranks need nothing new.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.empty import with_empty
from graphfh.fitting.fit import Summed, fit
from graphfh.model import (
    Batch,
    Likelihood,
    Request,
    Rows,
    Settings,
    TableMoments,
    Totals,
    as_likelihood,
    located,
    span_for,
)
from graphfh.posterior import Posterior, TargetFit
from graphfh.spaces import Space

# The weights are settled before each tuning but the first.
_MOST_TUNINGS, _MOST_PASSES = 4, 12
# A fit that moves by less than this share of its own error has settled.
_SETTLED = 0.05
# A correction's trees never settle: steps below this share that no longer shrink are their jitter.
_JITTER, _SHRINKING = 0.3, 0.8


def fit_likelihood(
    space: Space, rows: Rows, settings: Settings, team: Team, summed: Summed | None
) -> Posterior:
    """As `fit`, under the settings' likelihood. Any sums are those of `linked_rows`."""
    likelihood, rows = as_likelihood(settings.likelihood), linked_rows(rows, settings)
    if likelihood.is_one_pass:
        posterior = fit(space, rows, settings, team, summed)
        return replace(posterior, targets=[_under(likelihood, t) for t in posterior.targets])
    if summed:
        settings.require_one_pass("sums that were formed beforehand")
    counts = team.sum(np.sum([(~np.isnan(b.y)).sum(axis=0) for b in rows()], axis=0, dtype=float))
    columns = np.flatnonzero(counts).tolist() or [0]
    fits = [_Passes(space, rows, settings, team, column).converged() for column in columns]
    return team.share(lambda: Posterior.joined(with_empty(fits, settings), fits[0].footprint))


def linked_rows(rows: Rows, settings: Settings) -> Rows:
    """The rows as a first pass fits them. A value that the likelihood cannot hold is refused."""
    likelihood, names = as_likelihood(settings.likelihood), [*map(repr, settings.target_names)]

    def linked() -> Iterator[Batch]:
        for batch in map(Batch.counted, rows()):
            with batch.naming_rows():
                for column, y in enumerate(batch.y.T):
                    likelihood.check(y, names[column] if names else "y")
            yield replace(batch, y=likelihood.linked(batch.y))

    return rows if likelihood.name == "gaussian" else linked


def _under(likelihood: Likelihood, target: TargetFit) -> TargetFit:
    named = {} if likelihood.name == "gaussian" else {"likelihood": likelihood.name}
    return replace(target, likelihood=likelihood, settings=target.settings | named)


@dataclass(frozen=True)
class _Measured:
    """Located rows of one target, as a likelihood sees them."""

    batch: Any
    last: Any  # the posterior of the last pass, if there was one

    @property
    def y(self) -> np.ndarray:
        return self.batch.y[:, 0]

    @property
    def weights(self) -> np.ndarray:
        return self.batch.weights

    @cached_property
    def fitted(self) -> np.ndarray | None:
        return self.last and self.last.at_rows(self.batch)[:, 0]

    @property
    def held_out(self) -> np.ndarray:
        return self.last.held_out(self.batch)[:, 0]

    @property
    def variance(self) -> np.ndarray:
        return self.last.linked(self.batch, with_std=True).field_variance[:, 0]


class _Passes:
    """One target's fit: working values from the last fit, and a fit of those, in turn."""

    def __init__(
        self, space: Space, rows: Rows, settings: Settings, team: Team, column: int
    ) -> None:
        self.space = space
        self.rows = rows
        self.team = team
        self.column = column
        names = settings.target_names[column : column + 1]
        self.settings = replace(settings, target_names=names)
        sums = sum(
            np.array([len(b), b.weights.sum(), np.log(b.weights).sum(), b.weights @ b.y[:, 0]])
            for b in self._own_rows()
        )
        count, weight, logs, total = team.sum(np.asarray(sums, float)).tolist()
        self.settings.require_rows(count, 0)
        self.totals = Totals(count, weight / count, float(np.exp(logs / count)), total)
        name = repr(names[0]) if names else "y"
        self.first = self.likelihood = as_likelihood(settings.likelihood).started(self.totals, name)

    def converged(self) -> Posterior:
        tuned = self._fitted(None, self.settings)
        last: Posterior | None = tuned
        if tuned.targets[0].is_tuned:
            for _ in range(_MOST_TUNINGS - 1):
                settled = self._settled(last, tuned)
                if self._moved(tuned, settled) <= _SETTLED:
                    break
                last = tuned = self._fitted(settled, self.settings)
                if self._moved(settled, tuned) <= _SETTLED:
                    break
            last = None  # from the start, as a fit with these settings given goes
        last = self._settled(last, tuned)
        # The record of the tuning, and its allowance for having tuned, belong to the result.
        record = {
            name: getattr(tuned.targets[0], name) for name in ("curve", "inflation", "is_tuned")
        }
        target = replace(last.targets[0], **record)
        last = replace(last, targets=[target])
        likelihood, floor, facts = self.likelihood.finished(
            self._measured(last), self.totals, target, self.team
        )
        target = replace(target, floor=floor, facts=target.facts | facts, columns=(self.column,))
        return replace(last, targets=[_under(likelihood, target)])

    def _settled(self, last: Posterior | None, tuned: Posterior) -> Posterior:
        """Passes with the model held."""
        held = replace(self.settings, **tuned.targets[0].refit)
        last, step = last or self._fitted(None, held), np.inf
        for _ in range(_MOST_PASSES):
            before, last = last, self._fitted(last, held)
            previous, step = step, self._moved(before, last)
            if step <= _SETTLED or _SHRINKING * previous <= step <= _JITTER:
                break
        return last

    def _own_rows(self) -> Iterator[Any]:
        for batch in self.rows():
            self.team.poll()
            weights = np.ones(len(batch)) if batch.weights is None else batch.weights
            yield replace(batch, y=batch.y[:, [self.column]], weights=weights).labelled()

    def _measured(self, last: Posterior) -> Iterator[_Measured]:
        return (_Measured(batch, last) for batch in located(self.space, self._own_rows, self.team))

    def _fitted(self, last: Posterior | None, settings: Settings) -> Posterior:
        """One pass."""
        self.likelihood = self.first
        if last:
            noise = float(last.targets[0].noise[0])
            self.likelihood = self.first.updated(self._measured(last), noise, self.team)

        def rows() -> Iterator[Batch]:
            for batch in self._own_rows():
                y, weights = self.likelihood.working(_Measured(batch.located(self.space), last))
                yield replace(batch, y=y[:, None], weights=weights)

        def summed(request: Request) -> TableMoments:
            span = span_for(self.space, self._own_rows, request, self.team)
            return TableMoments.of(span, located(self.space, rows, self.team), settings.seed)

        return fit(self.space, rows, settings, self.team, summed)

    def _moved(self, before: Posterior, after: Posterior) -> float:
        """The change at the rows, as a share of the error."""
        moved = np.zeros(2)
        for rows in self._measured(before):
            change = after.at_rows(rows.batch)[:, 0] - rows.fitted
            weights = self.likelihood.working(rows)[1]
            moved += weights @ change**2, weights.sum()
        squares, weight = self.team.sum(moved)
        return float(np.sqrt(squares / max(weight * after.targets[0].held_out_mse[0], 1e-300)))
