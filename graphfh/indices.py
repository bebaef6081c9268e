"""Sparse matrices for SciPy's compiled routines, of which some take only 32-bit indices."""

from typing import Any

import numpy as np
from scipy import sparse


def narrow(matrix: Any) -> sparse.csr_array:
    """The same matrix, with 32-bit indices."""
    matrix = sparse.csr_array(matrix)
    indices, indptr = (part.astype(np.intc, copy=False) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, indptr), matrix.shape)
