"""Graphs stored as adjacency matrices: Matrix Market and .npz, both through scipy."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.io.graphs.network import Network, check_node_count
from graphfh.io.source import quoted
from graphfh.io.text import read_text

_INDEX = r"[0-9]++"
_REAL = r"-?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|(?i:nan|inf(?:inity)?))"


def read_matrix_market(path: Path) -> Network:
    """One edge for each entry: those of a symmetric matrix are not mirrored."""
    from scipy.io import mmread

    text = read_text(path)
    banner = text[: text.find("\n")].lower().split()
    if len(banner) != 5 or banner[0].lstrip("%") != "matrixmarket":
        raise InputError(f"{path} does not start with a line such as '%%MatrixMarket matrix ...'")
    storage, kind, symmetry = banner[2:]
    if kind == "complex" or symmetry not in ("general", "symmetric"):
        raise InputError(f"{path} is {kind} and {symmetry}, which edge weights cannot be")
    # scipy refuses plus signs, and comments among the entries.
    body = re.sub(r"%.*|\+(?<!\S.)", "", text[text.find("\n") :])
    if not (sizes := re.search(r"\S.*", body)):
        raise InputError(f"{path} has no line with the size of the matrix")
    rows, columns, *stated = map(int, sizes[0].split())
    dense, symmetric = storage == "array", symmetry == "symmetric"
    fields = [_REAL] if dense else [_INDEX, _INDEX] + [_REAL] * (kind != "pattern")
    count = _count_entries(path, body, sizes.end(), fields)
    _check_shape(path, (rows, columns), count)
    if dense:
        stated = [rows * (rows + 1) // 2 if symmetric else rows * rows]
    if stated != [count]:
        raise InputError(f"{path} has {count:,} entries, which is not what its header promises")
    if not rows:  # scipy would divide by zero, and end the process
        raise InputError(f"{path} has no nodes and no edges")
    # Called real, an integer matrix loses no fraction; called general, none is mirrored.
    field = "pattern" if kind == "pattern" else "real"
    header = f"%%MatrixMarket matrix {storage} {field} {symmetry if dense else 'general'}"
    try:
        matrix = mmread(io.BytesIO((header + body).encode()))
    except (ValueError, OverflowError) as error:
        if not re.search("out of (bounds|range)", str(error)):
            raise
        place = str(error).partition(":")[0].lower()
        raise InputError(f"{path}, {place}: it is not in rows and columns 1 to {rows}") from None
    if dense:  # listed by columns
        matrix = sp.coo_array((np.tril(matrix) if symmetric else matrix).T).T
    i, j = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    return _network(rows, i, j, None if kind == "pattern" else matrix.data, 1, symmetric)


def _count_entries(path: Path, body: str, start: int, fields: list[str]) -> int:
    """Refuse any other line: scipy reads `1,5` as 1 and `1.5D2` as 1.5, and crashes on a NUL."""
    entry = r"(?m)^[ \t]*+" + r"[ \t]++".join(fields) + r"[ \t]*+$"
    rest, count = re.subn(entry, "", body[start:])
    if other := re.search(r"[^ \t\n].*", rest):
        line = body.count("\n", 0, start) + rest.count("\n", 0, other.start()) + 1
        raise InputError(f"{path}, line {line}: {quoted(other[0])} is not what its header promises")
    return count


def load_sparse(path: Path) -> Any:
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
    return matrix


def read_npz(path: Path) -> Network:
    matrix = load_sparse(path)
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
