"""Choosing a prior by its validation error, one parameter at a time.

Every setting lies on a lattice, and a move must gain a set margin, so rounding cannot change
the choice: it is the same for any order of the rows and any number of ranks.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from graphfh.fitting.posterior import Posterior
from graphfh.priors import Design, Parameter, Prior, Request, openings
from graphfh.progress import Advance

# The relative gain in squared error that counts as one.
_MARGIN = 2e-4
# Between like fits, validation errors on N rows differ by about this over N^¾ by chance.
_LUCK = 2.0
# Between unlike fits, of which one was tuned on them, their logarithms by this over √N.
_DOUBT = 2.5
# Where fits are costly, only so near a miss is worth tuning again.
_HOPE_IF_COSTLY = 1.005
# A squared error within this factor of another fit's belongs to the same valley.
_NEAR = 1.3
# No other parameter makes up this factor in the squared error, once the first is tuned.
_FAR_BEHIND = 2.0


class Method(ABC):
    """A way to fit some targets that share their rows. Arrays have one entry for each."""

    targets: tuple[int, ...]
    design: Design
    variance: np.ndarray

    @property
    def evidence(self) -> float:
        """How many independent errors a score rests on."""
        return self.design.rows

    @abstractmethod
    def errors(self, prior: Prior) -> np.ndarray:
        """What tuning minimises, the held-out squared error, and the noise; or infinities."""

    @abstractmethod
    def is_costly(self, prior: Prior) -> bool: ...

    @abstractmethod
    def coef(self, prior: Prior, columns: list[int]) -> np.ndarray: ...

    def doubt(self, prior: Prior) -> np.ndarray:
        """The fit's variance over the whole space, which validation cannot see."""
        return 0 * self.variance

    @abstractmethod
    def posteriors(self, prior: Prior, tuners: list["Tuner"]) -> list[tuple[Prior, Posterior]]:
        """The final fit of each tuner's targets."""

    def design_for(self, columns: list[int]) -> Design:
        """With what those targets' values tell of the space."""
        return self.design

    def refined(self, prior: Prior, columns: list[int]) -> Prior:
        """With any choice made that validation on the rows cannot make."""
        return prior


