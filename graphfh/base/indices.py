"""Index arrays: of sparse matrices, and orders of points."""

from typing import Any

import numpy as np
from scipy import sparse


def narrow(matrix: Any) -> sparse.csr_array:
    """The same matrix, with the 32-bit indices that some of SciPy's routines need."""
    matrix = sparse.csr_array(matrix)
    indices, indptr = (part.astype(np.intc, copy=False) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, indptr), matrix.shape)


def outward(points: np.ndarray) -> np.ndarray:
    """An order of the points that no rotation or shift changes."""
    return np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1), kind="stable")


def shuffled(points: np.ndarray) -> np.ndarray:
    """A random order with the same property."""
    return outward(points)[np.random.default_rng(0).permutation(len(points))]
