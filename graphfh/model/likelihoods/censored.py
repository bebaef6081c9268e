"""Measurements of which some are only known to lie below a detection limit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from graphfh.base.errors import InputError
from graphfh.model.likelihoods.likelihood import LastPass, Likelihood, Measured, Outcome, Totals


@dataclass(frozen=True)
class Censored(Likelihood):
    """Tobit's model, on the scale of a likelihood with normal noise. It ends as that likelihood."""

    plain: Likelihood
    noise: float = 1.0  # of a row of weight 1
    usual_weight: float = 1.0
    below: int = 0  # rows
    name = "censored"
    is_one_pass = False
    knows_noise = True

    def started(self, totals: Totals, name: str) -> Self:
        if totals.below == totals.rows:
            raise InputError(f"{name} is below its limit in every row, which leaves nothing to fit")
        spread = max(totals.weighted_squares / totals.weight - totals.mean**2, 1e-12)
        # Too low a noise does no harm to the first pass, which can find a higher one.
        noise = 1e-4 * spread * totals.mean_weight
        return replace(self, noise=noise, usual_weight=totals.usual_weight, below=int(totals.below))

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        precision = rows.weights / self.noise
        if rows.fitted is None:
            return rows.y, precision
        # Deep below its limit a row tells next to nothing.
        t = ((rows.y - rows.fitted) * np.sqrt(precision)).clip(-30, 5)
        hazard = np.exp(-(t**2) / 2 - special.log_ndtr(t)) / np.sqrt(2 * np.pi)
        y = np.minimum(rows.fitted, rows.y + 30 / np.sqrt(precision))
        y = y - 1 / ((t + hazard) * np.sqrt(precision))
        shares = np.where(rows.below, hazard * (t + hazard), 1.0)
        return np.where(rows.below, y, rows.y), shares * precision

    def updated(self, last: LastPass) -> Self:
        rows = last.sample

        def misfit(log_noise: float) -> float:
            variance = rows.held_out_variance + np.exp(log_noise) / rows.weights
            t = (rows.y - rows.held_out) / np.sqrt(variance)
            scores = np.where(rows.below, -special.log_ndtr(t), (t**2 + np.log(variance)) / 2)
            return scores @ rows.repeats

        def found() -> Any:
            top = np.log(4 * np.mean(rows.weights * (rows.y - rows.held_out) ** 2) + 1e-300)
            best = optimize.minimize_scalar(misfit, bounds=(top - 7, top), method="bounded")
            return replace(self, noise=float(np.exp(best.x)))

        return last.team.share(found)

    def finished(self, last: LastPass) -> Outcome:
        noise = np.array([self.updated(last).noise / self.usual_weight / last.fit.inflation])
        return Outcome(self.plain, noise, 0 * noise, {"below_limit": self.below})
