"""A matrix of numbers in one of NumPy's or SciPy's files."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.io.graphs.matrices import load_sparse
from graphfh.io.source import first_bytes, reading


def read_matrix(path: Path) -> Any:
    """A CSR or dense matrix: from `scipy.sparse.save_npz`, `numpy.save` or `numpy.savez`."""
    is_archive = first_bytes(path, 2) == b"PK"
    with reading(path, "a matrix"):
        if not is_archive:
            matrix = np.lib.format.open_memmap(path, "r")
        else:
            with zipfile.ZipFile(path) as archive:
                names, size = archive.namelist(), sum(m.file_size for m in archive.infolist())
            if "format.npy" in names:
                matrix = load_sparse(path)
            elif len(names) == 1:
                require_memory(4 * size, f"reading {path}", "use a machine with more")
                with np.load(path, allow_pickle=False) as arrays:
                    matrix = arrays[arrays.files[0]]
            else:
                raise InputError(
                    f"{path} holds {len(names)} arrays: write one matrix, with "
                    "scipy.sparse.save_npz or numpy.save"
                )
        if matrix.dtype.kind not in "biuf" or matrix.ndim not in (1, 2):
            raise InputError(
                f"{path} holds {matrix.dtype} of shape {matrix.shape}, not a matrix of numbers"
            )
        require_memory(64.0 * sum(matrix.shape), f"the matrix in {path}", "check its shape")
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
