"""A graph or a cloud whose nodes are spread over the ranks, as a space that a fit takes."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.spaces import Basis, Geometry, Space, Span
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.modes import Modes
from mpi_runner.partitioned.patches import Balls, is_tangled
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.solver import PetscSolver
from mpi_runner.partitioned.spans import ModesInParts, NodesInParts

# Where the user gives no size: as many modes as a one-process search on a large graph tries.
_SEARCHED = 100


@dataclass(frozen=True, eq=False, repr=False)
class SpaceInParts(Space):
    """Its arrays have a row for each of the rank's own nodes. All ranks make every call."""

    piece: Piece
    keys: np.ndarray  # the same for a node on any number of ranks, so hashes are drawn from them
    ordinals: np.ndarray  # the nodes' numbers in a one-process fit
    geometry: Geometry = field(kw_only=True)  # the one in use
    # Results that serve it under all its geometries.
    _shared: dict[Any, Any] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def lengths(self) -> np.ndarray:
        """Of the edges, in the order of the piece's entries."""

    @abstractmethod
    def mass(self, geometry: Geometry) -> np.ndarray:
        """The diagonal of M."""

    @abstractmethod
    def excerpt_of(self, nodes: np.ndarray, weights: sparse.csr_array) -> tuple[Any, np.ndarray]:
        """An ordinary space on some nodes, if this rank asks for any; and them in its order."""

    def in_excerpt(self, geometry: Geometry) -> Geometry:
        """An excerpt's name for one of its geometries."""
        return geometry

    def own_name(self, geometry: Geometry) -> Geometry:
        """Its own name for one of an excerpt's."""
        return geometry

    @abstractmethod
    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The fields of the whole space and the arrays on its nodes, as a model holds them."""

    @classmethod
    @abstractmethod
    def restored(cls, piece: Piece, fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """From what was `saved`, with the `ordinal` of each node."""

    def _once(self, name: Any, make: Callable[[], Any]) -> Any:
        if name not in self._shared:
            self._shared[name] = make()
        return self._shared[name]

    def under(self, geometry: Geometry | None) -> Self:
        if geometry in (None, self.geometry):
            return self
        self._shared.setdefault(self.geometry, self)
        return self._once(geometry, lambda: replace(self, geometry=geometry))

    @property
    def node_span(self) -> NodesInParts:
        return self.nodes_under(None)

    def span_of_sums(self, modes: Callable[[], Span]) -> Span:
        return self.nodes_under(None)

    def nodes_under(self, geometry: Geometry | None, is_final: bool = True) -> NodesInParts:
        space = self.under(geometry)
        return self._once(("nodes", space.geometry), lambda: NodesInParts(space))

    @property
    def is_tangled(self) -> bool:
        return self._once("is_tangled", lambda: is_tangled(self))

    @property
    def solver(self) -> PetscSolver:
        return self._once("solver", lambda: PetscSolver(self.piece, self.keys, self.is_tangled))

    def balls(self, seen: np.ndarray) -> Balls:
        """A likelihood's passes, and targets with the same gaps, share them."""
        last = self._shared.get("balls")
        if not last or total(self.piece.team, not np.array_equal(last.seen, seen)):
            self._shared["balls"] = Balls(self, seen)
        return self._shared["balls"]

    def locate(self, X: Any) -> np.ndarray:
        """Rows are located as they are read, by all ranks together."""
        return X

    def places(self, points: np.ndarray) -> np.ndarray:
        """Among the rank's own nodes, of points that lie on those."""
        order = self._once("order", lambda: np.argsort(self.ordinals))
        return order[np.searchsorted(self.ordinals, points[:, 0].astype(int), sorter=order)]

    def fetcher(self, points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """As `Spread.fetcher`, for the nodes of any points."""
        spread = self.piece.spread
        nodes = self._once("nodes", lambda: spread.placed(self.ordinals, spread.own))
        return spread.fetcher(spread.fetcher(points[:, 0].astype(int))(nodes))

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        self.solver.close()
        modes = Modes.up_to(self, degree, n_modes, vars(self).get("_modes"))
        vars(self)["_modes"] = modes
        return ModesInParts(self, modes.eigenvalues, modes.vectors)

    def mode_count(self, n_modes: int) -> int:
        return n_modes + self.piece.count_components - 1

    def affordable_modes(self, n_rows: int) -> int:
        return min(2 * n_rows + 16, _SEARCHED, self.piece.spread.size // 8 + 1)

    @property
    def mode_limit(self) -> float:
        return self.piece.spread.size

    @property
    def needs_footprint(self) -> bool:
        return False
