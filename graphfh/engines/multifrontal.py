"""`cholesky` for large systems: the same steps in compiled loops, which all the threads share."""

import weakref
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads
from graphfh.engines import front_kernels as kernels
from graphfh.engines.cholesky import Triangular
from graphfh.engines.precision import Pencil, Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver
from graphfh.engines.tree import Tree

# Fresh memory takes a third as long as the factorisation in it, so panels this small are reused.
_SPARE_BYTES = 1e9
# So many draws tell a variance to a sixth, and its inverse with a bias of 3 %.
_DRAWS = 64


class Multifrontal(Solver):
    """For the systems that fit in one tree. It keeps the last powers of Laplacians in its order."""

    def __init__(self, tree: Tree) -> None:
        self.tree, self.flops, self.bytes = tree, tree.flops, tree.bytes
        self._spare: list[np.ndarray] = []
        order = tree.order

        @lru_cache(3)
        def ordered(pencil: Pencil) -> tuple[Pencil, dict[int, sparse.csr_array]]:
            parts = pencil.stiffness[order][:, order], pencil.measure[order]
            return Pencil(*parts, pencil.components[order]), {}

        self._ordered = ordered

    def _power(self, pencil: Pencil, s: int) -> sparse.csr_array:
        ordered, powers = self._ordered(pencil)
        if s not in powers:
            powers[s] = ordered.raised(self._power(pencil, s - 1)) if s > 1 else ordered.power(s)
        return powers[s]

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        tree, same = self.tree, np.arange(len(K.pin), dtype=np.int32)
        terms = [(_arrays(K.gram), 1.0, tree.order, tree.rank)]
        if K.pin.any():
            terms.append((_arrays(sparse.diags_array(K.pin).tocsr()), 1.0, tree.order, tree.rank))
        for s in np.flatnonzero(K.coefficients).tolist():
            terms.append((_arrays(self._power(K.pencil, s)), K.coefficients[s], same, same))
        factor = _Panels(K, tree, terms, self._room())
        if factor.panels.nbytes <= _SPARE_BYTES:
            weakref.finalize(factor, self._spare.append, factor.panels)
        return factor

    def _room(self) -> np.ndarray:
        try:
            return self._spare.pop()
        except IndexError:
            return np.empty(self.tree.entries)


def _arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """Of one type, so that one compilation serves."""
    return matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32), matrix.data


class _Panels(Triangular):
    def __init__(self, K: Precision, tree: Tree, terms: list[Any], panels: np.ndarray) -> None:
        self.K, self.tree, self.order, self.rank = K, tree, tree.order, tree.rank
        self.panels = panels
        held: dict[int, np.ndarray] = {}
        own = tree.arrays, self.panels

        def assemble(low: int, high: int) -> None:
            panels[slice(*tree.arrays[-1][[low, high]])] = 0.0
            for term in terms:
                kernels.assemble(low, high, *own, *term)

        def subtree(fronts: range) -> None:
            assemble(fronts.start, fronts.stop)
            is_definite, held[fronts[-1]] = kernels.eliminate_subtree(fronts[0], fronts.stop, *own)
            _require(is_definite)

        def above(front: int) -> None:
            assemble(front, front + 1)
            _require(kernels.eliminate.py_func(front, held, 0, *own))

        tree.upward(subtree, above)

    def _substituted(self, x: np.ndarray, is_forward: bool) -> np.ndarray:
        x = np.ascontiguousarray(x, float)
        if not x.size:
            return x
        tree, (subtrees, above) = self.tree, self.tree.parted()

        def substitute(fronts: np.ndarray, beyond: np.ndarray) -> np.ndarray:
            changes = np.zeros((len(beyond), x.shape[1]))
            flat = x.ravel(), x.shape[1], is_forward, beyond, changes.ravel()
            kernels.substitute(fronts[:: 1 if is_forward else -1].copy(), *own, *flat)
            return changes

        own, none = (tree.arrays, self.panels), tree.borders[:0]
        if is_forward:  # subtrees share the rows above them, so each keeps its changes to those
            found = in_threads(lambda part: substitute(*part), subtrees)
            for (_, beyond), changes in zip(subtrees, found, strict=True):
                x[beyond] += changes
        substitute(above, none)
        if not is_forward:
            in_threads(lambda part: substitute(part[0], none), subtrees)
        return x

    def variance(self, on_average: bool = False) -> np.ndarray:
        if on_average and self.tree.flops > 2 * _DRAWS * self.tree.entries:
            root = self.sample(_DRAWS)
            return np.vecdot(root, root)
        return super().variance()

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
