"""Predictions from a fit in parts: a rank fetches the nodes that its rows need, as a small fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh import store
from graphfh.base.errors import InputError, RowError
from graphfh.inputs import as_coordinates
from graphfh.model import Batch
from graphfh.posterior import Excerpt, InParts, Posterior, TargetFit
from graphfh.spaces import Basis, Space, embed
from graphfh.store import Arrays
from mpi_runner.partitioned.directory import Labels, as_nodes, numbering
from mpi_runner.partitioned.exchange import Spread, distinct
from mpi_runner.partitioned.lockstep import Lockstep
from mpi_runner.partitioned.search import SearchInParts
from mpi_runner.partitioned.space import SpaceInParts

# A row between a cloud's nodes needs a patch of them, and the inverse of its system.
_ROWS_ON_GRAPHS, _ROWS_ON_CLOUDS = 2**19, 2**13


@dataclass(frozen=True)
class Unlocated(Space):
    """What an estimator in parts has for its space. Rows are located by all ranks together."""

    form: str
    dim = 0
    is_in_parts = True
    nodes = ()  # no rank knows them all, so they cannot tell which column of a table names them

    @property
    def point_forms(self) -> tuple[str, ...]:
        return (self.form,)

    def locate(self, X: Any) -> np.ndarray:
        return X

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        raise InputError("no rank holds the whole space: use partitioned.lowest for its modes")


@dataclass(frozen=True, eq=False)
class PosteriorInParts(InParts):
    manifest: dict[str, Any]
    arrays: Arrays
    spread: Spread
    space: Callable[[], SpaceInParts]  # predictions need neither its edges nor PETSc

    def __getattr__(self, name: str) -> Any:
        """What does not differ from node to node is the hollow posterior's."""
        if name not in (
            "targets",
            "level",
            "slopes",
            "centre",
            "by_target",
            "time_columns",
            "footprint",
        ):
            raise AttributeError(f"a posterior in parts has no {name}")
        return getattr(self.manifest["posterior"], name)

    def with_targets(self, targets: list[TargetFit]) -> Self:
        posterior = self.manifest["posterior"].with_targets(targets)
        return replace(self, manifest=self.manifest | {"posterior": posterior})

    def chances(self, scores: np.ndarray) -> np.ndarray:
        return self.manifest["posterior"].chances(scores)

    @property
    def form(self) -> str:
        """Of its points."""
        if "key" in self.arrays:
            return "label"
        return "lonlat" if self.manifest["space"]["lonlat"] else "coordinates"

    @property
    def team(self) -> Lockstep:
        return Lockstep(self.spread.team)

    @cached_property
    def whole(self) -> Posterior:
        return store.filled(self.manifest["posterior"], self.arrays, self.space().nodes_under)

    def excerpts(self, batch: Batch) -> Iterator[Excerpt]:
        is_graph, team = self.form == "label", self.spread.team
        step = _ROWS_ON_GRAPHS if is_graph else _ROWS_ON_CLOUDS
        for start in range(0, max(1, *team.gather(len(batch))), step):
            rows = batch.take(some := slice(start, start + step))
            with rows.naming_rows():
                nodes, arrays, points = (self._on_graph if is_graph else self._on_cloud)(rows.X)
            space, posterior = store.assembled(self.manifest, arrays)
            rows = replace(rows, X=points, is_located=False).located(space)
            yield Excerpt(
                posterior, some, rows, self.spread.fetcher(nodes), partial(self._returned, nodes)
            )

    def _returned(self, nodes: np.ndarray, loads: sparse.csr_array) -> sparse.csr_array:
        entries = loads.tocoo()
        route, places = self.spread.route(nodes[entries.col])
        rows, values = route.send(entries.row.astype(int)), route.send(entries.data)
        return sparse.csr_array((values, (rows, places)), (loads.shape[0], self.spread.count))

    def _fetched(self, nodes: np.ndarray, but: str) -> Arrays:
        fetch = self.spread.fetcher(nodes)
        return {name: fetch(array) for name, array in self.arrays.items() if name != but}

    @cached_property
    def _numbers(self) -> Callable[[np.ndarray], np.ndarray]:
        return numbering(self.spread, self.arrays["key"])

    def _on_graph(self, given: Any) -> tuple[np.ndarray, Arrays, np.ndarray]:
        """The nodes that some points need, their arrays, and the points among those."""
        labels = as_nodes(given, "X")
        nodes = self._numbers(Labels().keys(labels))
        if len(unknown := np.flatnonzero(nodes < 0)):
            raise RowError(int(unknown[0]), f"unknown node {labels[unknown[:1]].tolist()[0]!r}")
        needed = distinct(np.r_[nodes, 0])  # a space has at least one node
        return needed, self._fetched(needed, but="name"), np.searchsorted(needed, nodes)

    def _placed(self, inputs: np.ndarray) -> np.ndarray:
        space = self.manifest["space"]
        return ((inputs - space["centre"]) / space["scale"]).clip(
            -space["horizon"], space["horizon"]
        )

    @cached_property
    def _search(self) -> SearchInParts:
        return SearchInParts(self.spread, self._placed(self.arrays["inputs"]))

    def _on_cloud(self, X: Any) -> tuple[np.ndarray, Arrays, np.ndarray]:
        space, width = self.manifest["space"], self.arrays["inputs"].shape[1]
        columns = 2 if space["lonlat"] else width
        X = as_coordinates(X, [columns]) if len(X) else np.empty((0, columns))
        inputs = embed(X, space["lonlat"], space["metric"]) if len(X) else np.empty((0, width))
        nodes = self._search.nearest(self._placed(inputs))
        is_between = (self.spread.fetcher(nodes)(self.arrays["inputs"]) != inputs).any(axis=1)
        centres = distinct(nodes[is_between])
        members = self.spread.fetcher(centres)(self.arrays["members"])
        needed = distinct(np.r_[nodes, members.ravel(), 0])
        arrays = self._fetched(needed, but="members")
        arrays["members"] = np.repeat(np.arange(len(needed))[:, None], members.shape[1], axis=1)
        arrays["members"][np.searchsorted(needed, centres)] = np.searchsorted(needed, members)
        return needed, arrays, X
