"""A user's own space, as the manual first showed it. Kept files name this module."""

from dataclasses import dataclass

import numpy as np

import graphfh as fh


@dataclass(frozen=True)
class Interval(fh.Space):
    dim = 1

    def locate(self, X):
        return np.asarray(X, dtype=float).reshape(-1, 1)

    def compute_basis(self, degree, n_modes):
        return Cosines(self, n_modes or int(degree) + 1)


@dataclass(frozen=True)
class Cosines(fh.Basis):
    space: Interval
    size: int

    @property
    def eigenvalues(self):
        return np.arange(self.size) ** 2.0

    def evaluate(self, points):
        k = np.arange(self.size)
        return np.where(k, np.sqrt(2), 1) * np.cos(k * points)

    def head(self, size):
        return Cosines(self.space, size)
