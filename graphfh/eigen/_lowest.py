"""The eigensolver's entry point."""

from numbers import Integral
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import in_threads, require_memory, slices
from graphfh.base.progress import progress
from graphfh.eigen._components import solve_components
from graphfh.eigen._pairs import Eigenpairs, Part, Request
from graphfh.eigen._problem import Problem, standard_form

# Entries copied at a time into the result, so that no second copy of it is ever held.
COPY_ENTRIES = 2**19


def lowest(
    stiffness: Any,
    mass: Any = None,
    *,
    k: int,
    tol: float = 1e-8,
    start: Eigenpairs | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> Eigenpairs:
    """The lowest eigenpairs of L u = λ M u, with every copy of a repeated eigenvalue.

    Parameters
    ----------
    stiffness : sparse matrix or array of shape (n, n)
        L, symmetric and positive semi-definite, at any scale. It is never modified. Each
        connected component on which L·1 = 0 gives the exact eigenvalue 0 and its indicator.
    mass : array of shape (n,) or diagonal matrix, optional
        M, positive. The identity by default.
    k : int
        How many pairs. More are returned if the k-th eigenvalue has further copies (to a relative
        1e-6), and all n if k > n.
    tol : float
        The relative accuracy of the eigenvalues, as far as float64 allows. The eigenvectors are
        accurate to about its square root.
    start : Eigenpairs, optional
        An earlier result for the same problem, which is extended rather than computed again.
    random_state : int or Generator
        Seeds the starting vectors, and so the choice of basis within a repeated eigenvalue.

    Returns
    -------
    Eigenpairs
        Ascending values, M-orthonormal float64 vectors, and residuals.

    Raises
    ------
    InputError
        If the pair is not of this kind, or the request cannot fit in memory.
    ConvergenceError
        If the residuals, taken in float64, do not bear out `tol`.

    Examples
    --------
    The eigenvalues of a cycle come in twos, so asking for four gives five.

    >>> import networkx as nx
    >>> from graphfh.eigen import lowest
    >>> laplacian = nx.laplacian_matrix(nx.cycle_graph(12))
    >>> pairs = lowest(laplacian, k=4)
    >>> pairs.values.round(3)
    array([0.   , 0.268, 0.268, 1.   , 1.   ])
    >>> lowest(laplacian, k=7, start=pairs).vectors.shape
    (12, 7)
    """
    if not isinstance(k, Integral) or k < 1:
        raise InputError(f"k is {k!r}: ask for a whole number of eigenpairs, at least 1")
    if not 0 < tol < 1:
        raise InputError(f"tol is {tol!r}: pass a relative accuracy between 0 and 1")
    problem = standard_form(stiffness, mass)
    n = len(problem.root)
    known = np.empty((n, 0)) if start is None else start.vectors
    if len(known) != n:
        raise InputError(
            f"start has {len(known)} nodes and the stiffness has {n}: "
            "pass an earlier result of the same problem"
        )
    k = min(int(k), n)
    _require_result(n, max(k, int(problem.singular.sum())))

    with progress("Finding eigenvectors") as advance:
        request = Request(k, tol, known, np.random.default_rng(random_state), advance)
        parts, chosen = solve_components(problem, request)
    return _assemble(problem, parts, chosen)


def _require_result(n: int, count: int) -> None:
    require_memory(
        8.0 * n * count,
        f"{count:,} eigenvectors of {n:,} nodes",
        "ask for fewer; every connected component, and every copy of the last eigenvalue, adds one",
    )


def _assemble(problem: Problem, parts: list[Part], chosen: np.ndarray) -> Eigenpairs:
    """One result from the pairs `chosen`, which index the parts' pairs laid end to end."""
    values = np.concatenate([part.values for part in parts])[chosen]
    residuals = np.concatenate([part.residuals for part in parts])[chosen]
    _require_result(len(problem.root), len(chosen))
    vectors = np.zeros((len(problem.root), len(chosen)))

    def copy(part: Part, columns: np.ndarray) -> None:
        def copy_rows(rows: slice) -> None:
            nodes = part.nodes[rows]
            block = part.vectors[rows, : len(columns)] / problem.root[nodes, None]
            if problem.singular[problem.labels[nodes[0]]]:
                block[:, 0] = level  # dividing by the root would leave it constant only to rounding
            vectors[nodes if len(parts) == 1 else np.ix_(nodes, columns)] = block

        level = 1 / np.linalg.norm(problem.root[part.nodes])
        in_threads(copy_rows, slices(len(part.nodes), COPY_ENTRIES // len(columns)))

    owners = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])[chosen]
    for owner in np.unique(owners):
        copy(parts[owner], np.flatnonzero(owners == owner))
    return Eigenpairs(values * problem.unit, vectors, residuals * problem.unit)
