"""Candidates for one target: the evidence tunes each, and a held-out score compares them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.base.progress import Advance
from graphfh.model import Levels, Linear, Model, Request, Term
from graphfh.selection.ascent import MOST_STEPS
from graphfh.selection.evidence import maximise_evidence
from graphfh.selection.folds import Folds, Score
from graphfh.spaces import Space

# On N independent errors, the log scores of unlike models differ by this over √N by chance.
_LUCK = 0.5
# Fewer revisits cannot tell a site's own level from the noise.
_FEWEST_REVISITS = 10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with all its weights. It is scored only when there is another to compare it with."""

    model: Model
    folds: Folds

    @property
    def field(self) -> Any:
        return self.model.field

    @cached_property
    def score(self) -> Score:
        return self.folds.score(self.model)


class Contest:
    """For one target, or for the columns of a classifier together."""

    def __init__(self, folds: Folds, request: Request, advance: Advance) -> None:
        self.folds = folds
        self.request = request
        self.advance = advance
        self.sums = folds.data.whole
        self.evenness = folds.data.evenness
        self.space: Space = self.sums.span.space
        self.named = request.model(self.space, self.sums.seen[: None if self.sums.on_sites else 0])
        # Scores that differ by less are equal.
        self.rounding = 1e-7 * float(np.sqrt(folds.data.variance.mean()))
        self._entered: list[Candidate] = []
        self._on_patches: list[tuple[Model, Score]] = []

    @property
    def has_revisits(self) -> bool:
        """Whether the sites may get levels of their own."""
        return self.sums.revisits >= _FEWEST_REVISITS and "terms" not in self.request.held

    def entered(self, model: Model) -> Candidate:
        self._entered.append(Candidate(model, self.folds))
        return self._entered[-1]

    def tuned(self, model: Model, steps: int = MOST_STEPS, guess: Model | None = None) -> Candidate:
        """A candidate, with the open weights of a model at the maximum of the evidence."""
        model = replace(model, terms=(*map(self._started, model.terms),))
        how = self.folds.engines, self.advance, steps, self.folds.data.least_noise
        return self.entered(maximise_evidence(model, self.sums, *how, guess))

    def _started(self, term: Term) -> Term:
        if isinstance(term, Levels):
            return term.started(self.sums.labels)
        return term.started(self.sums.rows / self.evenness) if isinstance(term, Linear) else term

    def preferred(
        self, first: Candidate | None, later: Candidate, are_alike: bool = False
    ) -> Candidate:
        """The first, unless the later wins by more than luck. Models that are alike err alike."""
        if first is None:
            return later
        luck = _LUCK / self.folds.independent ** (0.75 if are_alike else 0.5)
        wins = later.score.crps < first.score.crps * np.exp(-luck) - self.rounding
        return later if wins else first

    @property
    def scored(self) -> list[tuple[Model, Score]]:
        own = [(each.model, each.score) for each in self._entered if "score" in vars(each)]
        return self._on_patches + own

    def from_patches(self) -> Candidate | None:
        """The best field there, if anything is open and they can speak for the whole."""
        is_open = self.named.field.free or not {"geometry", "terms"} <= self.request.held
        if not (is_open and (patches := self.folds.patches)):
            return None
        if not (found := patches.chosen(self.request)):
            return None
        self._on_patches = found[1]
        return self.entered(found[0])

    def curve(self, factor: float) -> list[dict[str, Any]]:
        """The settings and the held-out RMSE of each candidate that was scored, `scaled` so."""
        errors = ((model.scaled(factor), float(np.sqrt(score.mse))) for model, score in self.scored)
        return [model.settings() | {"rmse": rmse} for model, rmse in errors if rmse < np.inf]
