"""The eigensolver's entry point."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from graphfh.eigen._pairs import Eigenpairs


def lowest(
    stiffness: Any,
    mass: Any = None,
    *,
    k: int,
    tol: float = 1e-8,
    start: Eigenpairs | None = None,
    random_state: Any = 0,
) -> Eigenpairs:
    """The k lowest eigenpairs of L u = λ M u."""
    L = sp.csr_array(stiffness, dtype=float, copy=True)
    L.eliminate_zeros()
    n = L.shape[0]
    m = np.ones(n) if mass is None else mass.diagonal() if np.ndim(mass) == 2 else mass
    root = np.sqrt(np.asarray(m, float))
    A = sp.csr_array(sp.diags_array(1 / root) @ L @ sp.diags_array(1 / root))
    count, labels = connected_components(L, directed=False)
    found = []
    for label in range(count):
        nodes = np.flatnonzero(labels == label)
        B, r = A[nodes][:, nodes], root[nodes]
        if len(nodes) <= max(2000, 4 * k):
            w, V = la.eigh(B.toarray())
        else:
            v0 = np.random.default_rng(random_state).standard_normal(len(nodes))
            w, V = eigsh(B, k + 20, sigma=-1e-6 * B.diagonal().mean(), v0=v0)
        if np.all(abs(B @ r) <= 1e-10 * B.diagonal() * r):
            w[0], V[:, 0] = 0, r / la.norm(r)
        found += [(w[j], nodes, V[:, j]) for j in range(len(w))]
    found.sort(key=lambda pair: pair[0])
    k = min(k, n)
    while k < len(found) and found[k][0] <= found[k - 1][0] * (1 + 1e-8):
        k += 1
    values, U = np.array([pair[0] for pair in found[:k]]), np.zeros((n, k))
    for j, (_, nodes, v) in enumerate(found[:k]):
        U[nodes, j] = v
    return Eigenpairs(values, U / root[:, None], la.norm(A @ U - U * values, axis=0))
