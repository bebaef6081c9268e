"""The labelled rows, each on the rank that owns its node, and their moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from graphfh.model import Batch
from mpi_runner.partitioned.exchange import Spread, total


@dataclass(frozen=True, eq=False)
class Measurements:
    """Every row lies on a node, so G is diagonal. The weights are scaled to sum to 1."""

    spread: Spread
    nodes: np.ndarray  # as places among the rank's own
    y: np.ndarray
    weights: np.ndarray | None
    rows: int
    weight: float
    level: float

    @classmethod
    def of(cls, spread: Spread, batch: Batch) -> Self:
        """From any rank's rows, whose points are the nodes' numbers."""
        batch, team = batch.counted().labelled(), spread.team
        route, nodes = spread.route(batch.X)
        y, given = route.send(batch.y[:, 0]), batch.weights
        weights = None if given is None else route.send(given)
        each = np.ones(len(y)) if weights is None else weights
        rows, weight, sums = team.sum(np.array([len(y), each.sum(), each @ y]))
        return cls(spread, nodes, y, weights, int(rows), weight, sums / (weight or 1))

    @property
    def shares(self) -> np.ndarray:
        return (np.ones(len(self.y)) if self.weights is None else self.weights) / self.weight

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.nodes, values, self.spread.count).astype(float, copy=False)

    @cached_property
    def load(self) -> np.ndarray:
        """The diagonal of G."""
        return self.by_node(self.shares)

    @cached_property
    def sums(self) -> np.ndarray:
        """b, about the level."""
        return self.by_node(self.shares * (self.y - self.level))

    @cached_property
    def seen(self) -> np.ndarray:
        return np.flatnonzero(self.load)

    @property
    def means(self) -> np.ndarray:
        """At the nodes that are seen, about the level."""
        return self.sums[self.seen] / self.load[self.seen]

    @cached_property
    def variance(self) -> float:
        return self.squared_error(np.zeros(self.spread.count))

    @cached_property
    def evenness(self) -> float:
        """The weights' geometric mean over their mean."""
        ratio = np.exp(total(self.spread.team, np.log(self.shares)) / self.rows) * self.rows
        return float(ratio) if ratio < 1 - 1e-9 else 1.0

    def squared_error(self, field: np.ndarray, among: np.ndarray | None = None) -> float:
        """Σw·r² over the rows at all nodes, or at a mask of them."""
        squares = self.shares * (self.y - self.level - field[self.nodes]) ** 2
        return total(self.spread.team, squares if among is None else squares[among[self.nodes]])
