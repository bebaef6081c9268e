"""Comparing candidates by their validation error.

Every setting lies on a lattice, and a move must gain a set margin, so rounding cannot change
the choice: it is the same for any order of the rows and any number of ranks.
"""

from collections.abc import Callable

import numpy as np

from graphfh.fitting._problem import Problem
from graphfh.fitting._smoothers import Choice
from graphfh.progress import Advance

# The relative gain in squared error that counts as one.
_MARGIN = 2e-4
# Between like fits, validation errors on N rows differ by about this over N^¾ by chance.
_LUCK = 2.0
# α and κ are 10^(step/4).
STEPS_A_DECADE = 4
# Beyond this α a system has too few digits left.
STIFFEST = 1e12


def lattice_value(step: int) -> float:
    return float(f"{10 ** (step / STEPS_A_DECADE):.3g}")


def lattice_step(value: float) -> int:
    return round(STEPS_A_DECADE * np.log10(value))


class Trials:
    """The candidates tried so far, scored on some of a problem's targets together."""

    def __init__(self, problem: Problem, columns: list[int], advance: Advance) -> None:
        self.problem, self.columns, self.advance = problem, columns, advance
        self.tried: dict[Choice, float] = {}
        self.variance = problem.variance[columns].sum()
        self.rounding = 1e-14 * self.variance

    def score(self, choice: Choice) -> float:
        if choice not in self.tried:
            # With nothing to validate on, all tie, and the first candidate stands.
            scores = self.problem.score(choice)[0][self.columns] if self.problem.can_validate else 0
            self.tried[choice] = float(np.nan_to_num(np.sum(scores), nan=np.inf, posinf=np.inf))
            self.advance(1)
        return self.tried[choice]

    def best(self, *choices: Choice) -> Choice:
        """The first, unless a later one is clearly better."""
        best = choices[0]
        for choice in choices[1:]:
            if self.score(choice) < self.score(best) * (1 - _MARGIN) - self.rounding:
                best = choice
        return best

    def clearly_best(self, best: Choice, rival: Choice) -> Choice:
        """Another Laplacian or family must win by more than luck."""
        luck = _LUCK / self.problem.moments.count**0.75
        return self.best(best, rival) if self.score(rival) < self.score(best) * (1 - luck) else best

    def overtakes(self, best: Choice, rival: Choice) -> bool:
        """Whether a smoother family wins clearly, and keeps its head where there are no labels."""
        if self.clearly_best(best, rival) == best:
            return False
        risks = [self.score(c) + self.problem.doubt(c)[self.columns].sum() for c in (best, rival)]
        return bool(risks[1] <= risks[0])

    def descend(
        self, make: Callable[[int], Choice], start: int, stride: int, low: int, high: int
    ) -> Choice:
        """A minimum along a line: stride downhill, then try the vertex of a parabola."""

        def at(step: int) -> Choice:
            return make(int(np.clip(step, low, high)))

        here = int(np.clip(start, low, high))
        while np.isinf(self.score(at(here))) and here > low:
            here -= 2 * stride
        for way in (-stride, stride):
            while self.best(at(here), at(here + way)) != at(here):
                here += way
        left, middle, right = (self.score(at(here + way)) for way in (-stride, 0, stride))
        if (
            np.isfinite(left + right)
            and left + right > 2 * middle * (1 + 5 * _MARGIN) + self.rounding
        ):
            vertex = stride * (left - right) / (2 * (left + right - 2 * middle))
            return self.best(at(here), at(here + round(vertex)))
        return at(here)
