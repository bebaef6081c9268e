"""The loop that every iterative route ends in: project, judge, improve."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import minres

from graphfh.eigen._accuracy import judge
from graphfh.eigen._block import converted, rayleigh_ritz
from graphfh.eigen._chebyshev import ChebyshevFilter
from graphfh.eigen._descent import Descent
from graphfh.eigen._hubs import HubFilter
from graphfh.eigen._operator import Operator
from graphfh.eigen._pairs import ConvergenceError, Part, Request

# Ordinary problems take under 15 passes; one that needs this many is better off on another route.
MAX_PASSES = 50
# A block whose last value is this close, relatively, to the last one wanted ends inside a cluster,
FLAT = 1e-3
# provided that it has had this many passes: the values of random vectors are close together too.
FLAT_PASSES = 2
# MINRES steps spent on counting copies. Matrices with huge groups have few distinct eigenvalues.
COUNT_STEPS = 200


class Crowded(Exception):
    """The block ends inside a cluster of eigenvalues, and must hold about `count` pairs."""

    def __init__(self, count: int) -> None:
        self.count = count


def iterate(
    operator: Operator,
    held: list[np.ndarray],
    improve: ChebyshevFilter | HubFilter | Descent,
    request: Request,
) -> Part:
    """Improve a block until it meets the request.

    `improve` gives a better block, in float64 if it is expected to be the last. It is `thorough`
    once an eigenvector missing from the start would have shown itself.
    The block is taken out of `held`, so that its float32 form is freed when float64 replaces it.
    """
    block = held.pop()
    for passes in range(MAX_PASSES):
        ritz = rayleigh_ritz(operator, block, request.rng)
        verdict = judge(ritz, request.k, request.tol, operator.exact)
        values, count = ritz.values, verdict.count
        request.advance(1)
        if verdict.done and improve.thorough:
            if block.dtype != np.float64:
                block = converted(block, np.float64)
                continue
            beyond = values[count] - verdict.errors[count]
            kept = (values[:count], block[:, :count], ritz.residuals[:count])
            return Part(np.arange(operator.size), *kept, verdict.errors[:count], beyond)
        flat = passes >= FLAT_PASSES and values[-1] <= (1 + FLAT) * values[count - 1]
        if flat or count >= len(values) - 1:
            copies = _count_copies(operator.matrix, values[count - 1], request.rng)
            below = int(np.searchsorted(values, (1 - FLAT) * values[count - 1]))
            raise Crowded(max(below + copies, 3 * len(values) // 2))
        block = improve(block, ritz, verdict)
    worst = np.max(ritz.residuals / verdict.targets)
    raise ConvergenceError(
        f"after {MAX_PASSES} passes a residual is still {worst:.3g} times what tol={request.tol:g} "
        "needs: loosen tol, or narrow the range of the weights and masses"
    )


def _count_copies(matrix: sp.csr_array, value: float, rng: np.random.Generator) -> int:
    """Roughly how often `value` is an eigenvalue, or 0 if that is not quickly seen.

    The squared length of a Gaussian vector's part in a subspace is about its dimension. Knowing it
    spares a block that doubles many times over, only to be refused for want of memory.
    """
    probe = rng.standard_normal(matrix.shape[0])
    image = matrix @ probe - value * probe
    for steps in (COUNT_STEPS // 64, COUNT_STEPS // 16, COUNT_STEPS // 4, COUNT_STEPS):
        # Stopping early matters: in the end MINRES resolves the error of `value` itself.
        inside = probe - minres(matrix, image, shift=value, rtol=1e-14, maxiter=steps)[0]
        misfit = np.linalg.norm(matrix @ inside - value * inside)
        if misfit <= 10 * FLAT * value * np.linalg.norm(inside):
            return min(len(probe), int(inside @ inside))
    return 0
