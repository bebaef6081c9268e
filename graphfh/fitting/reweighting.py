"""Other likelihoods than the normal, as Gaussian fits of transformed or reweighted rows.

A pass reads the rows again and reduces them to sums, so batches and ranks need nothing new.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import kl_div

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.fitting.empty import with_empty
from graphfh.fitting.fit import Sums, fit
from graphfh.fitting.likelihoods import Likelihood, Poisson, Robust, as_likelihood
from graphfh.fitting.posterior import Posterior, TargetFit
from graphfh.fitting.rows import Batch, Rows, located
from graphfh.fitting.settings import Settings
from graphfh.fitting.table_moments import TableMoments, span_for
from graphfh.fitting.tails import Sizes
from graphfh.priors import Request
from graphfh.spaces import Space

# The weights are settled before each search for the prior but the first.
_MOST_SEARCHES, _MOST_PASSES = 4, 12
# A fit that moves by less than this share of its own error has settled.
_SETTLED = 0.05
# A correction's trees never settle: steps below this share that no longer shrink are their jitter.
_JITTER, _SHRINKING = 0.3, 0.8
# Normal noise passes so many of its standard deviations in 0.3 % of the rows.
_ORDINARY = 3.0
# Beyond that a row is weighed as by Student's t with so many degrees of freedom.
_DEGREES = 4.0


def fit_likelihood(
    space: Space, rows: Rows, settings: Settings, team: Team, sums: Sums | None
) -> Posterior:
    """As `fit`, under the settings' likelihood. `sums` are those of `linked_rows`."""
    likelihood = as_likelihood(settings.likelihood)
    if likelihood.is_one_pass:
        posterior = fit(space, linked_rows(rows, settings), settings, team, sums)
        return replace(posterior, targets=[_under(likelihood, t) for t in posterior.targets])
    if sums:
        settings.require_one_pass("sums that were formed beforehand")
    rows, kind = linked_rows(rows, settings), _PASSES[type(likelihood)]
    counts = team.sum(np.sum([(~np.isnan(b.y)).sum(axis=0) for b in rows()], axis=0, dtype=float))
    columns = np.flatnonzero(counts).tolist() or [0]
    fits = [kind(space, rows, settings, team, column).converged() for column in columns]
    fits = with_empty(fits, settings)
    return team.share(lambda: Posterior.joined(fits, fits[0].footprint))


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


@dataclass
class _Passes(ABC):
    """One target's fit: weights from the last fit, and a fit from those weights, in turn."""

    space: Space
    rows: Rows
    settings: Settings
    team: Team
    column: int

    def __post_init__(self) -> None:
        names = self.settings.target_names[self.column : self.column + 1]
        self.settings = replace(self.settings, target_names=names)
        totals = sum(
            np.array([len(b), b.weights.sum(), np.log(b.weights).sum(), b.weights @ b.y[:, 0]])
            for b in self._own_rows()
        )
        self.count, weight, logs, self.total = self.team.sum(np.asarray(totals, float))
        self.settings.require_rows(self.count, 0)
        self.mean_weight, self.usual_weight = weight / self.count, np.exp(logs / self.count)

    @abstractmethod
    def working(self, batch: Batch, last: Posterior | None) -> tuple[np.ndarray, np.ndarray]:
        """The values and the weights that the next pass fits, for located rows."""

    def learn(self, last: Posterior) -> None:
        """Whatever `working` needs to know of all the rows."""
        return

    @abstractmethod
    def finished(self, last: Posterior) -> TargetFit:
        """With its likelihood, and the noise of a row that has the user's own weight."""

    def converged(self) -> Posterior:
        tuned = self._fitted(None, self.settings)
        last: Posterior | None = tuned
        if len(tuned.targets[0].curve) > 1:
            for _ in range(_MOST_SEARCHES - 1):
                settled = self._settled(last, tuned)
                if self._moved(tuned, settled) <= _SETTLED:
                    break
                chosen = tuned.targets[0].settings
                last = tuned = self._fitted(settled, self.settings)
                if tuned.targets[0].settings == chosen or self._moved(settled, tuned) <= _SETTLED:
                    break
            last = None  # from the start, as a fit with these settings given goes
        last = self._settled(last, tuned)
        # The search's own record, and its allowance for having searched, belong to the result.
        (searched,), (target,) = tuned.targets, last.targets
        target = replace(target, curve=searched.curve, inflation=searched.inflation)
        target = self.finished(replace(last, targets=[target]))
        return replace(last, targets=[replace(target, columns=(self.column,))])

    def _settled(self, last: Posterior | None, tuned: Posterior) -> Posterior:
        """Passes with the prior held."""
        fixed = replace(self.settings, **tuned.targets[0].refit)
        last, step = last or self._fitted(None, fixed), np.inf
        for _ in range(_MOST_PASSES):
            before, last = last, self._fitted(last, fixed)
            previous, step = step, self._moved(before, last)
            if step <= _SETTLED or _SHRINKING * previous <= step <= _JITTER:
                break
        return last

    def _own_rows(self) -> Iterator[Any]:
        for batch in self.rows():
            self.team.poll()
            weights = np.ones(len(batch)) if batch.weights is None else batch.weights
            yield replace(batch, y=batch.y[:, [self.column]], weights=weights).labelled()

    def located(self) -> Iterator[Any]:
        return located(self.space, self._own_rows, self.team)

    def _fitted(self, last: Posterior | None, settings: Settings) -> Posterior:
        if last:
            self.learn(last)

        def rows() -> Iterator[Batch]:
            for batch in self._own_rows():
                y, weights = self.working(batch.located(self.space), last)
                yield replace(batch, y=y[:, None], weights=weights)

        def sums(request: Request) -> TableMoments:
            span = span_for(self.space, self._own_rows, request, self.team)
            return TableMoments.of(span, located(self.space, rows, self.team), settings.seed)

        return fit(self.space, rows, settings, self.team, sums)

    def _moved(self, before: Posterior, after: Posterior) -> float:
        """The change at the rows, as a share of the error."""
        moved = np.zeros(2)
        for batch in self.located():
            change = after.at_rows(batch)[:, 0] - before.at_rows(batch)[:, 0]
            weights = self.working(batch, before)[1]
            moved += weights @ change**2, weights.sum()
        squares, weight = self.team.sum(moved)
        return float(np.sqrt(squares / max(weight * after.targets[0].held_out_mse[0], 1e-300)))


