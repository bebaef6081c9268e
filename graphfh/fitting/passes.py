"""A likelihood that is not normal, by Newton's method: normal fits of its working values.

A pass reads the rows again and reduces them to sums, so batches and ranks need nothing new.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.fit import fit
from graphfh.fitting.labels import name_of, totals_of
from graphfh.fitting.last_pass import LastPass, Measured
from graphfh.fitting.sample import sampled
from graphfh.model import Batch, Likelihood, Request, Rows, Settings, TableMoments, span_for
from graphfh.posterior import Posterior
from graphfh.spaces import Space

# The weights are settled before each tuning but the first.
_MOST_TUNINGS, _MOST_PASSES = 4, 12
# A fit that moves by less than this share of its own error has settled.
_SETTLED = 0.05
# A correction's trees never settle: steps below this share that no longer shrink are their jitter.
_JITTER, _SHRINKING = 0.3, 0.8


class Passes:
    """One target's fit: working values from the last fit, and a fit of those, in turn."""

    def __init__(
        self, space: Space, rows: Rows, settings: Settings, team: Team, likelihood: Likelihood
    ) -> None:
        """The rows are linked and labelled."""
        self.space = space
        self.rows = rows
        self.team = team
        self.totals = totals = totals_of(rows, team)
        settings.require_rows(totals.rows, 0)
        self.first = self.likelihood = likelihood.started(totals, name_of(settings, 0))
        self.settings = replace(settings, knows_noise=self.first.knows_noise, is_draft=True)
        self.sample = sampled(space, rows, settings.seed, team)

    def converged(self) -> LastPass:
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
        last = self._fitted(self._settled(last, tuned), replace(self._held(tuned), is_draft=False))
        # The record of the tuning, and its allowance for having tuned, belong to the result.
        names = "curve", "inflation", "is_tuned", "is_at_limit"
        record = {name: getattr(tuned.targets[0], name) for name in names}
        return self._seen(replace(last, targets=[replace(last.targets[0], **record)]))

    def _held(self, tuned: Posterior) -> Settings:
        (target,) = tuned.targets
        is_scaled = self.first.weight_unit(self.totals) and hasattr(target.filter, "alpha")
        held = replace(self.settings, **(target.settings if is_scaled else target.refit))
        return held if tuned.bends else replace(held, bends=())

    def _settled(self, last: Posterior | None, tuned: Posterior) -> Posterior:
        """Passes with the model held."""
        held = self._held(tuned)
        last, step = last or self._fitted(None, held), np.inf
        for _ in range(_MOST_PASSES):
            before, last = last, self._fitted(last, held)
            previous, step = step, self._moved(before, last)
            if step <= _SETTLED or _SHRINKING * previous <= step <= _JITTER:
                break
        return last

    def _seen(self, last: Posterior) -> LastPass:
        return LastPass(self.space, self.rows, self.sample, self.team, last, self.likelihood)

    def _fitted(self, last: Posterior | None, settings: Settings) -> Posterior:
        """One pass."""
        self.likelihood = self.likelihood.updated(self._seen(last)) if last else self.first
        settings = replace(settings, weight_unit=self.likelihood.weight_unit(self.totals))

        def working() -> Iterator[Batch]:
            for batch in (each.located(self.space) for each in self.rows()):
                y, weights = Measured(batch, last, self.likelihood).working
                batch = replace(batch, y=y[:, None], weights=weights, is_located=True)
                yield settings.with_bends(batch).counted()

        def summed(request: Request) -> TableMoments:
            span = span_for(self.space, self.rows, request, self.team)
            return TableMoments.of(span, working(), settings.seed)

        return fit(self.space, working, settings, self.team, summed)

    def _moved(self, before: Posterior, after: Posterior) -> float:
        """The change at the rows, as a share of the error."""
        rows = self._seen(before).sample
        change = after.at_rows(rows.batch)[:, 0] - rows.fitted
        squares = np.average(change**2, weights=rows.repeats * rows.working[1])
        return self.team.share(
            lambda: np.sqrt(squares / max(after.targets[0].held_out_mse[0], 1e-300))
        )
