"""`cholesky` for large systems: the same steps in compiled loops, which all the threads share."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.engines import front_kernels as kernels
from graphfh.engines.cholesky import Triangular
from graphfh.engines.precision import Pencil, Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver
from graphfh.engines.tree import Tree


class Multifrontal(Solver):
    """For the systems that fit in one tree. It keeps the last powers of Laplacians in its order."""

    def __init__(self, tree: Tree) -> None:
        self.tree, self.flops, self.bytes = tree, tree.flops, tree.bytes
        order = tree.order

        @lru_cache(4)
        def ordered(pencil: Pencil) -> Pencil:
            parts = pencil.stiffness[order][:, order], pencil.measure[order]
            return Pencil(*parts, pencil.components[order])

        self._power = lru_cache(8)(lambda pencil, s: _arrays(ordered(pencil).power(s)))

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        tree, same = self.tree, np.arange(len(K.pin), dtype=np.int32)
        terms = [(_arrays(K.gram), 1.0, tree.order, tree.rank)]
        if K.pin.any():
            terms.append((_arrays(sparse.diags_array(K.pin).tocsr()), 1.0, tree.order, tree.rank))
        for s in np.flatnonzero(K.coefficients).tolist():
            terms.append((self._power(K.pencil, s), K.coefficients[s], same, same))
        return _Panels(K, tree, terms)


def _arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """Of one type, so that one compilation serves."""
    return matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32), matrix.data


class _Panels(Triangular):
    def __init__(self, K: Precision, tree: Tree, terms: list[Any]) -> None:
        self.K, self.tree, self.order, self.rank = K, tree, tree.order, tree.rank
        self.panels = np.zeros(tree.arrays[-1][-1])
        held: dict[int, np.ndarray] = {}
        own = tree.arrays, self.panels

        def subtree(fronts: range) -> None:
            for term in terms:
                kernels.assemble(fronts.start, fronts.stop, *own, *term)
            is_definite, held[fronts[-1]] = kernels.eliminate_subtree(fronts[0], fronts.stop, *own)
            _require(is_definite)

        def above(front: int) -> None:
            for term in terms:
                kernels.assemble(front, front + 1, *own, *term)
            _require(kernels.eliminate.py_func(front, held, 0, *own))

        tree.upward(subtree, above)

    def _substituted(self, x: np.ndarray, is_forward: bool) -> np.ndarray:
        x = np.ascontiguousarray(x, float)
        if x.size:
            kernels.substitute(self.tree.arrays, self.panels, x.ravel(), x.shape[1], is_forward)
        return x

    def _inverse_diagonal(self) -> np.ndarray:
        diagonal, held = np.empty(len(self.order)), dict[int, np.ndarray]()
        own = self.tree.arrays, self.panels, diagonal

        def subtree(fronts: range) -> None:
            kernels.invert_subtree(fronts[0], fronts.stop, held.pop(fronts[-1], np.empty(0)), *own)

        self.tree.downward(subtree, lambda front: kernels.invert.py_func(front, held, 0, *own))
        return diagonal[self.rank]


def _require(is_definite: bool) -> None:
    if not is_definite:
        raise np.linalg.LinAlgError("the system is not positive definite")
