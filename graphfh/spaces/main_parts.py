"""The modes of a space without its small components.

Each component adds a mode of frequency 0, which is largest on the smallest component. An embedding
by the lowest modes would show a few stray nodes, and all the others at one point.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.spaces.cloud import Search
from graphfh.spaces.cloud.neighbour_space import NeighbourSpace
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.node_spans import NodalBasis
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import Space
from graphfh.spaces.span import Basis

# A component with under this share of the largest one's nodes is small.
_SMALL = 0.1
# A link that is so many times as long as the neighbourhood at its far end is wide joins nothing.
_LONG = 4.0


class MainParts:
    """A space's large components. `notes` tells of any others."""

    def __init__(self, space: Space) -> None:
        self.space, self.notes = space, list[str]()
        self._is_small = np.zeros(0, dtype=bool)
        if not isinstance(space, NodalSpace):
            return
        part = _parts(space)
        is_small = (sizes := np.bincount(part)) < _SMALL * sizes.max()
        self._is_small, self._laplacian = is_small[part], space._laplacian
        self._inputs = space._node_inputs()
        if not is_small.any():
            return
        self._laplacian = _restricted(space._laplacian, np.flatnonzero(~self._is_small))
        self._places = space.coordinates(space.locate(self._inputs))
        where = "at the origin" if self._places is None else "at the nearest point of the rest"
        self.notes.append(
            f"{self._is_small.sum():,} of the {len(part):,} nodes are in small components "
            f"({is_small.sum():,} in all), which do not shape the embedding: they lie {where}"
        )

    def points(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` distinct located points, and the share of the measure that each bears."""
        if not len(self._is_small):
            return self.space.locate(self.space.sample(count, seed)), np.full(count, 1 / count)
        main = np.flatnonzero(~self._is_small)
        some = np.random.default_rng(seed).permutation(len(main))[:count]
        mass = self._laplacian.mass[some]
        return self.space.locate(self._inputs[main[some]]), mass / mass.sum()

    def basis(self, n_modes: int) -> Basis:
        """At least so many modes if there are, orthonormal on the large components."""
        if not (is_small := self._is_small).any():
            return self.space.basis(n_modes=n_modes)
        values, on_main = (array[..., :n_modes] for array in self._laplacian.modes(n_modes))
        vectors = np.zeros((len(is_small), len(values)))
        vectors[:, 0], vectors[~is_small] = 1.0, on_main
        if self._places is not None:
            nearest = Search(self._places[~is_small]).query(self._places[is_small], 1)
            vectors[is_small] = on_main[nearest[:, 0]]
        return NodalBasis(self.space, values, vectors)


def _parts(space: NodalSpace) -> np.ndarray:
    """Each node's component. A clump of fewer points than a neighbourhood is one too."""
    if not isinstance(space, NeighbourSpace) or space._given is not None:
        return space._laplacian.components
    neighbours, lengths = space._neighbours, space._lengths
    is_link = lengths <= _LONG * lengths[neighbours, -1]
    is_link[~is_link[:, 1:].any(axis=1)] = True  # a lone outlier weighs no more than any node
    size, ends = len(neighbours), (np.nonzero(is_link)[0], neighbours[is_link])
    links = sparse.csr_array((np.ones(is_link.sum()), ends), shape=(size, size))
    return connected_components((links + links.T) * space._laplacian.stiffness, directed=False)[1]


def _restricted(whole: Laplacian, nodes: np.ndarray) -> Laplacian:
    weights = sparse.csr_array(sparse.diags_array(whole.stiffness.diagonal()) - whole.stiffness)
    weights.eliminate_zeros()
    inner, mass = sparse.csr_array(weights[nodes][:, nodes]), whole.mass[nodes]
    # The cell of a node that a far clump hung on reached out to it.
    is_cut = np.diff(inner.indptr) < np.diff(weights.indptr)[nodes]
    return Laplacian.of_weights(inner, np.where(is_cut, np.minimum(mass, np.median(mass)), mass))
