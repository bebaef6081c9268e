"""A fit under its likelihood: in one pass for all targets, or in several for each."""

from dataclasses import replace

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.directions import fit_directions
from graphfh.fitting.empty import with_empty
from graphfh.fitting.fit import Summed, fit
from graphfh.fitting.labels import Tally, linked_rows, of_target
from graphfh.fitting.last_pass import LastPass
from graphfh.fitting.passes import Passes
from graphfh.fitting.sample import sampled
from graphfh.fitting.scores import admitted, best_of, errors_of
from graphfh.model import Bend, Censored, Likelihood, Rows, Settings, as_likelihood
from graphfh.posterior import Posterior, TargetFit
from graphfh.spaces import Space

# Each bend adds five columns to the sums, so only the first covariates get one.
_MOST_BENDS = 20


def fit_likelihood(
    space: Space, rows: Rows, settings: Settings, team: Team, summed: Summed | None
) -> Posterior:
    """As `fit`, under the settings' likelihood. Any sums are those of `linked_rows`."""
    likelihood = as_likelihood(settings.likelihood)
    if summed:
        settings.require_one_pass("sums that were formed beforehand")
        posterior = fit(space, linked_rows(rows, settings), settings, team, summed)
        return replace(posterior, targets=[_under(likelihood, t) for t in posterior.targets])
    # All the targets, and all the fits that 'auto' tries, share one set of knots.
    if settings.may_bend and not settings.bends:
        covariates = sampled(space, rows, settings.seed, team).rows.covariates.T
        bends = map(Bend.of, range(len(settings.covariate_names)), covariates)
        settings = replace(
            settings, bends=team.share(lambda: (*filter(None, bends),)[:_MOST_BENDS])
        )
    if likelihood.name == "circular":
        return fit_directions(space, linked_rows(rows, settings), settings, team)
    if likelihood.is_one_pass and (found := _in_one_pass(space, rows, settings, team)):
        return found
    counts = team.sum(np.sum([(~np.isnan(b.y)).sum(axis=0) for b in rows()], axis=0, dtype=float))
    fits = []
    for column in np.flatnonzero(counts).tolist() or [0]:
        own = replace(settings, target_names=settings.target_names[column : column + 1])
        posterior = _of_one_target(space, of_target(column, rows, team), own, team)
        fits.append(replace(posterior, targets=[replace(posterior.targets[0], columns=(column,))]))
    return team.share(lambda: Posterior.joined(with_empty(fits, settings), fits[0].footprint))


def _in_one_pass(space: Space, rows: Rows, settings: Settings, team: Team) -> Posterior | None:
    """None if some labels turn out to be detection limits."""
    likelihood, linked = as_likelihood(settings.likelihood), linked_rows(rows, settings)
    tally = Tally(linked)
    posterior = fit(space, lambda: map(settings.with_bends, tally()), settings, team, None)
    negative, zeros, below = team.sum(tally.counts + np.zeros(len(posterior.level)))
    if below.any():
        return None
    is_open = settings.method == "lstsq" and not (settings.is_complete or settings.together)
    targets = []
    for target in posterior.targets:
        column, own = target.columns[0], likelihood
        if likelihood.name == "gaussian" and is_open and zeros[column] > 1 and not negative[column]:
            own = as_likelihood("nonnegative")
        elif likelihood.link and target.can_hold_out:
            mine = of_target(column, linked, team)
            some = sampled(space, mine, settings.seed, team)
            last = LastPass(space, mine, some, team, posterior.alone(column), own)
            target = replace(_finished(last, own), columns=target.columns)
            own = target.likelihood
        targets.append(_under(own, target))
    return replace(posterior, targets=targets)


def _of_one_target(space: Space, rows: Rows, settings: Settings, team: Team) -> Posterior:
    if settings.likelihood == "auto":
        each = [replace(settings, likelihood=name) for name in admitted(rows, settings, team)]
        fits = [fit_likelihood(space, rows, own, team, None) for own in each]
        if len(fits) == 1:
            return fits[0]
        sample = sampled(space, rows, settings.seed, team)
        return fits[team.share(lambda: best_of(fits, sample, space))]
    named = as_likelihood(settings.likelihood)
    linked = of_target(0, linked_rows(rows, settings), team)
    likelihood = Censored(named) if named.is_one_pass else named
    last = Passes(space, linked, settings, team, likelihood).converged()
    return replace(last.posterior, targets=[_finished(last, named)])


def _finished(last: LastPass, named: Likelihood) -> TargetFit:
    """With the likelihood's last word, and its errors on the user's scale."""
    likelihood, noise, floor, facts = last.likelihood.finished(last)
    target = replace(last.fit, noise=noise, floor=floor, likelihood=likelihood)
    facts |= errors_of(last.sample, target) if likelihood.link else {}
    target = replace(target, facts=target.facts | facts)
    return replace(_under(named, target), likelihood=likelihood)


def _under(likelihood: Likelihood, target: TargetFit) -> TargetFit:
    named = {} if likelihood.name == "gaussian" else {"likelihood": likelihood.name}
    return replace(target, likelihood=likelihood, settings=target.settings | named)
