"""Errors on labels that a fit on the whole graph has not seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.model import FOLDS, Batch, Field
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.solution import LeastSquares, Solution
from mpi_runner.partitioned.system import NotConverged
from mpi_runner.partitioned.variance import by_nodes, draws

# This many held-out rows rank candidates well enough, and tell the noise.
_TUNING_ROWS = 4000
RANKING, _DRAWS = 1e-5, 6
# A node with more leverage than 1 − this is all that its component knows.
_ALONE = 1e-9


@dataclass(frozen=True)
class Validation:
    scheme: str
    mse: float
    scale: float  # τ: a row of weight w has the variance τ/w, and the fit τK⁻¹
    held_out: np.ndarray  # at each node, the fit without its own label
    surprise: np.ndarray | None = None  # at each label, the squared error over its expectation


def leave_one_out(data: Measurements, solution: Solution) -> Validation:
    """Leave out each node in turn, with all its rows, as rᵢ/(1 − hᵢ)."""
    assert solution.least is not None
    team, seen, observed = data.spread.team, data.seen, data.means
    weight, residual = data.load[seen], observed - solution.coef[seen]
    # A sampled part of the variance may overshoot, which must not make a label seem all alone.
    free = np.maximum(1 - weight * solution.variance[seen], (1 - weight * solution.least[seen]) / 4)
    alone = free < _ALONE * data.evenness
    others = np.maximum(1 - weight, 1e-300)
    missed = np.where(alone, observed / others, residual / np.where(alone, 1, free))
    within = max(data.variance - total(team, weight @ observed**2), 0.0)
    mse = total(team, weight @ missed**2) + within
    informative, products = data.rows - total(team, alone), weight * missed * residual
    scale = (
        (total(team, products[~alone]) + within) / informative if informative else mse / data.rows
    )
    surprise = np.where(alone, scale, products)
    surprise /= max(total(team, surprise) / total(team, len(seen)), 1e-300)
    held_out = solution.coef.copy()
    held_out[seen] = observed - missed
    return Validation("leave-one-out", mse, scale, held_out, surprise)


@dataclass
class Folds:
    """Validation by folds of nodes, where a solve is cheap and a variance is not."""

    fits: LeastSquares

    def __post_init__(self) -> None:
        self.data, self.team = self.fits.data, self.fits.space.piece.team
        self.fold = Batch.unlabelled(self.fits.space.ordinals[:, None] + 0.0).folds(self.fits.seed)
        self.counts = self.team.sum(np.bincount(self.fold[self.data.nodes], minlength=FOLDS))
        self.folds = [fold for fold in range(FOLDS) if 0 < self.counts[fold] < self.data.rows]

    @cached_property
    def tuning_folds(self) -> list[int]:
        return self.folds[: np.searchsorted(self.counts[self.folds].cumsum(), _TUNING_ROWS) + 1]

    def _hold_out(self, term: Field, folds: list[int], calibrating: list[int]) -> Validation:
        data, held_out, expected = self.data, np.zeros(len(self.fold)), 0.0
        for fold in folds:
            is_held = self.fold == fold
            with self.fits.system(term, ~is_held) as system:
                coef, root = self.fits.coef(system, RANKING)
                held_out[is_held] = coef[is_held]
                if fold in calibrating:
                    drawn = draws(system, self.fits.space.keys, _DRAWS, self.fits.seed)
                    variance = by_nodes(system, drawn) + root**2
                    expected += self.counts[fold] + total(self.team, data.load * is_held * variance)
        held, share = np.isin(self.fold, folds), data.load * np.isin(self.fold, calibrating)
        mse = data.squared_error(held_out, held) / total(self.team, data.load[held])
        scale = mse * total(self.team, share) / (expected or 1)
        return Validation(f"{len(folds)} folds of points", mse, scale, held_out)

    def validation(self, term: Any, solution: Solution) -> Validation:
        """The noise is set so that the errors match the error bars."""
        found = self._hold_out(term, self.folds, self.tuning_folds)
        # One held-out row of huge variance can claim all the error. The residuals still stand.
        least = self.data.squared_error(solution.coef) / self.data.rows
        return Validation(found.scheme, found.mse, max(found.scale, least), found.held_out)

    def error(self, term: Field) -> float:
        """The held-out squared error; infinite for a candidate too stiff to be judged."""
        try:
            return self._hold_out(term, self.tuning_folds, []).mse if self.folds else np.inf
        except NotConverged:
            return np.inf
