"""Choosing the filter, the cut-off and the Laplacian by validation error.

Every setting lies on a lattice, and a move must gain a set margin, so rounding cannot change
the choice: it is the same for any order of the rows and any number of ranks.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfh._progress import Advance
from graphfh.filters import Filter, FlatTop, Heat, Matern
from graphfh.fitting._problem import Problem
from graphfh.fitting._settings import Settings
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._validation import ALL

# α and κ are 10^(step/4).
_STEPS_A_DECADE = 4
# The relative gain in squared error that counts as one.
_MARGIN = 2e-4
# A family within this factor of the best is worth tuning further.
_HOPEFUL = 1.08
# Cut-offs tried, as mode counts, grow by this factor.
_MODE_GROWTH = 2**0.25
# With fewer labelled nodes the test of the extension is a toss of a coin.
_EXTENSION_NODES = 30
# The rough extension costs a smooth target its order, so it must win clearly.
_EXTENSION_MARGIN = 0.01
# Beyond this the sparse system has too few digits left.
_STIFFEST = 1e12


def _value(step: int) -> float:
    return float(f"{10 ** (step / _STEPS_A_DECADE):.3g}")


def _step(value: float) -> int:
    return round(_STEPS_A_DECADE * np.log10(value))


class Search:
    """The search for one target, or for the columns of a classifier together."""

    def __init__(
        self, problem: Problem, columns: list[int], settings: Settings, advance: Advance
    ) -> None:
        self.problem, self.columns, self.settings, self.advance = (
            problem,
            columns,
            settings,
            advance,
        )
        self.tried: dict[Choice, float] = {}
        self._rounding = 1e-14 * problem.variance[columns].sum()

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
            if self.score(choice) < self.score(best) * (1 - _MARGIN) - self._rounding:
                best = choice
        return best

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
            and left + right > 2 * middle * (1 + 5 * _MARGIN) + self._rounding
        ):
            vertex = stride * (left - right) / (2 * (left + right - 2 * middle))
            return self.best(at(here), at(here + round(vertex)))
        return at(here)

    def run(self) -> Choice:
        settings = self.settings
        if (given := settings.choice(self.problem.space)) is not None:
            return given
        size = Choice(FlatTop(), settings.laplacian, settings.degree, settings.n_modes)
        if size.on_modes:
            matern = self._matern([size])
            return self.best(size, matern) if settings.family is None else matern
        if settings.filter is not None:
            return self._cut_off(settings.filter, settings.laplacian)
        if self.problem.nodes is None or not settings.whole_smoothness:
            return self._on_modes(settings.laplacian)
        names = (
            [settings.laplacian]
            if settings.laplacian
            else self.problem.nodes.space._laplacian_names
        )
        best = self._matern([Choice(FlatTop(), name) for name in names])
        if settings.family is None and self._is_smooth(best):
            # A second family must win by more than luck.
            rival = self._on_modes(best.laplacian)
            if self.score(rival) < self.score(best) * (1 - 4 / self.problem.moments.count**0.75):
                best = self.best(best, rival)
        return best if settings.laplacian else self._extension(best)

    def _extension(self, choice: Choice) -> Choice:
        """Rows on nodes say nothing of the extension between them, so it has a test of its own."""
        problem = self.problem
        assert problem.nodes is not None
        endings = ("", *problem.nodes.space._extension_names)
        enough = np.count_nonzero(problem.gram.of(ALL).diagonal()) >= _EXTENSION_NODES
        if len(endings) == 1 or not (enough and problem.gram.is_diagonal and problem.folds):
            return choice
        try:
            errors = problem.extension_errors(choice)[:, self.columns].sum(axis=1)
        except np.linalg.LinAlgError:
            return choice
        errors[1:] = errors[1:] * (1 + _EXTENSION_MARGIN) + self._rounding * problem.moments.weight
        return replace(choice, laplacian=f"{choice.laplacian}{endings[errors.argmin()]}")

    def _on_modes(self, laplacian: str | None) -> Choice:
        largest = Choice(FlatTop(), laplacian, n_modes=self.most_modes)
        self.problem.system(largest)  # so that all cut-offs share one basis and one G
        if self.settings.family is not None:
            return self._matern([largest])
        flat = self._cut_off(FlatTop(), laplacian)
        assert flat.n_modes is not None
        # A Matérn filter needs a few times the modes at which the signal sinks into the noise.
        matern = self._matern([replace(flat, n_modes=min(4 * flat.n_modes + 32, self.most_modes))])
        return self.best(flat, matern, replace(flat, filter=Heat(2.0)))

    @property
    def most_modes(self) -> int:
        problem = self.problem
        if problem.nodes is None:
            return len(problem.moments.basis)
        rows = np.count_nonzero(problem.moments._sums[..., 0].any(axis=0))
        return min(problem.space._affordable_modes(int(rows)), len(problem.nodes))

    def _cut_off(self, filter: Filter, laplacian: str | None) -> Choice:
        """Error against the cut-off has plateaus, so scan all octaves before refining."""
        top = int(np.ceil(np.log(self.most_modes) / np.log(_MODE_GROWTH)))

        def make(step: int) -> Choice:
            count = min(self.most_modes, round(_MODE_GROWTH**step))
            return Choice(filter, laplacian, n_modes=count)

        self.problem.system(make(top))
        steps, best = range(top % 4, top + 1, 4), top % 4
        for step in steps:
            if self.best(make(best), make(step)) != make(best):
                best = step
            elif step >= best + 12 and _MODE_GROWTH**step > 500:  # large ones cost too much
                break
        return self.descend(make, best, 2, 0, top)

    def _matern(self, variants: list[Choice]) -> Choice:
        """Tune α for each Laplacian; then s, κ and α again for the hopeful ones."""
        fixed = self.settings.fixed
        dim = max(self.problem.space.dim, 1) if self.problem.space.dim else 2
        first = fixed.get("smoothness", 2 if self.problem.space.dim else 1)
        reach = self._first_reach(variants[0], dim)
        tuned: list[Choice] = []
        for variant in variants:
            start = Matern(first, reach ** (-2 * first), fixed.get("kappa", 0.0))
            tuned.append(self._alpha(replace(variant, filter=tuned[0].filter if tuned else start)))
        best = self.best(*tuned)
        hopeful = [c for c in tuned if c == best or self.score(c) < _HOPEFUL * self.score(best)]
        if "smoothness" not in fixed:
            hopeful = [self._smoothness(choice) for choice in sorted(hopeful, key=tuned.index)]
        best = self.best(*hopeful)
        if "kappa" not in fixed:
            finalists = [c for c in hopeful if self.score(c) < _HOPEFUL**0.5 * self.score(best)]
            if "smoothness" not in fixed and _filter(best).smoothness == 1:
                finalists.append(self._with_smoothness(best, 2))  # a finite range may save it
            best = self.best(best, *(self._kappa(choice, reach) for choice in finalists))
        return best

    def _first_reach(self, variant: Choice, dim: int) -> float:
        """The t at which to start halving modes: about where the labels run out."""
        if variant.on_modes or self.problem.nodes is None:
            return 0.7
        labelled = np.count_nonzero(self.problem.moments._sums[..., 0].any(axis=0))
        return (labelled / len(self.problem.nodes)) ** (1 / max(dim, 2))

    def _alpha(self, choice: Choice) -> Choice:
        filter = _filter(choice)
        if "alpha" in self.settings.fixed:
            return replace(choice, filter=replace(filter, alpha=self.settings.fixed["alpha"]))
        s = filter.smoothness
        low = 1e-12 / 4**s if choice.on_modes else 1e-6 / self._first_reach(choice, 2) ** 2
        low /= max(filter.kappa, 1) ** (2 * s)
        return self.descend(
            lambda step: replace(choice, filter=replace(filter, alpha=_value(step))),
            _step(filter.alpha), round(2 + 2 * s), _step(low), _step(_STIFFEST),
        )  # fmt: skip

    def _with_smoothness(self, choice: Choice, s: float) -> Choice:
        filter = _filter(choice)
        # Keep the frequency at which H is ½, unless that is beyond the highest.
        alpha = (
            filter.alpha ** (s / filter.smoothness)
            if filter.alpha > 1
            else filter.alpha / 4 ** (s - filter.smoothness)
        )
        return self._alpha(replace(choice, filter=replace(filter, smoothness=s, alpha=alpha)))

    def _smoothness(self, choice: Choice) -> Choice:
        ladder = [1, 2, 3, 4, 6] if choice.on_modes else [1, 2, 3]
        rung = ladder.index(int(_filter(choice).smoothness))
        for others in (ladder[rung + 1 :], ladder[:rung][::-1]):
            start = choice
            for s in others:
                if self.best(choice, other := self._with_smoothness(choice, s)) == choice:
                    break
                choice = other
            if choice != start:
                break
        return choice

    def _kappa(self, choice: Choice, reach: float) -> Choice:
        filter = _filter(choice)
        half = min(filter.alpha ** (-0.5 / filter.smoothness), reach)

        def make(step: int) -> Choice:
            return replace(choice, filter=replace(filter, kappa=_value(step)))

        start = _step(half / 6)
        if self.best(choice, make(start), make(start - 2)) == choice:
            return choice
        for _ in range(2):  # α and κ trade off, so take turns
            choice = self.descend(make, start, 1, start - 8, _step(10))
            tuned = self._alpha(choice)
            if tuned == choice:
                break
            choice, filter, start = tuned, _filter(tuned), _step(_filter(tuned).kappa)
        return choice

    def _is_smooth(self, choice: Choice) -> bool:
        """Whether a few modes might carry the signal, so that they are worth computing."""
        problem = self.problem
        if problem.nodes is None or not np.isfinite(self.score(choice)) or not problem.can_validate:
            return False
        size, s = len(problem.nodes), _filter(choice).smoothness
        if s == 1 or size <= 100:
            return size <= 100 or problem.space.dim == 1
        if size <= 1200 and s == 3:
            return True
        if problem.moments.count > 100_000:  # the noise, not the filter, then sets the error
            return False
        system = problem.nodal_system(choice.laplacian)
        u = problem.solve(choice).coef[:, self.columns]
        image = system.stiffness @ u
        t_squared = np.sum(image**2 / system.measure[:, None]) / max(np.vdot(u, image), 1e-300)
        return bool(2 * size * t_squared ** ((problem.space.dim or 2) / 2) < self.most_modes)


def _filter(choice: Choice) -> Matern:
    assert isinstance(choice.filter, Matern)
    return choice.filter
