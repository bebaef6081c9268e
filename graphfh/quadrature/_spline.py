"""The rule that integrates the rows' smoothing spline. It takes one sparse solve, and no modes.

The spline is u = (G + Q)⁻¹PᵀWy on the nodes, so its integral μᵀu has the weights WP(G + Q)⁻¹μ.
They make the worst error on a Sobolev ball, plus the variance under noise, as small as it can be.
"""

from operator import add

import numpy as np
from scipy import sparse

from graphfh.base.team import Team
from graphfh.engines import AutomaticSolver, SparsePrecision
from graphfh.spaces import NodeSpan

# Where the penalty would be so many times the rows' weight, rounding takes the solve's digits.
_STIFFEST = 1e12
# A spline that reaches across a wide hole has huge weights at its rim. Beyond this NΣw², such a
# share of the measure pulls it to 0 within a few spacings, and the rule leaves the hole out.
_UNEVEN, _FADING = 100.0, 1e-3


def spline_weights(
    span: NodeSpan, points: np.ndarray, team: Team, engine: AutomaticSolver, is_even: bool = False
) -> np.ndarray:
    """This member's weights. A few may be negative, and they sum to the share of the space that
    the rows reach. `engine` serves the rows that lie on nodes.
    """
    rows = team.sum(np.array([float(len(points))]))[0]
    sums = team.merge(span.gram_sums(points, np.full(len(points), 1 / rows)), add)

    def solved() -> np.ndarray:
        gram, pencil, dim = span.gram_matrix(sums, len(span)), span.pencil, span.space.dim
        # The spline follows waves as short as the rows' spacing: about a mode for three rows.
        # Rows that are spread evenly carry half as many again with the same Σw².
        frequency = ((1 + is_even / 2) * rows / len(span)) ** (1 / (dim or 2))
        # A higher order loses less to aliasing, but its factor fills up in many dimensions.
        # Between the nodes, the highest would make the weights uneven.
        is_coupled = gram.count_nonzero() > np.count_nonzero(gram.diagonal())
        order = {1: 4, 2: 4, 3: 3}.get(dim, 2)
        order = min(order, 3) if is_coupled else order
        while order > 1 and (pencil.diagonals[0].max() / frequency**2) ** order > _STIFFEST:
            order -= 1
        penalty = SparsePrecision(pencil, frequency ** (-2 * order), (0.0,) * order)
        solver = AutomaticSolver(gram) if is_coupled else engine
        z = solver.factor(penalty.plus(gram)).solve(pencil.measure[:, None])
        if np.vdot(z, gram @ z) > _UNEVEN:  # which is NΣw²
            fading = sparse.diags_array(_FADING * pencil.measure, format="csr")
            z = solver.factor(penalty.plus(gram + fading)).solve(pencil.measure[:, None])
        return z

    return span.synthesize_at(points, team.share(solved))[:, 0] / rows
