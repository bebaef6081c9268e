"""Variances without a factor of the whole: exact within blocks with a halo, sampled beyond."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from graphfh.base.machine import slices
from graphfh.base.progress import progress
from graphfh.engines.bisection import bisection_codes
from graphfh.engines.multifrontal import Multifrontal
from graphfh.engines.precision import Pencil, SparsePrecision
from graphfh.engines.tree import Tree, dissection

_BLOCK, _HOPS = 8000, 6
# A block of a surface grows by less than this factor with its halo. Others are too dear to invert.
_MOST_GROWTH, _FLOPS_A_NODE = 2.0, 3e5


def unexplained(K: SparsePrecision, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Each node's variance given all beyond its block's halo, and the draws' means given that."""
    links, size = abs(K.pencil.stiffness), len(draws)
    codes, forces = bisection_codes(links), K.apply(draws)
    order, known, rest = np.argsort(codes, kind="stable"), np.empty(size), np.empty_like(draws)
    blocks = slices(size, -(-size // 2 ** max(round(np.log2(size / _BLOCK)), 1)))
    with progress("inverting", len(blocks), "blocks") as advance:
        for number, block in enumerate(blocks):
            nodes = own = order[block]
            for _ in range(_HOPS):
                nodes = np.union1d(nodes, links[nodes].indices)
                if not number and len(nodes) > min(_MOST_GROWTH * len(own), (size + len(own)) / 2):
                    return None
            near, inside = links[nodes][:, nodes], np.searchsorted(nodes, own)
            matrix = _restricted(K, nodes)
            tree = Tree.of(*dissection(codes[nodes], near, 0, matrix), near, 0, matrix)
            if tree is None or tree.flops > _FLOPS_A_NODE * len(nodes):
                return None
            pencil = Pencil(near, K.pencil.measure[nodes], K.pencil.components[nodes])
            factor = Multifrontal(tree).factor(replace(K, pencil=pencil, alpha=0.0, gram=matrix))
            known[own] = factor.variance()[inside]
            rest[own] = draws[own] - factor.solve(forces[nodes], False)[inside]
            advance(1)
    return known, rest


def _restricted(K: SparsePrecision, nodes: np.ndarray) -> sparse.csr_array:
    """K on some of the nodes."""
    stiffness, measure = K.pencil.stiffness, K.pencil.measure
    rows = sparse.diags_array(K.alpha * measure, format="csr")[nodes]
    for shift in K.shifts:
        scaled = rows.copy()
        scaled.data /= measure[scaled.indices]
        rows = shift * rows + scaled @ stiffness
    return sparse.csr_array((rows + K.gram[nodes])[:, nodes] + sparse.diags_array(K.pin[nodes]))
