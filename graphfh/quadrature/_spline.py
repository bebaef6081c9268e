"""The rule that integrates the rows' smoothing spline. It takes one sparse solve, and no modes.

The spline is u = (G + Q)⁻¹PᵀWy on the nodes, so its integral μᵀu has the weights WP(G + Q)⁻¹μ.
They make the worst error on a Sobolev ball, plus the variance under noise, as small as it can be.
"""

from operator import add

import numpy as np

from graphfh.base.team import Team
from graphfh.engines import AutomaticSolver, SparsePrecision
from graphfh.spaces import NodeSpan

# Where the penalty would be so many times the rows' weight, rounding takes the solve's digits.
_STIFFEST = 1e12


def spline_weights(
    span: NodeSpan, points: np.ndarray, team: Team, engine: AutomaticSolver
) -> np.ndarray:
    """This member's weights, a few of which may be negative. `engine` serves rows on the nodes."""
    rows = team.sum(np.array([float(len(points))]))[0]
    sums = team.merge(span.gram_sums(points, np.full(len(points), 1 / rows)), add)

    def solved() -> np.ndarray:
        gram, pencil, dim = span.gram_matrix(sums, len(span)), span.pencil, span.space.dim
        # The spline follows waves as short as the rows' spacing: about a mode for three rows.
        frequency = (rows / len(span)) ** (1 / (dim or 2))
        # A higher order loses less to aliasing, but only on a surface is its factor still sparse.
        order = 3 if 0 < dim <= 2 else 2
        while order > 1 and (pencil.diagonals[0].max() / frequency**2) ** order > _STIFFEST:
            order -= 1
        K = SparsePrecision(pencil, frequency ** (-2 * order), (0.0,) * order).plus(gram)
        solver = AutomaticSolver(gram) if K.is_coupled else engine
        return solver.factor(K).solve(pencil.measure[:, None])

    return span.synthesize_at(points, team.share(solved))[:, 0] / rows
