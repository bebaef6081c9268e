"""Choosing a prior: the best of the families, each searched on a sketch if the space is large."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from graphfh.base.progress import Advance
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.search import Judge, Search
from graphfh.priors import Design, Parameter, Prior, Request, openings

# Between unlike fits, of which one was tuned on them, log errors differ by this over √N by chance.
_DOUBT = 2.5
# No other parameter makes up this factor in the squared error, once the first is tuned.
_FAR_BEHIND = 2.0


class Sketch(Judge):
    """A cheaper or sharper problem on which a prior scores much as it does on the whole."""

    def wider(self, prior: Prior) -> "Sketch | None":
        """Another, if this one is too narrow for the prior's range."""
        return None

    def doubts(self, prior: Prior, lines: list[Parameter]) -> list[int]:
        """The parameters that the whole, which has scored the prior, should tune again."""
        return []


class Method(Judge):
    """A way to fit some targets that share their rows."""

    targets: tuple[int, ...]
    design: Design

    @property
    def evidence(self) -> float:
        return self.design.rows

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

    def sketch_for(self, prior: Prior, columns: list[int]) -> Sketch | None:
        """For the prior's family, if that would save most of a search's time."""
        return None


class Tuner(Search):
    def __init__(self, method: Method, columns: list[int], advance: Advance) -> None:
        super().__init__(method, method.design_for(columns), columns, advance)
        self.method = method
        self._scouts: dict[Judge, Search] = {}
        self._sketched: dict[Prior, float] = {}

    def choose(self, request: Request) -> Prior:
        first, *others = openings(request, self.design)
        others = [self._explored(other) for other in others]
        first = self._on(self._sketch(first))._along(first, 0)
        # It would have to win clearly against a presumed prior, so there any lag is far behind.
        is_behind = any(
            self.score(first) > self.score(other) * (other.is_presumed or _FAR_BEHIND)
            and self._wins(other, first)
            for other in others
        )
        best = first if is_behind else self._explored(first)
        for other in others:
            best = other if self._wins(other, best) else best
        self._scouts.clear()  # with many targets they would fill the memory
        return self.method.refined(best, self.columns)

    @property
    def curve(self) -> list[dict[str, Any]]:
        errors = self._sketched | {prior: error for prior, (_, error, _) in self.tried.items()}
        known = ((prior, error) for prior, error in errors.items() if error < np.inf)
        return [prior.settings() | {"rmse": float(np.sqrt(error))} for prior, error in known]

    def _sketch(self, prior: Prior) -> Sketch | None:
        is_free = any(each.name not in prior.fixed for each in prior.parameters(self.design))
        return self.method.sketch_for(prior, self.columns) if is_free else None

    def _on(self, sketch: Sketch | None) -> Search:
        if sketch is None:
            return self
        if sketch not in self._scouts:
            self._scouts[sketch] = Search(sketch, self.design, self.columns, self._advance)
        return self._scouts[sketch]

    def _by_sketch(self, prior: Prior, sketch: Sketch) -> Prior:
        """Tuned there, and confirmed on the whole."""
        # The first parameter mostly shows already that a sketch is too narrow.
        for step in (partial(Search._along, number=0), Search.tuned):
            prior = step(self._on(sketch), prior)
            while wider := sketch.wider(prior):
                prior = step(self._on(sketch := wider), prior)
        scout = self._on(sketch)
        for search in (scout, self):
            search.score(prior)
        # A sketch's errors are those of other rows, so the curve shows them in proportion.
        ratio = self.tried[prior][1] / max(scout.tried[prior][1], 1e-300)
        self._sketched |= {each: ratio * error for each, (_, error, _) in scout.tried.items()}
        if np.isinf(self.score(prior)):
            return self.tuned(prior)
        for number in sketch.doubts(prior, prior.parameters(self.design)):
            prior = self._along(prior, number, again=True)
        return prior

    def _explored(self, prior: Prior, leading: float = 0.0) -> Prior:
        """Tuned in all its parameters; or the first of its rivals that then beats it."""
        sketch = self._sketch(prior)
        prior = self._by_sketch(prior, sketch) if sketch else self.tuned(prior, leading)
        score, _, noise = self.tried.get(prior, (np.inf,) * 3)
        share = noise / score if 0 < score < np.inf else 0.0
        coef = partial(self.method.coef, prior, self.columns)
        for rival in prior.rivals(self.design, coef, share):
            if self._wins(rival := self._explored(rival, self.score(prior)), prior):
                return rival
        return prior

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
