"""The paper's distributed estimator under least squares: Σ |D_j|/|D| · (shard j's fit)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from graphfh.errors import InputError
from graphfh.fitting._fit import Fit
from graphfh.fitting._least_squares import bare_fit
from graphfh.fitting._problem import Problem
from graphfh.fitting._settings import Settings
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._tally import Tally
from graphfh.fitting._validation import ALL
from graphfh.team import Team

# Averaging that adds more than this share to the squared error gets a warning.
_TOLERATED = 0.2


def averaged(
    tuned: list[tuple[Choice, Fit]],
    pooled: Tally,
    shards: Iterable[Tally],
    settings: Settings,
    team: Team,
) -> list[Fit]:
    """Refit each shard with the settings that the pooled rows chose, and average."""
    sums = [np.zeros((len(fit.coef) + len(fit.slopes), len(fit.level))) for _, fit in tuned]
    smallest = [np.inf] * len(tuned)
    for shard in shards:
        team.poll()
        for number, (choice, exact) in enumerate(tuned):
            if (moments := shard.on(exact.parts[0].targets)).count:
                # The shard must use the very modes that the others do.
                problem = Problem(moments, choice, exact.basis)
                try:
                    fit = bare_fit(problem, problem.solve(choice), list(range(len(exact.level))))
                except np.linalg.LinAlgError:
                    raise InputError("a shard has too few rows to fit alone: use fewer") from None
                level = (
                    fit.level
                    - exact.level
                    + np.sum((exact.centre - fit.centre) * fit.slopes, axis=0)
                )
                coef = fit.coef + np.outer(exact.basis._constant, level)
                sums[number] += moments.count * np.vstack([coef, fit.slopes])
                smallest[number] = min(smallest[number], moments.count)
    smallest = np.min(team.gather(smallest), axis=0).tolist()
    fits = []
    for (choice, exact), total, rows in zip(tuned, sums, smallest, strict=True):
        moments = pooled.on(exact.parts[0].targets)
        coef, slopes = np.split(team.sum(total) / moments.count, [len(exact.coef)])
        change = coef - exact.coef
        gram = Problem(moments, choice, exact.basis).system(choice).gram(ALL, len(change))
        excess = np.maximum(np.einsum("kt,kt->t", change, gram @ change), 0)
        fits.append(replace(_charged(exact, choice, excess, int(rows)), coef=coef, slopes=slopes))
    return fits


def _charged(exact: Fit, choice: Choice, excess: np.ndarray, smallest: int) -> Fit:
    """The pooled fit's errors, raised by the average's mean squared distance from it."""
    (part,) = exact.parts
    summary, extra = dict(part.summary), float(excess.mean())
    pooled_mse = (summary["validation_rmse"] or 0.0) ** 2
    summary["averaging_rmse"] = extra**0.5
    if summary["validation_rmse"] is not None:
        summary["validation_rmse"] = (pooled_mse + extra) ** 0.5
    harmed = extra > _TOLERATED * pooled_mse + 1e-14 * summary["mean_rmse"] ** 2
    if harmed or (choice.on_modes and smallest < len(exact.basis)):
        summary["warnings"] = [
            *summary["warnings"],
            f"the shards are too small for this fit, or do not each cover the space (the smallest "
            f"has {smallest:,} rows): their average lies {extra**0.5:.3g} from the fit on all "
            "rows. Use fewer shards, or combine them exactly",
        ]
    return replace(exact, parts=[replace(part, summary=summary, floor=part.floor + excess)])
