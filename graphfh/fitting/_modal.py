"""Least squares on modes: c = H^½ (H^½ G H^½ + I − H)⁻¹ H^½ b."""

from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from graphfh.errors import InputError
from graphfh.filters import Filter
from graphfh.fitting._moments import Moments
from graphfh.fitting._rows import FOLDS
from graphfh.fitting._smoothers import Choice, Folds, Smoother, System
from graphfh.linalg.krylov import conjugate_gradients, inverse_root
from graphfh.spaces.base import DENSE_MODES, Basis, Space

# Picks the smallest solution where the rows do not determine Π_n; far below any other term.
_RIDGE = 1e-13
# Up to here error bars are exact. Beyond, they would cost more than the fit, and are sampled.
_EXACT_VARIANCE_MODES = 500
_DENSE_SAMPLES = 64
_ITERATIVE_SAMPLES = 12
# A sum of a few modes is smooth, so its variance grows only by this share between nodes.
_LEAST_GROWTH = 1 / 16


def basis_for(space: Space, degree: float | None, n_modes: int | None) -> Basis:
    """The modes of a fit: those below 2n, or the lowest `n_modes`."""
    if degree is None:
        return space.basis(n_modes=n_modes)
    return space.basis(degree=2 * degree)._below(2 * degree)


def degree_of(basis: Basis, degree: float | None) -> float:
    """n: as given, or half the highest frequency."""
    return float(degree or basis.frequencies[-1] / 2 or 1.0)


def filter_values(filter: Filter, basis: Basis, degree: float | None) -> np.ndarray:
    """H(λ/n) on each mode."""
    return filter._on_modes(basis.frequencies / degree_of(basis, degree))


class ModalSystem(System):
    """Moments on the modes of `basis`, which serve any head of it."""

    def __init__(self, moments: Moments, basis: Basis, is_chosen: bool) -> None:
        super().__init__(moments)
        self.basis, self._is_chosen = basis, is_chosen
        self._dense: dict[Folds, np.ndarray] = {}

    @cached_property
    def _sums(self) -> np.ndarray:
        return np.array([self.basis._from_frame(sums) for sums in self._frame_sums])

    @cached_property
    def on_seen(self) -> np.ndarray:
        """Φ on the nodes that bear weight."""
        return self.basis._on_frame(self.moments._seen)

    def sums(self, folds: Folds, size: int) -> np.ndarray:
        return self._sums[list(folds), :size].sum(axis=0)

    def _gram(self, folds: Folds, size: int) -> Any:
        sums = reduce(add, [self.moments._grams[fold] for fold in folds])
        return self.basis._gram(sums / self.moments.weight, size)

    def gram(self, folds: Folds, size: int) -> Any:
        if len(self.basis) > DENSE_MODES:
            return self._gram(folds, size)
        parts = [folds] if len(folds) == FOLDS else [(fold,) for fold in folds]
        for part in parts:
            if len(self._dense.get(part, ())) < size:  # with room for the next cut-offs tried
                self._dense[part] = self._gram(part, min(len(self.basis), 2 * size + 64))
        return reduce(add, [self._dense[part][:size, :size] for part in parts])

    def smoother(self, choice: Choice, folds: Folds) -> Smoother:
        size = len(self.basis)
        if not self._is_chosen:
            size = len(basis_for(self.basis.space, choice.degree, choice.n_modes))
        if size > len(self.basis):
            raise InputError(f"the fit needs {size} modes, but the moments hold {len(self.basis)}")
        basis = self.basis.head(size)
        return _ModalSmoother(
            self, basis, filter_values(choice.filter, basis, choice.degree), folds
        )


class _ModalSmoother(Smoother):
    def __init__(self, system: ModalSystem, basis: Basis, H: np.ndarray, folds: Folds) -> None:
        self.system, self.basis = system, basis
        H = np.r_[1.0, H[1:]]  # the level of the data is never damped
        self.root = np.sqrt(H)[:, None]
        self.penalty = (1 - H + _RIDGE * H)[:, None]
        self.gram = system.gram(folds, len(basis))
        self.lower = None
        if isinstance(self.gram, np.ndarray):
            matrix = self.root * self.gram * self.root.T
            matrix[np.diag_indices(len(H))] += self.penalty[:, 0]
            self.lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _apply(self, x: np.ndarray) -> np.ndarray:
        return self.root * (self.gram @ (self.root * x)) + self.penalty * x

    def solve(self, sums: np.ndarray, precise: bool) -> np.ndarray:
        if self.lower is not None:
            return self.root * cho_solve((self.lower, True), self.root * sums, check_finite=False)
        ones, tolerance = np.ones(len(sums)), 1e-13 if precise else 1e-8
        x, self.residual = conjugate_gradients(self._apply, ones, self.root * sums, tolerance)
        return self.root * x

    @cached_property
    def _covariance_root(self) -> np.ndarray:
        size = len(self.basis)
        if self.lower is None:
            return self.root * inverse_root(self._apply, np.ones(size), _ITERATIVE_SAMPLES)
        if size <= _EXACT_VARIANCE_MODES or self.basis.space._nodes is not None:
            return self.root * dtrtri(self.lower, lower=True)[0].T
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _DENSE_SAMPLES))
        probes = signs / np.sqrt(_DENSE_SAMPLES)
        return self.root * solve_triangular(
            self.lower, probes, lower=True, trans="T", check_finite=False
        )

    def posterior(self) -> np.ndarray:
        root = self._covariance_root
        if self.basis.space._nodes is None:
            return root
        variance = np.square(self.basis._to_frame(root)).sum(axis=1)
        # One spacing from a node, the fit is as unsure as it would be there without its rows.
        leverage = variance * self.system._frame_sums[..., 0].sum(axis=0)
        growth = np.maximum(leverage / np.maximum(1 - leverage, 1e-9), _LEAST_GROWTH)
        return np.column_stack([variance, growth * variance, np.full_like(variance, 2)])

    def at_seen(self, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        modes = self.system.on_seen[:, : len(coef)]
        spread = modes @ self._covariance_root
        return modes @ coef, np.vecdot(spread, spread)

    def mean_variance(self) -> float:
        return float(np.square(self._covariance_root).sum())

    def total_variance(self, folds: Folds) -> float:
        root = self._covariance_root
        return float(np.vdot(root, self.system.gram(folds, len(root)) @ root))
