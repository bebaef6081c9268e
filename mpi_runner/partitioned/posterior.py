"""Predictions from a fit in parts: a rank fetches the nodes that its rows need, as a small fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphfh import store
from graphfh.base.errors import RowError
from graphfh.inputs import as_coordinates
from graphfh.model import Batch
from graphfh.posterior import Posterior, Prediction
from graphfh.spaces import embed
from graphfh.store import Arrays
from mpi_runner.partitioned.directory import Directory, Labels
from mpi_runner.partitioned.exchange import Spread, distinct
from mpi_runner.partitioned.search import SearchInParts

# A row between a cloud's nodes needs a patch of them, and the inverse of its system.
_ROWS_ON_GRAPHS, _ROWS_ON_CLOUDS = 2**19, 2**13


@dataclass(frozen=True, eq=False)
class PosteriorInParts:
    """Every rank makes each call, with its own rows or with none."""

    manifest: dict[str, Any]
    arrays: Arrays
    spread: Spread

    @property
    def point_forms(self) -> tuple[str, ...]:
        if "key" in self.arrays:
            return ("label",)
        return ("lonlat",) if self.manifest["space"]["lonlat"] else ("coordinates",)

    nodes = ()  # no rank knows them all, so they cannot tell which column of a table names them

    def locate(self, X: Any) -> Any:
        """That takes all ranks, so it waits for `predict`."""
        return X

    def predict(self, batch: Batch, *asked: Any, **more: Any) -> Prediction:
        """As `Posterior.predict`."""
        parts = self._around(batch)
        return Prediction.joined([fit.predict(rows, *asked, **more) for fit, rows in parts])

    def residuals(self, batch: Batch) -> np.ndarray:
        return np.vstack([fit.residuals(rows) for fit, rows in self._around(batch)])

    def _around(self, batch: Batch) -> Iterator[tuple[Posterior, Batch]]:
        """For some rows at a time: an ordinary posterior that holds them, and the rows located."""
        is_graph = "key" in self.arrays
        step = _ROWS_ON_GRAPHS if is_graph else _ROWS_ON_CLOUDS
        for start in range(0, max(1, *self.spread.team.gather(len(batch))), step):
            rows = batch.take(slice(start, start + step))
            with rows.naming_rows():
                arrays, points = (self._on_graph if is_graph else self._on_cloud)(rows.X)
            space, posterior = store.assembled(self.manifest, arrays)
            yield posterior, replace(rows, X=points).located(space)

    def _fetched(self, nodes: np.ndarray, but: str) -> Arrays:
        fetch = self.spread.fetcher(nodes)
        return {name: fetch(array) for name, array in self.arrays.items() if name != but}

    @cached_property
    def _numbers(self) -> Callable[[np.ndarray], np.ndarray]:
        """From keys to nodes; −1 for one that is unknown."""
        directory = Directory.of(self.spread.team, self.arrays["key"])
        nodes = directory.spread.placed(directory.numbers(self.arrays["key"]), self.spread.own)

        def numbers(keys: np.ndarray) -> np.ndarray:
            listed = directory.numbers(keys)
            return np.where(listed < 0, -1, directory.spread.fetcher(listed.clip(0))(nodes))

        return numbers

    def _on_graph(self, labels: np.ndarray) -> tuple[Arrays, np.ndarray]:
        nodes = self._numbers(Labels().keys(labels))
        if len(unknown := np.flatnonzero(nodes < 0)):
            raise RowError(int(unknown[0]), f"unknown node {labels[unknown[:1]].tolist()[0]!r}")
        needed = distinct(np.r_[nodes, 0])  # a space has at least one node
        return self._fetched(needed, but="name"), np.searchsorted(needed, nodes)

    def _placed(self, inputs: np.ndarray) -> np.ndarray:
        space = self.manifest["space"]
        return ((inputs - space["centre"]) / space["scale"]).clip(
            -space["horizon"], space["horizon"]
        )

    @cached_property
    def _search(self) -> SearchInParts:
        return SearchInParts(self.spread, self._placed(self.arrays["inputs"]))

    def _on_cloud(self, X: Any) -> tuple[Arrays, np.ndarray]:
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
        return arrays, X
