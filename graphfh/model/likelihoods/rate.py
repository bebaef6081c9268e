"""What counts, successes and amounts with zeros share: y is a rate for each unit of an exposure.

The variance is a function of the mean, and of parameters that held-out rows tell.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize

from graphfh.base.errors import InputError
from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import LastPass, Likelihood, Measured, Outcome, Totals

# A count may be a rate that was rounded, times its exposure.
_ROUNDED = 0.01
# On the link's scale: a longer step of Newton's method is damped.
_LONG_STEP = 3.0


@dataclass(frozen=True)
class Rate(Likelihood, ABC):
    is_one_pass = False
    is_linear = False
    knows_noise = True
    takes_exposure = True

    exposure: Any = 1.0  # of a new measurement
    shift: float = 0.0  # of the field, from its mode to where the means match the labels
    rate: float = 1.0  # the mean over all the rows
    events: float = 1.0  # in all the rows

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y < 0).any():
            problem = f"{name} is {y[bad][0]:g}, but {self.name!r} needs values ≥ 0"
            refuse(bad, f"{problem}: mend or leave out the row")

    def check_counts(self, counts: np.ndarray, exposure: np.ndarray, name: str) -> None:
        if self.is_whole and (bad := is_fraction(counts)).any():
            problem = f"{name} counts {counts[bad][0]:g}, but {self.name!r} needs whole numbers"
            refuse(bad, f"{problem}: give the count and not the rate, or use 'tweedie' for amounts")

    def started(self, totals: Totals, name: str) -> Likelihood:
        if not totals.weighted_sum:
            raise InputError(f"{name} is 0 in every row, which leaves {self.name!r} no rate to fit")
        exposure = 1.0 if totals.has_exposure else totals.usual_weight
        return replace(self, exposure=exposure, rate=totals.mean, events=totals.weighted_sum)

    def weight_unit(self, totals: Totals) -> float:
        """The total weight that the rows would have if the rate were the same everywhere."""
        return totals.rows * float(
            self.information(np.array(self.rate), np.array(totals.mean_weight))
        )

    def at(self, exposure: np.ndarray) -> Self:
        return replace(self, exposure=exposure)

    @abstractmethod
    def information(self, mean: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """What a row tells of η, as a precision."""

    @abstractmethod
    def misfit(self, rows: Measured) -> Any:
        """A function of a likelihood like this one: its negative log score on the held-out rows."""

    @property
    @abstractmethod
    def parameters(self) -> list[tuple[float, float, float]]:
        """Its own, on a scale that suits a search, each with its bounds."""

    @abstractmethod
    def with_parameters(self, values: np.ndarray) -> Self: ...

    def _sums(self, rows: Measured) -> np.ndarray:
        """Five sums over the rows, taken with no shift.

        The first two are the score and the information of a shift of the whole field. The others
        are the arguments of `with_totals`.
        """
        assert rows.fitted is not None
        own = replace(self, shift=0.0)
        mean, slope = (each(rows.fitted, rows.variance, 0) for each in (own.mean, own.slope))
        weights = self.information(mean, rows.weights) * rows.repeats
        score = weights @ ((rows.y - mean) / slope.clip(1e-300))
        held_out = own.mean(rows.held_out, rows.held_out_variance, 0)
        amounts = np.array([rows.y, held_out]) * rows.weights
        totals = np.sum([*amounts, np.subtract(*amounts) ** 2] * np.array(rows.repeats), axis=1)
        return np.r_[score, weights.sum(), totals]

    def _shifted(self, sums: np.ndarray) -> Self:
        return replace(self, shift=float(np.log1p(max(sums[0] / sums[1], -0.9))))

    def with_totals(self, seen: float, expected: float, squares: float) -> Self:
        """From the totals of the labels, their unshifted held-out means and the squared errors."""
        return self

    def updated(self, last: LastPass) -> Self:
        def found() -> Any:
            own = self._shifted(self._sums(last.sample))
            misfit, (start, *bounds) = own.misfit(last.sample), np.transpose(self.parameters)
            best = optimize.minimize(
                lambda values: misfit(own.with_parameters(values)),
                start,
                method="Nelder-Mead",
                bounds=np.transpose(bounds),
                options={"xatol": 0.01, "fatol": 0.01, "initial_simplex": _simplex(start, *bounds)},
            )
            return own.with_parameters(best.x)

        return last.team.share(found)

    def finished(self, last: LastPass) -> Outcome:
        own = self.updated(last)
        sums = last.team.sum(sum(map(own._sums, last.rows()), np.zeros(5)))
        own = own._shifted(sums).with_totals(*sums[2:])
        return Outcome(own, last.fit.noise, last.fit.floor, own.deviances(last.sample))

    def deviances(self, rows: Measured) -> dict[str, float]:
        return {}


def damped(step: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step and its weight, with the same product, and so the same mode.

    A rare event asks for a step of 1/rate, where its likelihood is far from a parabola. The
    evidence would take that for a signal, so long steps grow only as their logarithm.
    """
    length = abs(step).clip(_LONG_STEP)
    share = (_LONG_STEP + np.log1p(length - _LONG_STEP)) / length
    return share * step, weight / share


def is_fraction(counts: np.ndarray) -> np.ndarray:
    whole = counts.round()
    return abs(counts - whole) > _ROUNDED * np.minimum(whole, 5) + 1e-9


def _simplex(start: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """With steps of a tenth of the bounds' width, toward their middle."""
    steps = np.where(start < (low + high) / 2, 1, -1) * (high - low) / 10
    return np.vstack([start, start + np.diag(steps)])


def least_with(chance: float, above: Any, high: np.ndarray, is_whole: bool) -> np.ndarray:
    """The least y in [0, high] for which `above(y, rows)` is at most that chance, by bisection."""
    found = np.zeros(len(high))
    rows = np.flatnonzero(above(found, slice(None)) > chance)
    high = np.ceil(high[rows]) if is_whole else high[rows]
    low = 0 * high if is_whole else 1e-12 * high
    while len(rows):
        middle = np.floor((low + high) / 2) if is_whole else np.sqrt(low) * np.sqrt(high)
        is_under = above(middle, rows) > chance
        low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        found[rows] = high
        is_open = high - low > is_whole + (1e-12 if is_whole else 1e-6) * high
        rows, low, high = rows[is_open], low[is_open], high[is_open]
    return found
