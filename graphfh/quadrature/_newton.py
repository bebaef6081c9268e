"""The non-negative rule of least Σw², by semismooth Newton steps on the dual problem.

The weights are w = max(p, 0)/N for the polynomial p = Φz that minimises

    F(z) = ‖max(Φz, 0)‖²/2N − z₀ + Σ slack·z²/2.

Without slack the gradient is Φᵀw − e₀, the rule's error, and the Hessian is G on the rows where
p > 0. Where no rule exists F has no minimum, and p soon proves it: its integral z₀ exceeds its
every value at the points, which no mean with weights ≥ 0 can.

Every member of a team takes the same branches, since each depends on shared numbers only.
"""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from graphfh.base.team import Team
from graphfh.spaces import Basis

# A rule is exact if it misses no mode by more than this. Steps go on toward the second figure,
# the rounding error of the fast transforms, for as long as they gain.
EXACT, _ROUNDING = 1e-10, 1e-13
# Far from the highest degree five steps suffice, and next to it about thirty.
_STEPS = 60
# The Hessian may be singular, so this multiple of the gradient's norm is added to its diagonal,
_DAMPING = 1e-4
# and at least this much, which is above the rounding error in G.
_LEAST_DAMPING = 1e-11
# Conjugate gradients cut the gradient by this factor; more is wasted while the active rows change.
_CG_GAIN, _CG_STEPS = 0.1, 400
# Just past the highest degree a proof takes them very long. So an attempt is given up after this
# many products with the residual still above _FAR: the hardest rules seen needed 2,000.
_PATIENCE, _FAR = 2500, 1e-6
# The line search stops when the slope has fallen by this factor.
_LINE_GAIN, _LINE_STEPS = 1e-3, 30


@dataclass(frozen=True, eq=False)
class Attempt:
    """This member's weights, their dual `z`, and the largest entry of the gradient there."""

    weights: np.ndarray
    z: np.ndarray
    residual: float
    impossible: bool = False

    @property
    def exact(self) -> bool:
        return self.residual <= EXACT


def least_norm(
    basis: Basis,
    points: np.ndarray,
    team: Team,
    start: np.ndarray | None = None,
    slack: np.ndarray | None = None,
    steps: int = _STEPS,
) -> Attempt:
    """Minimise F from the dual `start` of a smaller basis, or else from equal weights."""
    rows = team.sum(np.array([float(len(points))]))[0]
    z, p = np.zeros(len(basis)), np.ones(len(points))
    z[0] = 1
    if start is not None and len(start) > 1:
        z[: len(start)] = start
        p = basis.synthesize_at(points, z[:, None])[:, 0]
    penalty = np.zeros(len(basis)) if slack is None else slack
    previous = 0.0  # so that a start which is exact is taken as it is
    spent = 0
    for taken in range(steps + 1):
        weights = np.maximum(p, 0) / rows
        pull = penalty * z
        pull[0] -= 1
        gradient = team.sum(basis.analyze_at(points, weights[:, None])[:, 0]) + pull
        residual = float(np.abs(gradient).max())
        attempt = Attempt(weights, z, residual)
        if residual <= _ROUNDING or previous <= residual <= EXACT:
            break
        if slack is None and z[0] > (1 + EXACT) * max(team.gather(p.max(initial=-np.inf))) + EXACT:
            return Attempt(weights, z, residual, impossible=True)
        if taken == steps or (spent > _PATIENCE and residual > _FAR):
            break
        active = points[p > 0]
        own = basis.gram_sums(active, np.full(len(active), 1 / rows))
        sums = team.sum(own) if isinstance(own, np.ndarray) else team.merge(own, operator.add)
        step, products = team.share(partial(_newton_step, basis, sums, penalty, gradient))
        spent += products if residual > _FAR else 0
        change = basis.synthesize_at(points, step[:, None])[:, 0]
        # F's slope along the step, and the slack's share of its curvature.
        first, bend = team.share(partial(np.vecdot, [gradient, penalty * step], step))
        length = _line_search(p, change, rows, first, bend, team)
        # p is updated, not recomputed from z, so that rounding in a large z never reaches it.
        z, p, previous = z + length * step, p + length * change, residual
    return attempt


def _newton_step(
    basis: Basis, sums: Any, penalty: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, int]:
    """Solve (G + slack + damping) step = −gradient, and count the products with G."""
    size, norm, products = len(basis), float(np.linalg.norm(gradient)), 0
    gram = basis.gram_matrix(sums, size)
    diagonal = penalty + max(_DAMPING * norm, _LEAST_DAMPING)
    if isinstance(gram, np.ndarray):
        hessian = np.array(gram)
        hessian[np.diag_indices(size)] += diagonal
        return cho_solve(cho_factor(hessian.T, overwrite_a=True, check_finite=False), -gradient), 0

    def times(v: np.ndarray) -> np.ndarray:
        nonlocal products
        products += 1
        return (gram @ v[:, None])[:, 0] + diagonal * v

    # G is near I, so only the slack needs scaling. Even an unfinished solve points downhill.
    scaling = LinearOperator((size, size), lambda v: v / (1 + diagonal), dtype=float)
    product = LinearOperator((size, size), times, dtype=float)
    gain = min(_CG_GAIN, np.sqrt(norm))  # tighter near the end, for superlinear convergence
    step, _ = cg(product, -gradient, rtol=gain, maxiter=_CG_STEPS, M=scaling)
    return step, products


def _line_search(
    p: np.ndarray, change: np.ndarray, rows: float, first: float, bend: float, team: Team
) -> float:
    """The t that minimises F(z + t·step). Its slope in t is piecewise linear and increasing."""
    before, low, high, t = np.maximum(p, 0), 0.0, np.inf, 1.0
    for _ in range(_LINE_STEPS):
        after = np.maximum(p + t * change, 0)
        own = np.array([(after - before) @ change, (change * (after > 0)) @ change]) / rows
        rise, curvature = team.sum(own) + np.array([t * bend, bend])
        slope = first + rise
        if abs(slope) <= _LINE_GAIN * abs(first) or curvature == 0:
            break
        low, high = (t, high) if slope < 0 else (low, t)
        t -= slope / curvature
        if not low < t < high:
            t = (low + high) / 2 if high < np.inf else 2 * low
    return t
