"""Choosing a prior's parameters by validation error, one at a time.

Every setting lies on a lattice, and a move must gain a set margin, so rounding cannot change
the choice: it is the same for any order of the rows and any number of ranks.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from graphfh.base.progress import Advance
from graphfh.priors import Design, Parameter, Prior

# The relative gain in squared error that counts as one.
_MARGIN = 2e-4
# Between like fits, validation errors on N rows differ by about this over N^¾ by chance.
_LUCK = 2.0
# Where fits are costly, only so near a miss is worth tuning again.
_HOPE_IF_COSTLY = 1.005
# A squared error within this factor of another fit's belongs to the same valley.
_NEAR = 1.3


class Judge(ABC):
    """What scores priors for targets that share their rows. Arrays have one entry for each."""

    variance: np.ndarray

    @property
    @abstractmethod
    def evidence(self) -> float:
        """How many independent errors a score rests on."""

    @abstractmethod
    def errors(self, prior: Prior) -> np.ndarray:
        """What tuning minimises, the held-out squared error, and the noise; or infinities."""

    @abstractmethod
    def is_costly(self, prior: Prior) -> bool: ...

    def prepare(self, priors: Iterable[Prior]) -> None:
        """The first is asked for next and the rest may be, so others can work on them meanwhile."""
        return


class Search:
    """For one target, or for the columns of a classifier together."""

    def __init__(self, judge: Judge, design: Design, columns: list[int], advance: Advance) -> None:
        self.judge, self.design, self.columns = judge, design, columns
        self.tried: dict[Prior, np.ndarray] = {}
        self._advance, self._rounding = advance, 1e-14 * judge.variance[columns].mean()
        self._settled: set[tuple[Prior, str, int]] = set()

    def score(self, prior: Prior) -> float:
        if prior not in self.tried:
            errors = self.judge.errors(prior)[:, self.columns].mean(axis=1)
            self.tried[prior] = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
            self._advance(1)
        return self.tried[prior][0]

    def tuned(self, prior: Prior, leading: float = 0.0) -> Prior:
        """In all its parameters."""
        count = len(prior.parameters(self.design))
        for number in range(count):
            prior = self._along(prior, number, leading=leading)
            # Later moves get the first parameter tuned again, so what they must beat does too.
            if number and (number == count - 1 or not self.judge.is_costly(prior)):
                prior = self._along(prior, 0, again=True)
        return prior

    def _beats(self, other: Prior, best: Prior, clearly: bool = False) -> bool:
        margin = max(_MARGIN, clearly * _LUCK / self.judge.evidence**0.75)
        return self.score(other) < self.score(best) * (1 - margin) - self._rounding

    def _along(self, prior: Prior, number: int, again: bool = False, leading: float = 0) -> Prior:
        """The best value of one parameter. `leading` is a score that another family reached."""
        line = prior.parameters(self.design)[number]
        line = replace(line, stride=max(line.stride // 2, 1), hope=0) if again else line
        if line.name in prior.fixed or (prior, line.name, line.stride) in self._settled:
            return prior
        best, last = prior, len(line.values) - 1
        origin = _place(line, line.start or prior.value(line.name))

        def ahead(place: int) -> Iterator[Prior]:
            """It, and then the places on either side, the way of the search first."""
            step = -line.stride if place <= origin and not line.scans else line.stride
            others = (
                (2 * origin - place, place + step) if abs(place - origin) == line.stride else ()
            )
            for each in (place, *others, place + step, place - step, place + 2 * step):
                if 0 <= each <= last:
                    yield best.moved(line.name, line.values[each], self.design)

        @cache
        def at(place: int) -> Prior:
            if not 0 <= place <= last:
                return at(min(max(place, 0), last))
            probe = best.moved(line.name, line.values[place], self.design)
            self.judge.prepare(ahead(place))
            is_hopeful = line.hope and probe != best and self._is_hopeful(probe, best, line.hope)
            return self._along(probe, 0, again=True) if is_hopeful else probe

        stride, here = line.stride, origin
        if line.scans:
            best = at(here := last % stride)
            for place in range(here + stride, last + 1, stride):
                if place > here + 3 * stride and self.judge.is_costly(at(place)):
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
        if self.judge.is_costly(probe):  # if it leads already, the last pass will do
            return self.score(best) <= self.score(probe) < _HOPE_IF_COSTLY * self.score(best)
        return hope == np.inf or self.score(probe) < hope * self.score(best)


def _place(parameter: Parameter, value: Any) -> int:
    """Of the value, or of the nearest in ratio."""
    if value in parameter.values:
        return parameter.values.index(value)
    return int(np.argmin(abs(np.log(np.divide(parameter.values, value)))))
