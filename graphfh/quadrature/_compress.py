"""Carathéodory–Tchakaloff compression: the same moments from at most one point a mode."""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dger
from scipy.sparse import csr_array

from graphfh.base.errors import InputError, RowError
from graphfh.base.machine import require_memory
from graphfh.spaces import Rule, Space, mode_errors, take_rows


def compress(
    space: Space, rule: Rule, *, degree: float | None = None, n_modes: int | None = None
) -> Rule:
    """A rule on a few of the points of `rule` that gives the same integrals of the modes.

    The weights stay positive, and there are at most as many points as modes. The points are cut
    into two groups for each mode, half of the groups are dropped and the rest reweighted, and so
    on. Each point is evaluated about twice, and memory does not grow with rows × modes.

    Parameters
    ----------
    space : Space
    rule : Rule
        With weights ≥ 0. It need not be exact: what it gives on the modes is kept, right or wrong.
    degree, n_modes : optional
        The modes to keep, as in `space.basis`, which completes a group of equal eigenvalues.
        By default, those up to `rule.degree`.

    Returns
    -------
    Rule
        Its `residual` is measured against the space's measure, not against `rule`.

    Examples
    --------
    >>> import graphfh as fh
    >>> ball = fh.Ball(2)
    >>> small = fh.quadrature.compress(ball, ball.rule(40), degree=3)
    >>> len(small.weights) <= 10, small.residual < 1e-12
    (True, True)
    """
    if not isinstance(rule, Rule):
        raise InputError(f"rule must be a Rule(points, weights), not a {type(rule).__name__}")
    if (negative := rule.weights < 0).any():
        row = int(negative.argmax())
        raise RowError(row, f"rule has the weight {rule.weights[row]:g}, but all must be ≥ 0")
    if degree is None and n_modes is None:
        if rule.degree in (None, np.inf):
            raise InputError("give degree or n_modes: the rule has no finite degree of its own")
        degree = rule.degree
    basis = space.basis(degree=degree, n_modes=n_modes)
    size = len(basis)
    points = space.locate(rule.points)
    weights = rule.weights.copy()
    rows = np.flatnonzero(weights)
    if len(rows) > size:
        require_memory(96.0 * size**2, f"compressing on {size:,} modes", "ask for fewer")
    while len(rows) > size:
        # Dealt in turn, so that each group spreads out even if the points come sorted.
        group = np.arange(len(rows)) % (2 * size)
        masses = np.bincount(group, weights[rows])
        moments = np.zeros((len(masses), size))
        for block in basis.row_blocks(rows):
            part = rows[block]
            entries = (weights[part], (group[block], np.arange(len(part))))
            by_group = csr_array(entries, shape=(len(masses), len(part)))
            moments += by_group @ basis.evaluate(points[part])
        weights[rows] *= (_recombine(moments / masses[:, None], masses) / masses)[group]
        rows = rows[weights[rows] > 0]
    kept = basis.frequencies[-1] if degree is None else degree
    degree = None if rule.degree is None else float(min(rule.degree, kept))
    residual = float(np.abs(mode_errors(basis, points[rows], weights[rows])).max())
    source = f"compressing {len(points):,} points"
    return Rule(take_rows(rule.points, rows), weights[rows], degree, residual, source)


def _recombine(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights ≥ 0 with the same `weights @ values`, at most one for each column non-zero.

    Carathéodory's step: move along a null vector of valuesᵀ until one weight reaches 0.
    """
    null = np.ascontiguousarray(qr(values)[0][:, values.shape[1] :].T)
    weights = weights.copy()
    while len(null):
        step = null[0]
        # φ₀ = 1 makes the step sum to 0, so some weight falls.
        falling = np.flatnonzero(step > 0)
        first = falling[np.argmin(weights[falling] / step[falling])]
        weights = np.maximum(weights - weights[first] / step[first] * step, 0)
        # A reflection leaves only the first null vector touching that weight. Unlike Gaussian
        # elimination it keeps them orthonormal, so rounding does not grow.
        mirror = null[:, first] / np.abs(null[:, first]).max()
        mirror[0] += np.linalg.norm(mirror)
        along, null = 2 / (mirror @ mirror) * (mirror @ null), null[1:]
        if len(null):
            null = dger(-1.0, along, mirror[1:], a=null.T, overwrite_a=True).T
        weights[first] = null[:, first] = 0
    return weights
