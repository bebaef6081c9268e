"""Measurements of which some are grossly wrong."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from graphfh.model.likelihoods.likelihood import LastPass, Likelihood, Measured, Outcome, Totals
from graphfh.model.likelihoods.tails import Sizes

# Normal noise passes so many of its standard deviations in 0.3 % of the rows.
_ORDINARY = 3.0
# Beyond that a row is weighed as by Student's t with so many degrees of freedom.
_DEGREES = 4.0


@dataclass(frozen=True)
class Robust(Likelihood):
    """Student's t, as the held-out errors of all but the gross rows show it."""

    name = "robust"
    is_one_pass = False
    degrees: float = 4.0
    scale: float = 1.0  # of the t, in units of `std`
    mean_weight: float = 1.0
    ordinary: float = 0.0  # the root mean square of the ordinary rows' held-out residuals
    noise: float = 0.0
    evenness: float = 1.0  # a usual row's weight over the mean

    def started(self, totals: Totals, name: str) -> Self:
        evenness = totals.usual_weight / totals.mean_weight
        return replace(self, mean_weight=totals.mean_weight, evenness=evenness)

    def _residuals(self, rows: Measured) -> np.ndarray:
        """As of a row of mean weight. Held out, since a fit that interpolates hides its own."""
        return np.nan_to_num(rows.y - rows.held_out) * np.sqrt(rows.weights / self.mean_weight)

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        if not self.ordinary:
            return rows.y, rows.weights
        # Under Student's t a row's variance grows by r²/(ν + 1). A fit with no noise has none to
        # grow from, so the share is added, and does not multiply.
        excess = (self._residuals(rows) ** 2 - (_ORDINARY * self.ordinary) ** 2).clip(0)
        return rows.y, rows.weights * self.noise / (self.noise + excess / (_DEGREES + 1))

    def updated(self, last: LastPass) -> Self:
        ordinary = Sizes.of(map(self._residuals, last.rows()), last.team).ordinary_std(_ORDINARY)
        noise = float(np.clip(last.fit.noise[0], 1e-6 * ordinary**2, ordinary**2))
        return replace(self, ordinary=ordinary, noise=noise)

    def finished(self, last: LastPass) -> Outcome:
        fit, sizes = last.fit, Sizes.of(map(self._residuals, last.rows()), last.team)
        degrees, scale, gross = sizes.student(sizes.ordinary_std(_ORDINARY))
        ratio = float(scale / np.sqrt(fit.held_out_mse[0])) if scale else 1.0
        floor = np.clip(fit.noise * (1 / self.evenness - 1), 0, fit.spread**2)
        return Outcome(Robust(degrees, ratio), fit.noise, floor, {"gross_rows": gross})

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return field + special.stdtrit(self.degrees, p) * self.scale * np.sqrt(variance + noise)

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        scale = self.scale * np.sqrt(variance + noise).clip(1e-150)
        return special.stdtr(self.degrees, (field - y) / scale)

    def facts(self) -> dict[str, Any]:
        return {"degrees_of_freedom": self.degrees}
