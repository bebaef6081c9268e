"""A prior's held-out error under least squares: by blocks, by leaving one out, or by folds."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.machine import serial_blas
from graphfh.engines import RANKING, AutomaticSolver
from graphfh.fitting.blocks import Blocks
from graphfh.fitting.least_squares import LeastSquares, Solution
from graphfh.fitting.moments import UNEVEN, Moments
from graphfh.fitting.rows import ALL
from graphfh.fitting.search import Judge
from graphfh.fitting.validation import Validation, cross_validate, leave_one_out
from graphfh.priors import Prior

# This many held-out rows rank candidates well enough; further folds would only cost time.
TUNING_ROWS = 4000
# About 30 ms for a fit and its leave-one-out errors.
_CHEAP_FLOPS, _CHEAP_SIZE = 1.5e8, 15_000


class Scorer(Judge):
    def __init__(self, moments: Moments, solver: AutomaticSolver) -> None:
        self.fits = LeastSquares(moments, solver)
        self.moments, self.variance = moments, moments._variance
        has_sites = moments.basis.outer_span.links is not None and not moments._grouped
        self.blocks = Blocks(self.fits, solver) if has_sites else None
        self.by_blocks = self.blocks is not None and self.blocks.gaps.exceed_left_out
        self.are_sites = self.fits.on_sites and not moments._grouped
        self.folds = tuple(fold for fold in ALL if 0 < moments._counts[fold] < moments.count)
        # A fold with a row that outweighs all the others would show the error at that row alone.
        usual = moments._evenness / UNEVEN * moments._counts / moments.count
        even = tuple(f for f in self.folds if moments._mean_products((f,))[0, 0] <= usual[f])
        self.even_folds = even if even and moments._evenness < UNEVEN else self.folds
        enough = np.searchsorted(np.cumsum(moments._counts[list(self.even_folds)]), TUNING_ROWS)
        # Groups may be few, however many rows they have.
        self.tuning_folds = self.even_folds[: None if moments._grouped else enough + 1]
        self.leaves_one_out = False
        self.validations: dict[Prior, Validation | None] = {}
        # What gives the validations of several priors at once, and this scorer's name for it.
        self.helpers: Callable[[Scorer, list[Prior]], dict[Prior, Any]] | None = None
        self.key: Any = None

    def open_with(self, prior: Prior) -> None:
        """Exact leave-one-out errors need rows on sites, and a factorisation for each prior."""
        self.leaves_one_out = self.are_sites and self.fits.flops(prior, RANKING) < np.inf

    @property
    def can_validate(self) -> bool:
        return len(self.moments._seen) > 1 if self.leaves_one_out else bool(self.folds)

    @property
    def evidence(self) -> float:
        return self.blocks.evidence if self.blocks and self.by_blocks else self.moments.count

    def factors(self, prior: Prior) -> bool:
        return self.fits.flops(prior) < np.inf

    def is_costly(self, prior: Prior) -> bool:
        size = min(len(prior.span(self.fits.space)), len(self.moments.basis.outer_span))
        return size > _CHEAP_SIZE or self.fits.flops(prior, RANKING) > _CHEAP_FLOPS

    def prepare(self, priors: Iterable[Prior]) -> None:
        if self.helpers:
            priors = list(dict.fromkeys(priors))
            new = [prior for prior in priors if prior not in self.validations]
            if len(new) > 1 and new[0] == priors[0]:
                self.validations |= self.helpers(self, new) if self._is_dear(new[0]) else {}

    def _is_dear(self, prior: Prior) -> bool:
        """Modes are not, once they are known; but another member would have to find them too."""
        return prior.is_local and self.is_costly(prior)

    def validated(self, prior: Prior) -> Validation | None:
        found = self._validate(prior) if self.can_validate else None
        return found and replace(found, surprise=None)

    def errors(self, prior: Prior) -> np.ndarray:
        if prior not in self.validations:
            self.validations[prior] = self.validated(prior)
        if (found := self.validations[prior]) is None:
            return np.full((3, len(self.variance)), np.inf)
        noise = found.noise * self.moments.count * self.leaves_one_out  # folds cannot tell it
        return np.array([found.score, found.mse, noise])

    def _validate(self, prior: Prior) -> Validation | None:
        span = prior.span(self.fits.space)  # an eigensolver wants all the threads
        try:
            with serial_blas():
                if self.blocks and self.by_blocks:
                    mse = self.blocks.error_at_blanks(prior)
                    return Validation(mse, mse, 0 * mse, np.empty(0), np.empty(0))
                if not self.leaves_one_out:
                    return cross_validate(self.fits, prior, self.tuning_folds)
                return (
                    leave_one_out(self.fits.solve(prior, span=span))
                    if self.factors(prior)
                    else None
                )
        except np.linalg.LinAlgError:
            return None  # too stiff for the digits that we have

    def final(self, prior: Prior, solution: Solution) -> tuple[Validation, str]:
        """With held-out values for every row; and the name of the scheme."""
        if self.are_sites and self.factors(prior):
            return leave_one_out(solution, is_final=True), "leave-one-out"
        result = cross_validate(self.fits, prior, self.even_folds, self.tuning_folds)
        # One held-out row of huge variance can claim all the error. The residuals still stand.
        least = solution.squared_error(ALL) / self.moments.count
        kind = "groups" if self.moments._grouped else "points"
        scheme = f"{len(self.folds)} folds of {kind}"
        return replace(result, noise=np.maximum(result.noise, least)), scheme
