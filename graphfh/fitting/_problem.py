"""One set of moments, and everything that can be solved and scored on it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from graphfh.filters import Matern
from graphfh.fitting._modal import ModalSystem, basis_for
from graphfh.fitting._moments import Moments
from graphfh.fitting._nodal import NodalGram, NodalSystem
from graphfh.fitting._smoothers import Choice, Folds, System
from graphfh.fitting._validation import (
    ALL,
    Solution,
    Validation,
    cross_validate,
    leave_one_out,
    solve,
    squared_error,
)
from graphfh.machine import serial_blas
from graphfh.spaces.base import Basis, Frame, Space

# This many held-out rows rank candidates well enough; further folds would only cost time.
_TUNING_ROWS = 4000
_EXTENSION_FOLDS = 2
# With so many rows a node, no smoothing at all would add only 5 % to the error.
_ROWS_A_NODE = 10


class Problem:
    """Moments of targets that share their rows. Scores are remembered, and serve all of them."""

    def __init__(
        self, moments: Moments, given: Choice | None = None, basis: Frame | None = None
    ) -> None:
        self.moments = moments._centred()
        self.space: Space = moments.basis.space
        self.nodes = self.space._nodes
        self.scores: dict[Choice, tuple[np.ndarray, np.ndarray]] = {}
        self.scales: dict[Choice, np.ndarray] = {}  # τ, as in Validation
        self._doubts: dict[Choice, np.ndarray] = {}
        self._given = given
        self._systems: dict[tuple[str | None, bool], System] = {}
        self._basis = basis  # the modes to use, if they were chosen elsewhere

    @cached_property
    def variance(self) -> np.ndarray:
        """Of each target: the error of predicting its mean."""
        products = self.moments._products.sum(axis=0).diagonal()
        return np.maximum(products[1 + self.moments._n_covariates :], 0) / self.moments.weight

    @cached_property
    def gram(self) -> NodalGram:
        return NodalGram(self.moments)

    def space_for(self, laplacian: str | None) -> Space:
        return self.space if self.nodes is None else self.nodes.space._using(laplacian)

    def nodal_system(self, laplacian: str | None) -> NodalSystem:
        assert self.nodes is not None
        if (laplacian, False) not in self._systems:
            space = self.nodes.space._using(laplacian)
            self._systems[laplacian, False] = NodalSystem(self.moments, space, self.gram)
        system = self._systems[laplacian, False]
        assert isinstance(system, NodalSystem)
        return system

    def system(self, choice: Choice) -> System:
        if not choice.on_modes:
            return self.nodal_system(choice.laplacian)
        basis = self.moments.basis._frame
        known = self._systems.get((choice.laplacian, True))
        if self._basis is not None:
            basis = self._basis
        elif self.nodes is not None:  # sums on nodes serve any number of modes
            basis = basis_for(self.space_for(choice.laplacian), choice.degree, choice.n_modes)
        assert isinstance(basis, Basis)
        if not isinstance(known, ModalSystem) or len(known.basis) < len(basis):
            known = self._systems[choice.laplacian, True] = ModalSystem(
                self.moments, basis, self._basis is not None
            )
        return known

    def typical_penalty(self, choice: Choice, s: float) -> float:
        """What t^2s comes to for a bump on one labelled node, in the geometric mean.

        It is 1 where the nodes are all alike, and lets α be compared between Laplacians.
        """
        if choice.on_modes:
            return 1.0
        system = self.nodal_system(choice.laplacian)
        diagonal = system.stiffness.diagonal()
        seen = (self.gram.of(ALL).diagonal() > 0) & (diagonal > 0)
        if not seen.any():
            return 1.0
        measure = system.measure[seen]
        logs = np.log(measure * len(seen)) + s * np.log(diagonal[seen] / measure)
        return float(np.exp(logs.mean()))

    @cached_property
    def leaves_one_out(self) -> bool:
        """Whether exact leave-one-out errors are to be had: rows on nodes, and a factorisation."""
        if self.nodes is None or self.moments._grouped or not self.gram.is_diagonal:
            return False
        if self._given is None:
            return self.nodal_system(None).plan(2) is not None
        return self._given.on_modes or self._factors(self._given)

    def _factors(self, choice: Choice) -> bool:
        assert isinstance(choice.filter, Matern)
        return self.nodal_system(choice.laplacian).plan(int(choice.filter.smoothness)) is not None

    @cached_property
    def folds(self) -> Folds:
        """Those with rows, if there are rows outside them too."""
        counts = self.moments._counts
        return tuple(fold for fold in ALL if 0 < counts[fold] < counts.sum())

    @cached_property
    def tuning_folds(self) -> Folds:
        if self.moments._grouped:  # few groups, however many rows
            return self.folds
        held = np.cumsum(self.moments._counts[list(self.folds)])
        return self.folds[: np.searchsorted(held, _TUNING_ROWS) + 1]

    @property
    def rows_outweigh_filter(self) -> bool:
        """Whether each node is so well informed that the filter's shape hardly matters."""
        if self.nodes is None or self.moments._grouped or self.gram.is_diagonal:
            return False
        return self.moments.count > _ROWS_A_NODE * len(self.nodes)

    @property
    def can_validate(self) -> bool:
        if self.leaves_one_out:
            return len(self.moments._seen) > 1
        return bool(self.folds)

    def score(self, choice: Choice) -> tuple[np.ndarray, np.ndarray]:
        """For each target, what tuning minimises and the held-out error; inf if out of reach."""
        if choice not in self.scores:
            scores = (np.full_like(self.variance, np.inf),) * 2
            if not self.leaves_one_out or choice.on_modes or self._factors(choice):
                try:
                    system = self.system(choice)
                    with serial_blas():
                        if self.leaves_one_out:
                            result = leave_one_out(system, solve(system, choice))
                        else:
                            result = cross_validate(system, choice, self.tuning_folds)
                    scores = result.score, result.mse
                    self.scales[choice] = result.noise
                except np.linalg.LinAlgError:
                    pass  # too stiff for the digits that we have
            self.scores[choice] = scores[0], scores[1]
        return self.scores[choice]

    def doubt(self, choice: Choice) -> np.ndarray:
        """For each target, the fit's variance over the whole space, which validation cannot see."""
        if choice not in self._doubts:
            with serial_blas():
                smoother = self.system(choice).smoother(choice, ALL)
                self._doubts[choice] = smoother.mean_variance() * self.scales[choice]
        return self._doubts[choice]

    def extension_errors(self, choice: Choice) -> np.ndarray:
        """For each extension and target, the error at held-out nodes taken out of the space."""
        assert self.nodes is not None
        system, errors = self.system(choice), np.zeros(1)
        for fold in self.folds[:_EXTENSION_FOLDS]:
            with serial_blas():
                solution = solve(system, choice, tuple(f for f in ALL if f != fold))
            sums = self.moments._sums[fold]
            held = np.flatnonzero(sums[:, 0])[
                :: 1 + int(self.moments._counts[fold]) // _TUNING_ROWS
            ]
            observed = sums[held] @ solution.contrast / sums[held, :1]
            values = solution.smoother.basis._to_frame(solution.coef)
            errors = (
                errors
                + sums[held, 0] @ (self.nodes.space._from_others(held, values) - observed) ** 2
            )
        return errors

    def solve(self, choice: Choice) -> Solution:
        system = self.system(choice)
        with serial_blas():
            return solve(system, choice, precise=True)

    def validate(self, choice: Choice, solution: Solution) -> Validation:
        system = self.system(choice)
        with serial_blas():
            if self.leaves_one_out:
                return leave_one_out(system, solution, is_final=True)
            result = cross_validate(system, choice, self.folds, self.tuning_folds)
            # One held-out row of huge variance can claim all the error. The residuals still stand.
            least = squared_error(system, solution, ALL) / self.moments.count
            return replace(result, noise=np.maximum(result.noise, least))
