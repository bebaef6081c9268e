"""The caller's pair, checked and brought to the standard form A = M^(-1/2) L M^(-1/2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from graphfh.base.errors import InputError
from graphfh.base.indices import narrow
from graphfh.inputs import as_floats, by_node, square_by_name

# A row sum below this many roundings of its diagonal is zero: long sums lose about that many.
ROW_SUM_ROUNDINGS = 64
# Asymmetry up to this share of the entries is rounding, even that of float32, and is averaged out.
ASYMMETRY = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """A symmetric matrix whose eigenvalues, times `unit`, are those of the pair."""

    matrix: sp.csr_array
    unit: float
    root: np.ndarray  # the square root of the mass
    labels: np.ndarray  # each node's connected component
    singular: np.ndarray  # for each component, whether L·1 = 0 on it


def standard_form(stiffness: Any, mass: Any) -> Problem:
    """Check the pair and scale a copy of it."""
    stiffness, nodes = square_by_name(stiffness, "the stiffness")
    matrix, epsilon = _stiffness(stiffness)
    n = matrix.shape[0]
    root = np.sqrt(_mass(by_node(mass, nodes, "the mass") if nodes else mass, n))
    # On a symmetric pattern the strong components are the components, and need no transpose.
    count, labels = connected_components(matrix, connection="strong")

    diagonal, sums = matrix.diagonal(), matrix @ np.ones(n)
    lengths = np.diff(matrix.indptr)
    slack = epsilon * np.maximum(ROW_SUM_ROUNDINGS, lengths) * diagonal
    singular = np.bincount(labels[abs(sums) > slack], minlength=count) == 0
    if epsilon > np.finfo(float).eps:
        # What float32 left of L·1 would otherwise count as a residual in float64.
        matrix = sp.csr_array(matrix - sp.diags_array(sums * singular[labels]))
        lengths = np.diff(matrix.indptr)

    if mass is not None:
        matrix.data /= np.repeat(root, lengths) * root[matrix.indices]
    # A power of two changes no digit, and brings any scale into the range of float32.
    unit = float(np.ldexp(1.0, np.frexp(matrix.diagonal().max())[1]))
    matrix.data /= unit
    return Problem(matrix, unit, root, labels, singular)


def _stiffness(stiffness: Any) -> tuple[sp.csr_array, float]:
    """A symmetric float64 copy, and the precision that the entries came in."""
    given = stiffness if sp.issparse(stiffness) else np.asarray(stiffness)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise InputError(f"the stiffness has the shape {given.shape}: pass a square matrix")
    if given.dtype.kind not in "biuf":
        raise InputError(f"the stiffness holds {given.dtype}: pass real numbers")
    single = given.dtype.kind == "f" and given.dtype.itemsize < 8
    matrix = _copy(given)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if max(matrix.nnz, matrix.shape[0]) < 2**31:
        matrix = narrow(matrix)

    if not (finite := np.isfinite(matrix.data)).all():
        row = np.searchsorted(matrix.indptr, finite.argmin(), side="right") - 1
        raise InputError(f"row {row} of the stiffness holds NaN or infinity: pass finite numbers")
    diagonal = matrix.diagonal()
    if (bad := (diagonal <= 0) & (np.diff(matrix.indptr) > 0)).any():
        raise InputError(
            f"row {bad.argmax()} of the stiffness has the diagonal {diagonal[bad.argmax()]:g}: "
            "pass a positive semi-definite matrix, such as the Laplacian D − W"
        )
    skew = (matrix - matrix.T).tocoo()
    if skew.nnz:
        root = np.sqrt(diagonal)
        if (bad := abs(skew.data) > ASYMMETRY * root[skew.row] * root[skew.col]).any():
            i, j = skew.row[bad.argmax()], skew.col[bad.argmax()]
            raise InputError(
                f"the stiffness is {matrix[i, j]:g} at ({i}, {j}) but {matrix[j, i]:g} at "
                f"({j}, {i}): pass a symmetric matrix"
            )
        matrix = sp.csr_array(matrix + matrix.T)
        matrix.data /= 2
    return matrix, float(np.finfo(np.float32 if single else np.float64).eps)


def _copy(given: Any) -> sp.csr_array:
    """Not by `astype`, which merges a sparse matrix's entries in place, and in the narrow type."""
    if not sp.issparse(given):
        return sp.csr_array(given.astype(np.float64, copy=False))
    if given.format == "csr":
        return sp.csr_array((given.data, given.indices, given.indptr), given.shape, float, True)
    entries = given.tocoo()
    return sp.csr_array((entries.data.astype(np.float64), entries.coords), given.shape)


def _mass(mass: Any, n: int) -> np.ndarray:
    if mass is None:
        return np.ones(n)
    if np.shape(mass) == (n, n):
        entries = sp.coo_array(mass)
        if entries.data[entries.row != entries.col].any():
            raise InputError("the mass matrix is not diagonal: lump it, by passing its row sums")
        mass = entries.diagonal()
    if (shape := np.shape(mass)) != (n,):
        raise InputError(f"the mass has the shape {shape}: pass {n} numbers or a diagonal matrix")
    mass = as_floats(mass.toarray() if sp.issparse(mass) else mass, "the mass")
    if (bad := ~(np.isfinite(mass) & (mass > 0))).any():
        node = bad.argmax()
        raise InputError(f"node {node} has the mass {mass[node]:g}: pass positive numbers")
    return mass
