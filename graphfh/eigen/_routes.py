"""Choose how to solve one connected component, by its size and structure."""

from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np
import scipy.sparse as sp

from graphfh.eigen._block import random_block
from graphfh.eigen._chebyshev import ChebyshevFilter
from graphfh.eigen._dense import solve_dense
from graphfh.eigen._descent import Descent
from graphfh.eigen._lanczos import basis_size, lanczos
from graphfh.eigen._multilevel import TooDeep, starting_block
from graphfh.eigen._operator import PANEL, Operator
from graphfh.eigen._pairs import ConvergenceError, Part
from graphfh.eigen._request import Request
from graphfh.eigen._structure import Structure, reordered, survey
from graphfh.eigen._subspace import Crowded, iterate
from graphfh.machine import blas_threads, memory_bytes, require_memory, serial_blas, thread_count

# Spare columns, as a share of k and on top of that: they open the gap that convergence feeds on.
SPARE_SHARE, SPARE = 0.2, 8
# LAPACK takes hundredths of a second up to this size,
DENSE_NODES = 400
# is as quick as a few hundred block products when this share of the entries is nonzero,
DENSE_SHARE = 0.25
# and beats the block methods when there are no more nodes than this for each of their columns.
DENSE_NODES_PER_COLUMN = 5
# LAPACK is accurate relative to the largest eigenvalue, so it is avoided where it can be if the
# largest diagonal entry is this many times the median.
DENSE_SPREAD = 1e4
# Factors are small if the separator squared is at most this many times n, as on any surface,
THIN = 40
# or if the separator is at most this, so that its dense block takes under a second.
SMALL_SEPARATOR = 1000
# Up to these sizes, small factors beat filtering: on a surface, and on anything else.
FACTOR_SURFACE_NODES, FACTOR_NODES = 25_000, 5000
# On a surface the separator squared is below this many times the entries; in a volume it is above.
SURFACE = 2
# Below this mean degree (roads, trees), or this separator squared over n (curves, strips), the
# factors are hardly larger than the matrix.
SPARSE_DEGREE, NARROW = 3.5, 0.25
# Filtering costs in proportion to `depth`. Beyond the first, small factors are cheaper; beyond the
# second, float32 cannot see the lowest eigenvalues at all.
THIN_DEPTH, MAX_DEPTH = 100, 1000
# When the largest diagonal entry is this many times the median, the diagonal preconditioner saves
# more steps than its dense work costs: for SciPy's products, and for the kernel's cheaper ones.
WIDE_SPREAD, COMPILED_WIDE_SPREAD = 100, 3000
# Loading the kernel takes about half a second, which it repays beyond this many nodes and this
# much work: matrix entries, times columns, times the root of that spread for the degree.
COMPILE_NODES, COMPILE_WORK = 10_000, 2e7
# A graph at least this many search fronts long has a geometry that coarsening keeps.
COARSEN_LENGTH = 10
# A smaller block makes calls so short that BLAS threads only wait, for long on a busy machine.
THREADED_ENTRIES = 1e6


def solve_connected(
    matrix: sp.csr_array, null: np.ndarray | None, known: np.ndarray, request: Request
) -> Part:
    """At least the pairs requested, given the first few as the columns of `known`."""
    n, room = matrix.shape[0], request.k
    if null is not None:
        known = np.column_stack([null, known[:, 1:]])
    small = (n <= DENSE_NODES or matrix.nnz > DENSE_SHARE * n * n) and (
        _spread(matrix) <= DENSE_SPREAD
    )
    while True:
        width = PANEL * ceil(((1 + SPARE_SHARE) * room + SPARE) / PANEL)
        if small or n <= DENSE_NODES_PER_COLUMN * width:
            _require(6 * 8.0 * n * n, n, room)
            nulls = None if null is None else null[None]
            return solve_dense(matrix.toarray()[None], nulls, np.arange(n)[None])[0]
        # The block in both precisions or with the result, and two panels for each thread.
        _require(8.0 * n * (2 * width + 2 * PANEL * min(thread_count(), width // PANEL)), n, room)
        try:
            with blas_threads(thread_count() if n * width > THREADED_ENTRIES else 1):
                return _solve_sparse(matrix, null, known, width, request)
        except Crowded as crowded:
            room = crowded.count


def _solve_sparse(
    matrix: sp.csr_array, null: np.ndarray | None, known: np.ndarray, width: int, request: Request
) -> Part:
    n, shape = matrix.shape[0], survey(matrix)
    matrix, known = reordered(matrix, shape.order), known[shape.order]
    null = None if null is None else null[shape.order]
    spread = _spread(matrix)
    compiled = n > COMPILE_NODES and matrix.nnz * width * spread**0.5 > COMPILE_WORK
    wide = spread > (COMPILED_WIDE_SPREAD if compiled else WIDE_SPREAD)
    fits = _factored_bytes(n, width, shape) < memory_bytes()
    thin = fits and (shape.separator**2 <= THIN * n or shape.separator <= SMALL_SEPARATOR)
    stringy = matrix.nnz < (SPARSE_DEGREE + 1) * n or shape.separator**2 < NARROW * n
    surface = shape.separator**2 < SURFACE * matrix.nnz
    medium = n <= (FACTOR_SURFACE_NODES if surface else FACTOR_NODES)

    part = None
    if not (thin and (medium or stringy or wide)):
        operator = Operator(matrix, null, compiled)
        try:
            if not wide:
                with suppress(TooDeep):
                    coarsen = n >= COARSEN_LENGTH * shape.front
                    limit = THIN_DEPTH if thin else MAX_DEPTH
                    part = _by_filtering(operator, known, width, request, coarsen, limit)
            if part is None and not thin:
                part = _by_descent(operator, known, width, request)
        except ConvergenceError:
            if not fits:
                raise
    if part is None:
        part = _by_factoring(Operator(matrix, null, False), known, width, request)
    return replace(part, nodes=shape.order)


def _by_filtering(
    operator: Operator,
    known: np.ndarray,
    width: int,
    request: Request,
    coarsen: bool,
    max_depth: float,
) -> Part:
    with serial_blas():  # once woken, its threads would spin on the cores that ours need
        held = [starting_block(operator, known, width, request, coarsen, max_depth)]
        return iterate(operator, held, ChebyshevFilter(operator), request)


def _by_descent(operator: Operator, known: np.ndarray, width: int, request: Request) -> Part:
    block = random_block(operator.size, width, np.float64, request.rng)
    block[:, : known.shape[1]] = known
    return iterate(operator, [block], Descent(operator, factored=False), request)


def _by_factoring(operator: Operator, known: np.ndarray, width: int, request: Request) -> Part:
    block = lanczos(operator, known, width, request)
    return iterate(operator, [block], Descent(operator, factored=True), request)


def _spread(matrix: sp.csr_array) -> float:
    diagonal = matrix.diagonal()
    return float(diagonal.max() / np.median(diagonal))


def _factored_bytes(n: int, width: int, shape: Structure) -> float:
    """The Lanczos basis, two blocks, and factors as nested dissection would fill them."""
    levels = np.log2(max(2, n / shape.separator))
    return 8.0 * n * (basis_size(n, width) + 2 * width) + 12.0 * 2 * levels * shape.separator**2


def _require(size: float, n: int, count: int) -> None:
    require_memory(
        size,
        f"finding {count:,} eigenvectors of {n:,} nodes",
        "ask for fewer; every copy of the last eigenvalue counts",
    )
