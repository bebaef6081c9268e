"""Block Lanczos on the inverse of the matrix, for graphs whose factors stay sparse."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from graphfh.eigen._accuracy import NOISE, Ritz, judge
from graphfh.eigen._block import random_block
from graphfh.eigen._operator import Operator
from graphfh.eigen._pairs import Request

Solve = Callable[[np.ndarray], np.ndarray]

# Vectors added in a step. Narrow steps need the fewest solves and wide ones run at the speed of
# GEMM, which matters more once the block is WIDE. A step finds at most that many copies of a value.
STEP, WIDE_STEP, WIDE = 8, 16, 192
# Convergence ends so fast that this accuracy is nearly free, and it resolves close eigenvalues.
LOOSEST_TOL = 1e-10
# At that accuracy, values this close, relatively, might still stand for more than themselves.
UNRESOLVED = 1e-4
# The basis holds at most this many vectors for each column, plus this many steps. About two and
# a half for each pair are usual.
BASIS_PER_COLUMN, EXTRA_STEPS = 4, 24
# The basis grows by this factor between tests, each of which is a dense eigenproblem.
TEST_GROWTH = 1.1
# The shift, as a share of what the k-th eigenvalue is on a path: small enough to cost no steps,
# and large enough that a nearly null vector does not drown the others.
SHIFT = 1e-3
# A step whose vectors shrink below this share in orthogonalising has lost too many digits.
CANCELLATION = 1e-4


def basis_size(n: int, width: int) -> int:
    """The most vectors that `lanczos` holds."""
    return min(n, BASIS_PER_COLUMN * width + EXTRA_STEPS * _step(width))


def factorise(operator: Operator, shift: float) -> Solve:
    """The solver of (A + shift) x = b."""
    # A shift far below a diagonal entry would be rounded away, and leave the matrix singular.
    shifted = operator.matrix + sp.diags_array(np.maximum(shift, NOISE * operator.diagonal))
    options = {"SymmetricMode": True}
    return splu(shifted.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def lanczos(operator: Operator, request: Request) -> np.ndarray:
    """A block that begins with the known vectors; as a rule it meets the request as it is."""
    known, width = request.known, request.width
    n, step, first = operator.size, _step(width), known.shape[1]
    shift = SHIFT * (request.k / n) ** 2 * float(np.quantile(operator.diagonal, 0.1))
    solve = factorise(operator, shift)

    def smooth_noise(count: int) -> np.ndarray:
        noise = random_block(n, count, np.float64, request.rng)
        return solve(noise - known @ (known.T @ noise))

    basis = np.empty((basis_size(n, width), n))  # a vector in each row, as SuperLU stores them
    basis[:first] = known.T
    projected = np.zeros((len(basis), len(basis)))
    noise = smooth_noise(step).T
    basis[first : first + step] = _orthonormal(noise, basis[:first], np.inf, request.rng)
    new, tol = width - first, min(request.tol / 100, LOOSEST_TOL)
    test_at = max(width + step, first + 2 * (request.k - first))
    for end in range(first + step, len(basis) - step + 1, step):
        image = solve(basis[end - step : end].T).T
        size = float(np.sqrt(np.einsum("ij,ij->i", image, image).max()))
        # The last two steps hold all of the overlap but rounding, so one full pass is enough.
        for span in (slice(max(first, end - 2 * step), end), slice(0, end)):
            overlap = image @ basis[span].T
            image -= overlap @ basis[span]
            projected[end - step : end, span] += overlap
        basis[end : end + step] = _orthonormal(image, basis[:end], size, request.rng)
        request.advance(1)
        if end < test_at and end + 2 * step <= len(basis):
            continue
        test_at = int(TEST_GROWTH * end)
        inverses, turn = np.linalg.eigh(projected[first:end, first:end])
        # By size, since rounding may have left an eigenvalue just below −shift.
        largest = np.argsort(-abs(inverses))[:new]
        largest = largest[np.argsort(1 / inverses[largest])]
        inverses, turn = inverses[largest], turn[:, largest]
        # With this tail a Ritz vector becomes its own image under the inverse, at no cost, and
        # loses the high frequencies that would swell its residual.
        tail = basis[end : end + step] @ image.T @ turn[-step:] / inverses
        values = np.maximum(1 / inverses - shift, 0)
        scales = np.full(new, max(values[-1], np.median(operator.diagonal)))
        ritz = Ritz(values, la.norm(tail, axis=0) / abs(inverses), scales)
        verdict = judge(ritz, max(1, request.k - first), tol, 0)
        if verdict.done or verdict.count == new:
            break

    block = np.empty((n, width))
    block[:, :first] = known
    low = values[: min(new, verdict.count + 1)]
    spans = low[step - 1 :] - low[: max(0, len(low) - step + 1)]
    if any(spans <= UNRESOLVED * low[step - 1 :] + NOISE * scales[0]):
        # There may be more copies than a step can find; a block that is random throughout has all.
        block[:, first:] = smooth_noise(new)
    else:
        block[:, first:] = basis[first : end + step].T @ np.vstack([turn, tail])
    return block


def _step(width: int) -> int:
    return WIDE_STEP if width >= WIDE else STEP


def _orthonormal(
    rows: np.ndarray, basis: np.ndarray, size: float, rng: np.random.Generator
) -> np.ndarray:
    """Orthonormal rows that span `rows`, which had the length `size` before they left `basis`."""
    gram = rows @ rows.T
    if la.eigvalsh(gram)[0] > (CANCELLATION * size) ** 2:
        rows = la.inv(la.cholesky(gram, lower=True)) @ rows
        return la.inv(la.cholesky(rows @ rows.T, lower=True)) @ rows
    # Where the Krylov space has run out, a trace of noise opens a new one.
    trace = np.finfo(float).eps * np.sqrt(gram.max() / rows.shape[1]) or 1.0
    rows = rows + trace * rng.standard_normal(rows.shape)
    for _ in range(3):
        rows = la.qr((rows - rows @ basis.T @ basis).T, mode="economic")[0].T
    return rows
