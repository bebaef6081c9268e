"""LAPACK's Cholesky factorisation, for up to a few thousand modes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.lapack import dtrtri, dtrtrs

from graphfh.engines.precision import ModalPrecision, Precision
from graphfh.engines.solver import Factor, Solver, probes


class Dense(Solver):
    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, ModalPrecision)
        matrix = K.scale * K.gram * K.scale.T
        matrix[np.diag_indices(len(matrix))] += K.penalty
        return _Factor(K.scale, cholesky(matrix.T, True, overwrite_a=True, check_finite=False))


@dataclass
class _Factor(Factor):
    is_exact = True
    scale: np.ndarray
    lower: np.ndarray

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        return self.scale * cho_solve((self.lower, True), self.scale * right, check_finite=False)

    def variance(self, on_average: bool = False) -> np.ndarray:
        return np.square(self.sample()).sum(axis=1)

    def sample(self, most: int | None = None) -> np.ndarray:
        if most is None:
            return self.scale * dtrtri(self.lower, lower=True)[0].T
        return self.scale * dtrtrs(self.lower, probes(len(self.lower), most), True, trans=1)[0]
