"""A model's posterior mean from sums alone: K u = AᵀWy, for K = AᵀWA + Q.

An engine solves for the field. The linear terms follow by a Schur complement, and the sites' levels
are integrated out beforehand, which only lowers each site's weight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.machine import serial_blas
from graphfh.engines import FINAL, AutomaticSolver, Factor, Precision
from graphfh.model.model import Model
from graphfh.model.sums import Sums
from graphfh.spaces import Span


@dataclass(frozen=True, eq=False)
class Solution:
    """Covariances are in units of the noise of a row of weight 1."""

    model: Model
    span: Span  # the field's
    sums: Sums  # with all the linear terms' columns, and the sites' levels integrated out
    on_nodes: np.ndarray | None  # the columns of the terms that have a value at each node
    K: Precision
    factor: Factor
    cross: np.ndarray  # ΦᵀWV on the span
    smoothed: np.ndarray  # the field's fit to each column of V
    contrast: np.ndarray  # V·contrast is y less its linear terms, (columns, targets)
    slope_covariance: np.ndarray
    misfit: np.ndarray  # for each target, the weighted squared error plus the penalties

    def total(self, own: Any) -> Any:
        """A sum over all the field's coefficients, from that over this member's."""
        return self.span.holders.sum(own)

    @cached_property
    def coef(self) -> np.ndarray:
        """The field's coefficients."""
        return self.smoothed @ self.contrast

    @property
    def slopes(self) -> np.ndarray:
        """The linear terms' coefficients."""
        return -self.contrast[1 : self.sums.first]

    @property
    def n_covariates(self) -> int:
        """How many of the `slopes` belong to columns of the rows, and not of the nodes."""
        return len(self.slopes) - (0 if self.on_nodes is None else self.on_nodes.shape[1])

    @cached_property
    def outer_coef(self) -> np.ndarray:
        """The field with the terms on nodes, on the span's outer span."""
        coef = self.span.to_outer(self.coef)
        if self.on_nodes is None:
            return coef
        return coef + self.on_nodes @ self.slopes[self.n_covariates :]

    @cached_property
    def root(self) -> Any:
        """RRᵀ stands for K⁻¹."""
        return self.span.covariance_root(self.factor)

    def fit_to(self, field: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and slopes that the model fits to the functions that have these."""
        on_field, on_slopes = self.weighed(field, slopes)
        smoothed = self.smoothed[:, 1 : self.sums.first]
        fitted = self.slope_covariance @ (on_slopes - self.total(smoothed.T @ on_field))
        return self.factor.solve(on_field, precise=False) - smoothed @ fitted, fitted

    def weighed(self, field: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """AᵀWA times some coefficients and slopes."""
        linear = slice(1, self.sums.first)
        cross, products = self.cross[:, linear], self.sums.products[linear, linear]
        return self.K.gram @ field + cross @ slopes, self.total(cross.T @ field) + products @ slopes

    def at_sites(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """For the sites of some sums: V less the field's fit to it; and Φ there."""
        means = with_node_columns(sums, self.on_nodes).means
        modes = self.span.at_sites(sums.seen)
        return means - modes @ self.smoothed, modes

    def variance_at_sites(
        self, left: np.ndarray, modes: Any, on_average: bool = False
    ) -> np.ndarray:
        """The predictor's variance, from what `at_sites` gives."""
        linear = left[:, 1 : self.sums.first]
        root = self.span.covariance_root(self.factor, True) if on_average else self.root
        of_field = ((modes @ root) ** 2).sum(axis=1)
        return of_field + np.vecdot(linear @ self.slope_covariance, linear)

    def squared_error(self, sums: Sums) -> np.ndarray:
        """Σw·r² over the rows of some sums."""
        sums = with_node_columns(sums, self.on_nodes)
        fitted = sums.gram_on(self.span) @ self.coef
        fitted -= 2 * self.span.from_outer(sums.cross @ self.contrast)
        total = np.einsum("it,it->t", self.contrast, sums.products @ self.contrast)
        # The three terms cancel to rounding when the fit is exact.
        of_field = self.total(np.einsum("it,it->t", self.coef, fitted))
        return np.maximum(total + of_field, 1e-15 * total)

    def total_variance(self, sums: Sums) -> float:
        """Σw·variance of the field over the rows of some sums: tr(K⁻¹G)."""
        root = self.span.covariance_root(self.factor, on_average=True)
        return float(self.total((root * (sums.gram_on(self.span) @ root)).sum()))


def engine_for(sums: Sums, diagonal: AutomaticSolver) -> AutomaticSolver:
    """The engine for some sums: the given one, unless rows between the nodes widen the pattern."""
    is_coupled = sparse.issparse(sums.gram) and not sums.on_sites
    return AutomaticSolver(sums.gram + sums.gram.T) if is_coupled else diagonal


def with_node_columns(sums: Sums, values: np.ndarray | None) -> Sums:
    return sums if values is None else sums.with_columns(values[: len(sums.span)])


def solve(
    model: Model,
    sums: Sums,
    engine: AutomaticSolver,
    precise: bool = False,
    worth: float = FINAL,
    span: Span | None = None,
) -> Solution:
    """Raises LinAlgError if the prior is too stiff for the digits at hand.

    `worth` is the number of iterative solves that a factorisation may cost.
    """
    span = sums.holding(model.field) if span is None else span  # eigenvectors want all the threads
    values = [term.values(span.outer_span) for term in model.on_nodes]
    on_nodes = np.hstack(values) if values else None
    if weight := model.levels("sites"):
        sums = sums.with_load(sums.load * weight / (sums.load + weight))
    with serial_blas():
        sums = with_node_columns(sums, on_nodes)
        K = model.precision(span).plus(sums.gram_on(span))
        factor = engine.factor(K, worth)
        cross = span.from_outer(sums.cross)
        smoothed = np.zeros_like(cross)  # the field holds the constant itself
        smoothed[:, 1:] = factor.solve(cross[:, 1:], precise)

        linear, targets = slice(1, sums.first), slice(sums.first, None)
        left = sums.products[linear] - span.holders.sum(cross[:, linear].T @ smoothed)
        precision = model.linear_precision
        unit = np.sqrt(sums.products.diagonal()[linear] + precision.diagonal() + 1e-300)
        unit = np.outer(unit, unit)
        covariance = (
            np.linalg.pinv((left[:, linear] + precision) / unit, 1e-12, hermitian=True) / unit
        )
        contrast = np.eye(cross.shape[1])[:, targets]
        contrast[linear] = -covariance @ left[:, targets]
        misfit = sums.products.diagonal()[targets] - span.holders.sum(
            np.einsum("it,it->t", cross[:, targets], smoothed[:, targets])
        )
        misfit += np.einsum("it,it->t", contrast[linear], left[:, targets])
    fitted = smoothed, contrast, covariance, misfit
    return Solution(model, span, sums, on_nodes, K, factor, cross, *fitted)
