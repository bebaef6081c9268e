"""What graphs, clouds and meshes share: values on nodes, extended to points by a sparse P."""

from __future__ import annotations

import copy
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.errors import InputError
from graphfh.machine import slices
from graphfh.spaces.base import SAME_FREQUENCY, Basis, Frame, Space
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.rule import Rule
from graphfh.team import Team

# Rows of P held at once.
_BLOCK_ROWS = 2**16


class NodalSpace(Space):
    """A space that stands on nodes, and may offer several Laplacians on them to choose from."""

    _choice: (
        str  # the name of the Laplacian in use, and of the extension if it is not the plain one
    )

    @property
    @abstractmethod
    def _laplacian_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _build_laplacian(self, name: str) -> Laplacian: ...

    @abstractmethod
    def _node_inputs(self) -> Any:
        """The nodes, in the form that `locate` takes."""

    @abstractmethod
    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        """P, of shape (rows, nodes). Each row sums to 1."""

    @abstractmethod
    def _nearest(self, points: np.ndarray) -> np.ndarray:
        """Each point's nearest node."""

    def _gap(self, points: np.ndarray) -> np.ndarray:
        """The distance from the graph, in units of the spacing of the nodes there."""
        return np.zeros(len(points))

    def _remoteness(self, points: np.ndarray) -> np.ndarray:
        """The distance from the graph, in units beyond which nothing is known."""
        return np.zeros(len(points))

    @cached_property
    def _shared(self) -> dict[Any, Any]:
        """Results that serve this space under all its Laplacians."""
        return {}

    @property
    def _laplacian(self) -> Laplacian:
        name = self._choice.partition("+")[0]
        name = self._laplacian_names[0] if name in self._ambient_names else name
        if name not in self._shared:
            self._shared[name] = self._build_laplacian(name)
        return self._shared[name]

    @property
    def _extension_names(self) -> tuple[str, ...]:
        """Other extensions on offer, as endings to a Laplacian's name, such as '+rough'."""
        return ()

    @property
    def _ambient_names(self) -> tuple[str, ...]:
        """Operators of the space around this one, from the smoothest on. They have only modes."""
        return ()

    def _from_others(self, left_out: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        """What the plain extension, and each other, makes of the rest's values at some nodes."""
        raise NotImplementedError

    def _using(self, name: str | None) -> Self:
        """The same nodes under another of the Laplacians on offer."""
        if name in (None, self._choice):
            return self
        names = [one + end for end in ("", *self._extension_names) for one in self._laplacian_names]
        if name not in names and name not in (ambient := self._ambient_names):
            names += [f"{ambient[0]} to {ambient[-1]}"] if ambient else []
            raise InputError(f"laplacian must be one of {', '.join(names)}, not {name!r}")
        if ("space", name) not in self._shared:
            other = self._shared["space", name] = copy.copy(self)
            other.__dict__.pop("_nodes", None)
            other.__dict__.update(_choice=name, _bases={}, _shared=self._shared)
        return self._shared["space", name]

    @property
    def stiffness(self) -> sparse.csr_array:
        """L, of shape (nodes, nodes)."""
        return self._laplacian.stiffness.copy()

    @property
    def mass(self) -> np.ndarray:
        """The diagonal of M. The measure is M divided by its sum."""
        return self._laplacian.mass.copy()

    @property
    def _closed_under_products(self) -> bool:
        return False

    @cached_property
    def _nodes(self) -> Nodes:  # type: ignore[override]
        return Nodes(self)

    def _counted(self, n_modes: int) -> int:
        # Each further component adds a mode of frequency 0, which must not use up the basis.
        return n_modes + int(self._laplacian.components.max())

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        size = len(self._nodes)
        values, vectors = self._laplacian.modes(self._counted(n_modes or 32))
        limit = -1 if degree is None else (degree * (1 + SAME_FREQUENCY)) ** 2
        while len(values) < size and values[-1] <= limit:
            # On a surface the count grows with the eigenvalue (Weyl's law).
            growth = np.clip(1.2 * limit / max(values[-1], 1e-300), 1.5, 8)
            values, vectors = self._laplacian.modes(int(growth * len(values)) + 1)
        return NodalBasis(self, values, vectors)

    def rule(self, degree: float = np.inf) -> Rule:
        """Every node with its measure, which is exact whatever the degree."""
        return Rule(self._node_inputs(), self._laplacian.measure.copy(), degree)

    def sample(self, n: int, random_state: Any = None) -> Any:
        rng = np.random.default_rng(random_state)
        return self._node_inputs()[rng.choice(len(self._nodes), n, p=self._laplacian.measure)]

    def _measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        nearest = self._nearest(points)
        off_node = np.count_nonzero(np.diff(self._extension(points).indptr) > 1)
        counts = team.sum(np.r_[np.bincount(nearest, minlength=len(self._nodes)), float(off_node)])
        if counts[-1] or not counts[:-1].all():
            return None
        return (self._laplacian.measure / counts[:-1])[nearest], np.inf

    def _affordable_modes(self, n_rows: int) -> int:
        # Eigenvectors cost nodes × modes² flops; beyond this the sparse solve serves better.
        return int(min(2 * n_rows + 16, np.clip(np.sqrt(2e9 / len(self._nodes)), 100, 1000)))

    def _describe(self) -> dict[str, Any]:
        laplacian = self._laplacian
        return {
            "name": repr(self),
            "nodes": len(laplacian.mass),
            "edges": int(sparse.triu(laplacian.stiffness, 1).nnz),
            "components": int(laplacian.components.max()) + 1,
        }

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable: build another")

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        space = cls.__new__(cls)
        space.__dict__.update(state)
        return space

    def __getstate__(self) -> dict[str, Any]:
        return self._state()


@dataclass(frozen=True, eq=False, repr=False)
class Nodes(Frame):
    """One function a node: the columns of P. They span all the modes, and their sums are sparse."""

    space: NodalSpace

    def __len__(self) -> int:
        return len(self.space._node_inputs())

    def __repr__(self) -> str:
        return f"<all {len(self):,} node functions of {self.space!r}>"

    def __getattr__(self, name: str) -> Any:
        if name in ("eigenvalues", "frequencies"):
            raise AttributeError(
                f"this fit solved for the values on the nodes, so its basis has no {name}: "
                "give n_modes to fit on modes, or see model.spectrum()"
            )
        raise AttributeError(name)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self.space._extension(points).toarray()

    def _blocks(self, points: np.ndarray) -> list[slice]:
        return slices(len(points), _BLOCK_ROWS)

    def _synthesize(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        values = np.empty((len(points), coef.shape[1]))
        for rows in self._blocks(points):
            values[rows] = self.space._extension(points[rows]) @ coef
        return values

    def _analyze(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self), values.shape[1]))
        for rows in self._blocks(points):
            sums += self.space._extension(points[rows]).T @ values[rows]
        return sums

    def _gram_sums(self, points: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """The upper triangle of PᵀWP."""
        sums = sparse.csr_array((len(self), len(self)))
        for rows in self._blocks(points):
            extension = self.space._extension(points[rows])
            weighted = sparse.diags_array(weights[rows]) @ extension
            sums = sums + sparse.triu(extension.T @ weighted, format="csr")
        return sums

    def _gram(self, sums: sparse.csr_array, size: int) -> sparse.csr_array:
        return sparse.csr_array(sums + sparse.triu(sums, 1).T)

    @property
    def _constant(self) -> np.ndarray:
        return np.ones(len(self))

    def _quality(self, load: np.ndarray) -> dict[str, float]:
        return {"coverage": np.count_nonzero(load) / len(load)}

    def _variance(self, points: np.ndarray, posterior: np.ndarray) -> np.ndarray:
        """The nodes' variance, plus the growth of a rough function's away from them."""
        at_node, step, power = posterior[self.space._nearest(points)].T
        return at_node + step * self.space._gap(points) ** power


class BasisOnNodes(Basis):
    """Modes whose moments are kept on the nodes, and projected when they are needed."""

    space: NodalSpace

    @property
    def _frame(self) -> Nodes:
        return self.space._nodes

    def _gram_sums(self, points: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        return self._frame._gram_sums(points, weights)

    def _gram(self, sums: sparse.csr_array, size: int) -> np.ndarray:
        """G = Uᵀ(PᵀWP)U, from the nodes that bear weight."""
        gram = self._frame._gram(sums, len(self._frame))
        used = np.flatnonzero(np.diff(gram.indptr))
        modes = self.head(size)._on_frame(used)
        return modes.T @ (gram[used][:, used] @ modes)


@dataclass(frozen=True, eq=False, repr=False)
class NodalBasis(BasisOnNodes):
    """Φ = PU, for eigenvectors U on the nodes."""

    space: NodalSpace
    eigenvalues: np.ndarray
    vectors: np.ndarray

    def head(self, size: int) -> NodalBasis:
        return NodalBasis(self.space, self.eigenvalues[:size], self.vectors[:, :size])

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return self._frame._synthesize(points, np.ascontiguousarray(self.vectors))

    def _from_frame(self, sums: np.ndarray) -> np.ndarray:
        return self.vectors.T @ sums

    def _on_frame(self, nodes: np.ndarray) -> np.ndarray:
        return self.vectors[nodes]

    def _to_frame(self, coef: np.ndarray) -> np.ndarray:
        return self.vectors @ coef

    def _synthesize(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return self._frame._synthesize(points, self._to_frame(coef))

    def _analyze(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._from_frame(self._frame._analyze(points, values))
