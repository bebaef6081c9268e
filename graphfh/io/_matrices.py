"""Graphs stored as adjacency matrices: Matrix Market and scipy's .npz."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from graphfh._errors import InputError
from graphfh._machine import require_memory
from graphfh.io._network import Network, check_node_count
from graphfh.io._text import read_text


def read_matrix_market(path: Path) -> Network:
    """One edge for each entry. scipy's reader would mirror those of a symmetric matrix."""
    text = read_text(path)
    banner = text[: text.find("\n")].lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket":
        raise InputError(f"{path} does not start with a line such as '%%MatrixMarket matrix ...'")
    storage, kind, symmetry = banner[2:]
    if kind == "complex" or symmetry not in ("general", "symmetric"):
        raise InputError(f"{path} is {kind} and {symmetry}, which edge weights cannot be")
    if not (sizes := re.search(r"(?m)^[ \t]*[^%\s].*", text)):
        raise InputError(f"{path} has no line with the size of the matrix")
    rows, columns, *stated = map(int, sizes[0].split())
    entries = np.loadtxt(io.StringIO(text[sizes.end() :]), comments="%", ndmin=2)
    _check_shape(path, (rows, columns), len(entries))
    if storage == "array":
        stated = [rows * rows if symmetry == "general" else rows * (rows + 1) // 2]
    width = 1 if storage == "array" else 2 if kind == "pattern" else 3
    if stated != [len(entries)] or (len(entries) and entries.shape[1] != width):
        raise InputError(
            f"{path} has {len(entries):,} entries of {entries.shape[1]} number(s), "
            "which is not what its header promises"
        )
    entries = entries.reshape(-1, width)
    if storage == "array":  # by columns
        everything = np.indices((rows, rows)).reshape(2, -1)
        j, i = everything if symmetry == "general" else np.triu_indices(rows)
        entries = np.column_stack([i + 1, j + 1, entries])[entries[:, 0] != 0]
    ends = entries[:, :2]
    if (wrong := ~((ends >= 1) & (ends <= rows) & (ends == np.floor(ends))).all(1)).any():
        raise InputError(
            f"{path}: entry {wrong.argmax() + 1} is not in rows and columns 1 to {rows}"
        )
    i, j = ends.T.astype(np.int64) - 1
    values = None if kind == "pattern" else entries[:, 2]
    return _network(rows, i, j, values, 1, symmetric=symmetry == "symmetric")


def read_npz(path: Path) -> Network:
    with zipfile.ZipFile(path) as archive:
        if "format.npy" not in archive.namelist():
            raise InputError(f"{path} holds no sparse matrix: write it with scipy.sparse.save_npz")
        size = sum(member.file_size for member in archive.infolist())
    require_memory(4 * size, f"reading {path}", "use a machine with more")
    matrix = sp.load_npz(path)
    if hasattr(matrix, "check_format"):  # compiled code would trust the indices
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # scipy skips this if the last is 0
            raise ValueError("its index pointers decrease")
        matrix.check_format(full_check=True)
    _check_shape(path, matrix.shape, matrix.data.size)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {matrix.dtype} values, which edge weights cannot be")
    matrix = matrix.tocoo()
    values = None if matrix.dtype == bool and matrix.data.all() else matrix.data.astype(float)
    i, j = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    return _network(matrix.shape[0], i, j, values, 0, symmetric=False)


def _check_shape(path: Path, shape: tuple[int, ...], entries: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{path} has the shape {shape}, but an adjacency matrix is square")
    check_node_count(path, shape[0], entries)


def _network(
    count: int, i: np.ndarray, j: np.ndarray, values: np.ndarray | None, first: int, symmetric: bool
) -> Network:
    data = np.ones(len(i)) if values is None else values
    if not symmetric:
        matrix = sp.csr_array((data, (i, j)), shape=(count, count))
        symmetric = (matrix != matrix.T).nnz == 0
    return Network(
        np.array([str(node) for node in range(first, first + count)], object),
        i,
        j,
        [] if values is None else ["value"],
        lambda name: data,
        None if values is None else "value",
        notes=[f"nodes are the matrix's rows, numbered from {first}"],
        directed=not symmetric,
    )
