"""Solve each connected component by itself, and pick the lowest pairs of them all."""

from dataclasses import replace
from math import ceil

import numpy as np
import scipy.sparse as sp

from graphfh.base.machine import slices
from graphfh.eigen._accuracy import EQUAL, group_end
from graphfh.eigen._dense import solve_dense
from graphfh.eigen._pairs import Part, Request
from graphfh.eigen._problem import Problem
from graphfh.eigen._routes import solve_connected

# Components up to this size are solved in stacks: a call for each would cost more than its sums.
TINY = 64
# Components in a stack, which then takes 32 MB at most.
STACK = 1024
# By Weyl's law a component's share of the pairs is near its share of the nodes. It is asked for
# this many times that, because going back for more costs more than a few spare pairs.
SHARE = 1.3


def solve_components(problem: Problem, request: Request) -> tuple[list[Part], np.ndarray]:
    """Each component's pairs, and the indices of the lowest among them all, ascending."""
    sizes = np.bincount(problem.labels)
    members = np.split(np.argsort(problem.labels, kind="stable"), np.cumsum(sizes)[:-1])
    missing = request.k - int(problem.singular.sum())

    def solve(label: int, k: int, earlier: Part | None = None) -> Part:
        nodes = members[label]
        matrix = problem.matrix if len(members) == 1 else problem.matrix[nodes][:, nodes]
        if earlier is not None:
            known = earlier.vectors[np.argsort(earlier.nodes)]
        else:  # the first k of the caller's vectors that live here, in the standard form
            known = request.known[nodes]
            known = known[:, np.flatnonzero(known.any(axis=0))[:k]] * problem.root[nodes, None]
        null = _unit(problem.root[nodes]) if problem.singular[label] else None
        part = solve_connected(matrix, null, replace(request, k=min(k, len(nodes)), known=known))
        return replace(part, nodes=nodes[part.nodes])

    parts: dict[int, Part] = {}
    unsolved = ~problem.singular if missing <= 0 else np.ones(len(sizes), bool)
    for label in np.flatnonzero(~unsolved).tolist():
        nodes, zero = members[label], np.zeros(1)
        parts[label] = Part(nodes, zero, _unit(problem.root[nodes])[:, None], zero, zero, np.inf)
    for size in np.unique(sizes[unsolved & (sizes <= TINY)]):
        for singular in (False, True):
            alike = np.flatnonzero(unsolved & (sizes == size) & (problem.singular == singular))
            for stack in slices(len(alike), STACK):
                nodes = np.array([members[label] for label in alike[stack]])
                solved = _solve_stack(problem, nodes, singular)
                parts.update(zip(alike[stack].tolist(), solved, strict=True))
    large = np.flatnonzero(unsolved & (sizes > TINY))
    for label, share in zip(large.tolist(), sizes[large] / sizes[large].sum(), strict=True):
        count = max(1, min(missing, ceil(SHARE * share * missing)))
        parts[label] = solve(label, count + int(problem.singular[label]))

    while True:
        chosen, last = _choose(list(parts.values()), request.k)
        bound = last * (1 + EQUAL)
        short = [i for i, part in parts.items() if part.beyond < np.inf and part.beyond <= bound]
        if not short or len(parts) == 1:
            return list(parts.values()), chosen
        for label in short:
            count = len(parts[label].values)
            parts[label] = solve(label, max(count + 1, min(2 * count, request.k)), parts[label])


def _choose(parts: list[Part], k: int) -> tuple[np.ndarray, float]:
    """The k lowest pairs with their copies, and the last one's value: infinite if too few."""
    values = np.concatenate([part.values for part in parts])
    errors = np.concatenate([part.errors for part in parts])
    order = np.argsort(values, kind="stable")
    if len(order) < k:
        return order, np.inf
    if len(parts) > 1 or parts[0].beyond == np.inf:  # otherwise its solver has made the cut
        order = order[: group_end(values[order], k, errors[order])]
    return order, values[order[-1]]


def _solve_stack(problem: Problem, nodes: np.ndarray, singular: bool) -> list[Part]:
    """All the pairs of components of one size, whose nodes are the rows of `nodes`."""
    count, size = nodes.shape
    entries = sp.coo_array(problem.matrix[nodes.ravel()][:, nodes.ravel()])
    matrices = np.zeros((count, size, size))
    matrices[entries.row // size, entries.row % size, entries.col % size] = entries.data
    return solve_dense(matrices, _unit(problem.root[nodes]) if singular else None, nodes)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
