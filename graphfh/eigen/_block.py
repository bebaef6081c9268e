"""Dense work on a tall block of vectors: in place, by rows, and in threads."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import DTypeLike

from graphfh.base.machine import blas_threads, in_threads, slices, thread_count
from graphfh.eigen._accuracy import Ritz, require_semidefinite
from graphfh.eigen._operator import Operator, aligned_zeros
from graphfh.eigen._pairs import ConvergenceError

# Rows handled at a time: enough for GEMM to reach its speed, few enough to stay in cache.
ROWS = 2048
# One Cholesky step leaves columns orthonormal to rounding times their Gram matrix's condition
# number. Above this, a second step is taken.
CONDITION = 1e3
# Each Cholesky step gains at least a factor 100 in independence, so this many always suffice.
CHOLESKY_STEPS = 8


def sum_over_rows(work: Callable[[slice], Any], n: int) -> Any:
    """The sum of `work` over slices of n rows."""
    pieces = slices(n, ROWS)
    shares = slices(len(pieces), -(-len(pieces) // thread_count()))
    return sum(in_threads(lambda share: sum(map(work, pieces[share])), shares))


def converted(block: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """The block in the given precision: itself if it already is."""
    if block.dtype == dtype:
        return block
    result = aligned_zeros((len(block), block.shape[1]), dtype)
    in_threads(lambda rows: np.copyto(result[rows], block[rows]), slices(len(block), ROWS))
    return result


def random_block(n: int, width: int, dtype: DTypeLike, rng: np.random.Generator) -> np.ndarray:
    """Random columns of length about 1."""
    block = aligned_zeros((n, width), dtype)
    rng.random(dtype=block.dtype, out=block)
    block -= 0.5
    block *= (12 / n) ** 0.5
    return block


def rotate(block: np.ndarray, matrix: np.ndarray) -> None:
    """block ← block @ matrix."""
    matrix = matrix.astype(block.dtype)
    in_threads(lambda rows: np.copyto(block[rows], block[rows] @ matrix), slices(len(block), ROWS))


def include(block: np.ndarray, known: np.ndarray) -> None:
    """Put the known vectors first, in place of the block's directions that are nearest to them."""
    overlap = sum_over_rows(lambda rows: block[rows].T @ known[rows], len(block))
    rotate(block, la.qr(overlap)[0])
    block[:, : known.shape[1]] = known


def rayleigh_ritz(operator: Operator, block: np.ndarray, rng: np.random.Generator) -> Ritz:
    """Turn the block into the Ritz vectors of its span, with the null vector first if known."""

    def project(rows: slice) -> np.ndarray:
        part = block[rows]
        return np.array([part.T @ part, part.T @ operator.product(block, rows)], np.float64)

    n, width = block.shape
    epsilon, exact = float(np.finfo(block.dtype).eps), operator.exact
    for _ in range(CHOLESKY_STEPS):
        if operator.null is not None:
            block[:, 0] = operator.null
        gram, projected = sum_over_rows(project, n)
        if not np.isfinite(projected).all():
            break
        lengths = np.sqrt(gram.diagonal()).clip(min=np.finfo(block.dtype).tiny ** 0.25)
        gram /= np.outer(lengths, lengths)
        with blas_threads(1):  # on small matrices, threads only wait for each other
            least, *_, most = la.eigvalsh(gram)
        sound = least * CONDITION > most
        if not sound:
            gram += (2 * abs(min(least, 0)) + 4 * epsilon * most) * np.eye(width)
        # The factor is triangular, so the first column stays what it is.
        basis = la.solve_triangular(la.cholesky(gram), np.eye(width)) / lengths[:, None]
        if sound:
            values, turn = np.zeros(width), np.eye(width)
            projected = (basis.T @ projected @ basis)[exact:, exact:]
            with blas_threads(1):
                values[exact:], turn[exact:, exact:] = np.linalg.eigh((projected + projected.T) / 2)
            require_semidefinite(values)
            rotate(block, basis @ turn)
            return _measure(operator, block, values)
        rotate(block, basis)
        if least < 4 * epsilon * most:  # a direction was lost altogether: seed a new one
            block += epsilon**0.75 * random_block(n, width, block.dtype, rng)
    raise ConvergenceError("the eigensolver's vectors overflowed or lost their independence")


def _measure(operator: Operator, block: np.ndarray, values: np.ndarray) -> Ritz:
    weights, shifts = (operator.diagonal**2).astype(block.dtype), values.astype(block.dtype)

    def squares(rows: slice) -> np.ndarray:
        misfit = operator.product(block, rows)
        misfit -= block[rows] * shifts
        sums = [np.einsum("ij,ij->j", misfit, misfit), weights[rows] @ np.square(block[rows])]
        return np.array(sums, np.float64)

    residuals, scales = np.sqrt(sum_over_rows(squares, len(block)))
    return Ritz(np.maximum(values, 0), residuals, np.maximum(scales, values[-1]))