class _RobustPasses(_Passes):
    """Held-out residuals decide, since a fit that is near to interpolating hides its own."""

    scale = 0.0  # of the ordinary rows' held-out residuals

    def residuals(self, batch: Any, last: Posterior) -> np.ndarray:
        """As of a row of mean weight."""
        missed = np.nan_to_num(batch.y - last.held_out(batch))[:, 0]
        return missed * np.sqrt(batch.weights / self.mean_weight)

    def learn(self, last: Posterior) -> None:
        self.sizes = Sizes.of((self.residuals(b, last) for b in self.located()), self.team)
        self.scale = self.sizes.ordinary_std(_ORDINARY)

    def working(self, batch: Any, last: Posterior | None) -> tuple[np.ndarray, np.ndarray]:
        if last is None or not self.scale:
            return batch.y[:, 0], batch.weights
        # Under Student's t a row's variance grows by r²/(ν + 1). A fit with no noise has none to
        # grow from, so the share is added, and does not multiply.
        excess = self.residuals(batch, last) ** 2 - (_ORDINARY * self.scale) ** 2
        noise = np.clip(last.targets[0].noise[0], 1e-6 * self.scale**2, self.scale**2)
        return batch.y[:, 0], batch.weights * noise / (noise + excess.clip(0) / (_DEGREES + 1))

    def finished(self, last: Posterior) -> TargetFit:
        self.learn(last)
        (target,), (degrees, scale, gross) = last.targets, self.sizes.student(self.scale)
        ratio = scale / np.sqrt(target.held_out_mse[0]) if scale else 1.0
        floor = target.noise * (self.mean_weight / self.usual_weight - 1)
        target = replace(target, floor=np.clip(floor, 0, target.spread**2))
        target = replace(target, facts=target.facts | {"gross_rows": gross})
        return _under(Robust(degrees, float(ratio)), target)


class _PoissonPasses(_Passes):
    """Newton's steps on the penalised likelihood: the weight of a row is its expected count."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.total:
            name = repr(self.settings.target_names[0]) if self.settings.target_names else "y"
            raise InputError(f"{name} is 0 in every row, which leaves 'poisson' no rate to fit")
        self.rate = self.total / (self.count * self.mean_weight)

    def working(self, batch: Any, last: Posterior | None) -> tuple[np.ndarray, np.ndarray]:
        y, exposure = batch.y[:, 0], batch.weights
        # The row's own rate, as if one more count had been seen at the mean rate.
        own = (y * exposure + 1) / (exposure + 1 / self.rate)
        logs = np.log(own) if last is None else last.at_rows(batch)[:, 0]
        # From far below a count, Newton's step would overshoot it by orders of magnitude.
        logs = np.clip(logs, np.log(np.maximum(y * 1e-3, self.rate * 1e-9)), np.log(1e6 * own))
        return logs + y * np.exp(-logs) - 1, exposure * np.exp(logs)

    def finished(self, last: Posterior) -> TargetFit:
        target = replace(last.targets[0], floor=0 * last.targets[0].floor)
        plain, sums = replace(last, targets=[_under(Poisson(), target)]), np.zeros(3)
        for batch in self.located():
            fitted, y = plain.predict(batch, with_std=False).values, batch.y
            rates = np.exp(last.held_out(batch)), self.rate
            sums += batch.weights @ np.hstack([fitted, *(2 * kl_div(y, rate) for rate in rates)])
        expected, *deviances = self.team.sum(sums).tolist()
        shift, weight = np.log(self.total / expected), self.count * self.mean_weight
        if np.isfinite(deviances).all():
            facts = {"deviance": deviances[0] / weight, "mean_deviance": deviances[1] / weight}
            target = replace(target, facts=target.facts | facts)
        dispersion = max(target.noise[0] * self.total / self.count, 1.0)
        return _under(Poisson(float(self.usual_weight), float(dispersion), float(shift)), target)


_PASSES: dict[type, type[_Passes]] = {Robust: _RobustPasses, Poisson: _PoissonPasses}
