"""A connected matrix in standard form, and its products with blocks of vectors."""

from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import DTypeLike

from graphfh.base.machine import slices

# The columns of a panel, and the multiple that every block's width is: the kernel's LANES.
PANEL = 32
# Bytes that one thread's run of recurrence steps may keep in flight: its share of a common L3.
CACHE_BYTES = 8 * 2**20
# Shorter bands of rows than this would spend their time on entering and leaving loops.
MIN_BAND = 256
# After this many Lanczos steps the largest eigenvalue is known to within this factor, even if it
# stands alone and the start holds only a thousandth of it, as at a million nodes.
CEILING_STEPS, CEILING_MARGIN = 34, 1.05


class Operator:
    """The matrix A with its unit null vector, if that is known.

    A `compiled` operator multiplies with the numba kernel, and any other with SciPy.
    """

    def __init__(self, matrix: sp.csr_array, null: np.ndarray | None, compiled: bool) -> None:
        self.matrix, self.null, self.compiled = matrix, null, compiled
        self.size: int = matrix.shape[0]
        self.exact = int(null is not None)  # leading columns of a block that are known exactly
        self.diagonal = matrix.diagonal()
        single = (matrix.data.astype(np.float32), matrix.indices, matrix.indptr)
        self._by_itemsize = {8: matrix, 4: sp.csr_array(single, shape=matrix.shape)}
        if compiled:
            from graphfh.eigen._kernel import sweep

            self._sweep = sweep
            self._pattern = (matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32))
            reach = np.maximum.reduceat(matrix.indices, matrix.indptr[:-1]) - np.arange(self.size)
            self._band = max(MIN_BAND, int(reach.max()))

    def product(self, block: np.ndarray, rows: slice | None = None) -> np.ndarray:
        """A[rows] @ block, in the block's precision."""
        matrix = self._by_itemsize[block.itemsize]
        if not self.compiled:
            return (matrix if rows is None else matrix[rows]) @ block
        first, last = (0, self.size) if rows is None else (rows.start, rows.stop)
        result = aligned_zeros((last - first, block.shape[1]), block.dtype)
        step = np.array([[1, 0, 0]], block.dtype)
        self._sweep(*self._pattern, matrix.data, block, result, step, first, len(result))
        return result

    def recur(
        self, x: np.ndarray, y: np.ndarray, steps: np.ndarray, values: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each step (a, b, d): x, y ← a·Ax + b·x + d·y, x. Both panels are overwritten.

        An operator that differs from column to column needs their Ritz `values`.
        """
        matrix, steps = self._by_itemsize[x.itemsize], steps.astype(x.dtype)
        if not self.compiled:
            for a, b, d in steps:
                y *= d
                y += b * x
                y += a * (matrix @ x)
                x, y = y, x
            return x, y
        row_bytes = 2 * x[0].nbytes + (x.itemsize + 4) * matrix.nnz // self.size
        for run in slices(len(steps), CACHE_BYTES // (row_bytes * self._band) - 1):
            self._sweep(*self._pattern, matrix.data, x, y, steps[run], 0, self._band)
            if len(steps[run]) % 2:
                x, y = y, x
        return x, y

    @cached_property
    def ceiling(self) -> float:
        """A close upper bound on the eigenvalues, from Lanczos's estimate of the largest."""
        matrix = self._by_itemsize[4]
        vector = np.random.default_rng(0).standard_normal(matrix.shape[0]).astype(matrix.dtype)
        vector /= la.norm(vector)
        previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
        for _ in range(CEILING_STEPS):
            image = matrix @ vector - beside[-1] * previous
            diagonal.append(float(image @ vector))
            image -= diagonal[-1] * vector
            beside.append(float(la.norm(image)))
            if beside[-1] == 0:
                break
            previous, vector = vector, image / beside[-1]
        return CEILING_MARGIN * float(la.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])


def aligned_zeros(shape: tuple[int, int], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
