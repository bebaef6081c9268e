"""Filtering at the pace of a graph's ordinary nodes, and not of its hubs.

A filter's degree grows as the root of the largest eigenvalue, which is the largest hub's degree.
With D large on the hubs and 1 elsewhere, θ + D⁻¹(A − θ) has no such eigenvalue. It keeps the
eigenvector of A for θ, and the number of eigenvalues below θ. So each column is filtered by that
operator, with its own Ritz value as θ.
"""

from dataclasses import replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphfh.eigen._accuracy import Ritz, Verdict
from graphfh.eigen._chebyshev import ChebyshevFilter
from graphfh.eigen._multilevel import starting_block
from graphfh.eigen._operator import Operator
from graphfh.eigen._pairs import Request

# D holds the diagonal down to this many times its median,
CAP = 4.0
# if the largest entry is this many times the cap, which at least halves the degree,
GAIN = 8.0
# and the eigenvalues sought are below this share of the cap, so that their vectors avoid the hubs.
LOW = 0.25
# The columns' operators disagree a little about the lower eigenvectors, which must grow less.
GROWTH = 1e3
# A pass must bring the worst residual to this share, or else plain filtering takes over.
PROGRESS = 0.7


class Damped(Operator):
    """D⁻¹A, whose recurrence adds θ(1 − D⁻¹) for the `values` θ of a panel's columns."""

    def __init__(self, operator: Operator, weights: np.ndarray) -> None:
        matrix = operator.matrix.copy()
        matrix.data *= np.repeat(weights, np.diff(matrix.indptr))
        super().__init__(matrix, operator.null, operator.compiled)
        self.hubs = np.flatnonzero(weights < 1)
        self.rest = 1 - weights[self.hubs, None]

    def recur(
        self, x: np.ndarray, y: np.ndarray, steps: np.ndarray, values: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        assert values is not None
        shifts = (self.rest * values).astype(x.dtype)
        for step in steps:
            x, y = super().recur(x, y, step[None])
            x[self.hubs] += step[0] * shifts * y[self.hubs]
        return x, y


class HubFilter:
    """A `ChebyshevFilter` on the damped operator, for as long as that makes progress."""

    def __init__(self, operator: Operator, cap: float) -> None:
        self.operator, self.cap, self.thorough = operator, cap, False
        self.weights = np.minimum(cap / operator.diagonal, 1)
        self._filter, self._worst = ChebyshevFilter(operator), np.inf

    @classmethod
    def of(cls, operator: Operator) -> Self | None:
        cap = CAP * float(np.median(operator.diagonal))
        return cls(operator, cap) if operator.diagonal.max() > GAIN * cap else None

    def start(self, request: Request, limit: float) -> np.ndarray:
        """From the same graph with the masses D, which is the damped operator for θ = 0."""
        root, operator = np.sqrt(self.weights), self.operator
        matrix = sp.csr_array(sp.diags_array(root) @ operator.matrix @ sp.diags_array(root))
        null = None if operator.null is None else operator.null / root
        null = null if null is None else null / np.linalg.norm(null)
        heavy = Operator(matrix, null, operator.compiled)
        known = request.known / root[:, None]
        block = starting_block(heavy, replace(request, known=known), False, limit)
        block *= root[:, None]
        damped = Damped(operator, self.weights)
        damped.ceiling = heavy.ceiling + LOW * self.cap
        self._filter = ChebyshevFilter(damped, GROWTH)
        return block

    def __call__(self, block: np.ndarray, ritz: Ritz, verdict: Verdict) -> np.ndarray:
        worst, previous = np.max(ritz.residuals / verdict.targets), self._worst
        is_stuck = worst > max(PROGRESS * previous, 1) or ritz.values[-1] > LOW * self.cap
        if is_stuck and self._filter.operator is not self.operator:
            self._filter = ChebyshevFilter(self.operator)
        block = self._filter(block, ritz, verdict)
        self._worst, self.thorough = worst, self._filter.thorough
        return block