class Tuner:
    """The search for one target, or for the columns of a classifier together."""

    def __init__(self, method: Method, columns: list[int], advance: Advance) -> None:
        self.method, self.design, self.columns = method, method.design_for(columns), columns
        self.tried: dict[Prior, np.ndarray] = {}
        self._advance, self._rounding = advance, 1e-14 * method.variance[columns].mean()
        self._settled: set[tuple[Prior, str, int]] = set()

    def choose(self, request: Request) -> Prior:
        first, *others = openings(request, self.design)
        others = [self._explored(other) for other in others]
        first = self._along(first, 0)
        # It would have to win clearly against a presumed prior, so there any lag is far behind.
        is_behind = any(
            self.score(first) > self.score(other) * (other.is_presumed or _FAR_BEHIND)
            and self._wins(other, first)
            for other in others
        )
        best = first if is_behind else self._explored(first)
        for other in others:
            best = other if self._wins(other, best) else best
        return self.method.refined(best, self.columns)

    def score(self, prior: Prior) -> float:
        if prior not in self.tried:
            errors = self.method.errors(prior)[:, self.columns].mean(axis=1)
            self.tried[prior] = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
            self._advance(1)
        return self.tried[prior][0]

    @property
    def curve(self) -> list[dict[str, Any]]:
        known = ((prior, error) for prior, (_, error, _) in self.tried.items() if error < np.inf)
        return [prior.settings() | {"rmse": float(np.sqrt(error))} for prior, error in known]

    def _explored(self, prior: Prior, leading: float = 0.0) -> Prior:
        """Tuned in all its parameters; or the first of its rivals that then beats it."""
        count = len(prior.parameters(self.design))
        for number in range(count):
            prior = self._along(prior, number, leading=leading)
            # Later moves get the first parameter tuned again, so what they must beat does too.
            if number and (number == count - 1 or not self.method.is_costly(prior)):
                prior = self._along(prior, 0, again=True)
        score, _, noise = self.tried.get(prior, (np.inf,) * 3)
        share = noise / score if 0 < score < np.inf else 0.0
        coef = partial(self.method.coef, prior, self.columns)
        for rival in prior.rivals(self.design, coef, share):
            if self._wins(rival := self._explored(rival, self.score(prior)), prior):
                return rival
        return prior

    def _beats(self, other: Prior, best: Prior, clearly: bool = False) -> bool:
        margin = max(_MARGIN, clearly * _LUCK / self.method.evidence**0.75)
        return self.score(other) < self.score(best) * (1 - margin) - self._rounding

    def _wins(self, rival: Prior, best: Prior) -> bool:
        """Against a tame prior it must win clearly, and keep its head where there are no labels."""
        if rival.is_presumed and best.is_presumed:
            return self._beats(rival, best, clearly=True)
        if rival.is_presumed:
            return self.score(rival) < self.score(best) * np.exp(_DOUBT / self.method.evidence**0.5)
        if not (beats := self._beats(rival, best, best.is_tame)) or not best.is_tame:
            return beats
        risk = [self.score(p) + self.method.doubt(p)[self.columns].mean() for p in (rival, best)]
        return np.isinf(self.score(best)) or risk[0] <= risk[1]

    def _along(self, prior: Prior, number: int, again: bool = False, leading: float = 0) -> Prior:
        """The best value of one parameter. `leading` is a score that another family reached."""
        line = prior.parameters(self.design)[number]
        line = replace(line, stride=max(line.stride // 2, 1)) if again else line
        if line.name in prior.fixed or (prior, line.name, line.stride) in self._settled:
            return prior
        best, last = prior, len(line.values) - 1

        @cache
        def at(place: int) -> Prior:
            if not 0 <= place <= last:
                return at(min(max(place, 0), last))
            probe = best.moved(line.name, line.values[place], self.design)
            is_hopeful = line.hope and probe != best and self._is_hopeful(probe, best, line.hope)
            return self._along(probe, 0, again=True) if is_hopeful else probe

        stride, here = line.stride, _place(line, line.start or prior.value(line.name))
        if line.scans:
            best = at(here := last % stride)
            for place in range(here + stride, last + 1, stride):
                if place > here + 3 * stride and self.method.is_costly(at(place)):
                    break
                if self._beats(at(place), best, line.is_risky):
                    here, best = place, at(place)
                elif self.score(best) < _NEAR * leading:  # a minimum so close is no plateau
                    break
            prior, stride = best, stride // 2
        while stride and here > 0 and np.isinf(self.score(at(here))):
            here -= 2 * stride
        for way in (-stride, stride):
            while self._beats(at(here + way), at(here), line.is_risky):
                best = at(here := here + way)
        left, middle, right = (self.score(at(here + way)) for way in (-stride, 0, stride))
        if 2 * middle * (1 + 5 * _MARGIN) + self._rounding < left + right < np.inf:
            vertex = here + round(stride * (left - right) / (2 * (left + right - 2 * middle)))
            here = vertex if self._beats(at(vertex), at(here), line.is_risky) else here
        best = at(here) if self._beats(at(here), prior, line.is_risky) else prior
        self._settled.add((best, line.name, line.stride))
        return best

    def _is_hopeful(self, probe: Prior, best: Prior, hope: float) -> bool:
        if self.method.is_costly(probe):  # if it leads already, the last pass will do
            return self.score(best) <= self.score(probe) < _HOPE_IF_COSTLY * self.score(best)
        return hope == np.inf or self.score(probe) < hope * self.score(best)


def _place(parameter: Parameter, value: Any) -> int:
    """Of the value, or of the nearest in ratio."""
    if value in parameter.values:
        return parameter.values.index(value)
    return int(np.argmin(abs(np.log(np.divide(parameter.values, value)))))
