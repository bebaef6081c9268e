"""Choose how to solve one connected component, by its size and structure."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from graphfh.base.machine import (
    blas_threads,
    memory_bytes,
    require_memory,
    serial_blas,
    thread_count,
)
from graphfh.eigen._block import random_block
from graphfh.eigen._chebyshev import ChebyshevFilter
from graphfh.eigen._dense import solve_dense
from graphfh.eigen._descent import Descent
from graphfh.eigen._hubs import HubFilter
from graphfh.eigen._lanczos import basis_size, lanczos
from graphfh.eigen._multilevel import TooDeep, starting_block
from graphfh.eigen._operator import PANEL, Operator
from graphfh.eigen._pairs import ConvergenceError, Part, Request
from graphfh.eigen._subspace import Crowded, iterate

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


def solve_connected(matrix: sp.csr_array, null: np.ndarray | None, request: Request) -> Part:
    """At least the pairs requested."""
    n, room = matrix.shape[0], request.k
    if null is not None:
        request = replace(request, known=np.column_stack([null, request.known[:, 1:]]))
    small = n <= DENSE_NODES or matrix.nnz > DENSE_SHARE * n * n
    small = small and _spread(matrix) <= DENSE_SPREAD
    while True:
        width = PANEL * ceil(((1 + SPARE_SHARE) * room + SPARE) / PANEL)
        dense = small or n <= DENSE_NODES_PER_COLUMN * width
        # The block in both precisions or with the result, and two panels for each thread.
        columns = 6 * n if dense else 2 * width + 2 * PANEL * min(thread_count(), width // PANEL)
        advice = "ask for fewer; every copy of the last eigenvalue counts"
        require_memory(8.0 * n * columns, f"finding {room:,} eigenvectors of {n:,} nodes", advice)
        if dense:
            nulls = None if null is None else null[None]
            return solve_dense(matrix.toarray()[None], nulls, np.arange(n)[None])[0]
        try:
            with blas_threads(thread_count() if n * width > THREADED_ENTRIES else 1):
                return _solve_sparse(matrix, null, replace(request, width=width))
        except Crowded as crowded:
            room = crowded.count


def _solve_sparse(matrix: sp.csr_array, null: np.ndarray | None, request: Request) -> Part:
    n, width, shape = matrix.shape[0], request.width, _survey(matrix)
    matrix = _reordered(matrix, shape.order)
    request = replace(request, known=request.known[shape.order])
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
                    part = _by_filtering(operator, request, coarsen, limit)
            if part is None and not thin:
                part = _by_descent(operator, request)
        except ConvergenceError:
            if not fits:
                raise
    if part is None:
        part = _by_factoring(Operator(matrix, null, False), request)
    return replace(part, nodes=shape.order)


def _by_filtering(operator: Operator, request: Request, coarsen: bool, limit: float) -> Part:
    with serial_blas():  # once woken, its threads would spin on the cores that ours need
        if not coarsen and (hubs := HubFilter.of(operator)):
            return iterate(operator, [hubs.start(request, limit)], hubs, request)
        held = [starting_block(operator, request, coarsen, limit)]
        return iterate(operator, held, ChebyshevFilter(operator), request)


def _by_descent(operator: Operator, request: Request) -> Part:
    block = random_block(operator.size, request.width, np.float64, request.rng)
    block[:, : request.known.shape[1]] = request.known
    return iterate(operator, [block], Descent(operator, factored=False), request)


def _by_factoring(operator: Operator, request: Request) -> Part:
    block = lanczos(operator, request)
    return iterate(operator, [block], Descent(operator, factored=True), request)


@dataclass(frozen=True, eq=False)
class Structure:
    """The order of a search from a far-out node, which keeps neighbours near in memory."""

    order: np.ndarray
    front: int  # the most nodes that the search held at once
    separator: int  # about the side of the largest dense block that factorising would make


def _survey(matrix: sp.csr_array) -> Structure:
    """Search the graph twice: the node that the first search reaches last starts the second."""
    n = matrix.shape[0]
    far = breadth_first_order(matrix, 0, return_predecessors=False)[-1]
    order, parents = breadth_first_order(matrix, far)
    front = int(np.max(np.arange(1, n) - _places(order)[parents[order[1:]]]))
    # Leaves and chains are eliminated without fill, which leaves at most two nodes for each cycle.
    cycles = (matrix.nnz - n) // 2 - (n - 1)
    return Structure(order, front, min(front, 2 * cycles + 1))


def _reordered(matrix: sp.csr_array, order: np.ndarray) -> sp.csr_array:
    """The matrix with its rows and columns in this order."""
    rows = matrix[order]
    indices = _places(order).astype(rows.indices.dtype)[rows.indices]
    return sp.csr_array((rows.data, indices, rows.indptr), shape=matrix.shape)


def _places(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def _spread(matrix: sp.csr_array) -> float:
    diagonal = matrix.diagonal()
    return float(diagonal.max() / np.median(diagonal))


def _factored_bytes(n: int, width: int, shape: Structure) -> float:
    """The Lanczos basis, two blocks, and factors as nested dissection would fill them."""
    levels = np.log2(max(2, n / shape.separator))
    return 8.0 * n * (basis_size(n, width) + 2 * width) + 12.0 * 2 * levels * shape.separator**2
