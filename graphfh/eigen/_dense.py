"""All the eigenpairs of small matrices, from LAPACK."""

import numpy as np

from graphfh.eigen._accuracy import NOISE, require_semidefinite
from graphfh.eigen._pairs import ConvergenceError, Part

# LAPACK leaves residuals of a few roundings of the largest eigenvalue; this is far beyond them.
FAILURE = 1e-10


def solve_dense(matrices: np.ndarray, nulls: np.ndarray | None, nodes: np.ndarray) -> list[Part]:
    """Solve a stack of matrices. Their unit null vectors, if given, come first and exactly."""
    if nulls is None:
        values, vectors = np.linalg.eigh(matrices)
    else:
        # Moved below zero, the null vector cannot mix with the vector of a tiny eigenvalue.
        shifted = -matrices.max(axis=(1, 2), keepdims=True) * nulls[:, :, None] * nulls[:, None, :]
        shifted += matrices
        values, vectors = np.linalg.eigh(shifted)
        del shifted
        values[:, 0], vectors[:, :, 0] = 0, nulls
    require_semidefinite(values)
    largest = values.max(axis=1, keepdims=True)
    misfit = matrices @ vectors
    misfit -= vectors * values[:, None, :]
    residuals = np.sqrt(np.einsum("sij,sij->sj", misfit, misfit))
    if not (residuals <= FAILURE * largest).all():
        raise ConvergenceError("LAPACK returned eigenvectors that fail their own equation")
    errors = NOISE * largest * np.ones_like(values)
    if nulls is not None:
        errors[:, 0] = 0
    rows = zip(nodes, np.maximum(values, 0), vectors, residuals, errors, strict=True)
    return [Part(*row, beyond=np.inf) for row in rows]
