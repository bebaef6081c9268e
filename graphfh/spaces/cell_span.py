"""A smaller graph that stands for a space's nodes: some of them, each alone or merged in cells."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.indices import narrow
from graphfh.engines import Pencil
from graphfh.spaces.node_spans import NodeSpan
from graphfh.spaces.span import Span


@dataclass(frozen=True, eq=False, repr=False)
class CellSpan(NodeSpan):
    """One function a cell. A prior means here what it does on all the nodes."""

    members: sparse.csr_array  # cells × nodes
    depth: np.ndarray  # each node's distance from its cell's centre
    share: float  # of the rows' weight that the cells hold
    _others: dict[int, CellSpan] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.members.shape[0]

    def region_gaps(self, labelled: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def holding(self, span: Any) -> Span:
        if id(span.space) not in self._others:
            self._others[id(span.space)] = replace(self, space=span.space)
        return self._others[id(span.space)]

    @cached_property
    def _crossings(self) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """For each edge between cells: those, the way between their centres, its conductance."""
        members, cell = self.members.tocoo(), np.full(self.members.shape[1], -1)
        cell[members.col] = members.row
        edges = sparse.triu(self.space._laplacian.stiffness, 1, format="coo")
        a, b = cell[edges.row], cell[edges.col]
        kept = (a != b) & (a >= 0) & (b >= 0)
        row, column, weights = edges.row[kept], edges.col[kept], -edges.data[kept]
        lengths = self.space._edge_lengths(row, column, abs(weights))
        way = self.depth[row] + lengths + self.depth[column]
        # A steady slope falls along an edge by its share of the way.
        return (a[kept], b[kept]), way, weights * lengths / way

    def _summed(self, values: np.ndarray) -> sparse.csr_array:
        entries = sparse.csr_array((values, self._crossings[0]), (len(self),) * 2)
        return narrow(entries + entries.T)

    @cached_property
    def pencil(self) -> Pencil:
        whole = self.space._laplacian
        links = self._summed(-self._crossings[2] / (self.share * whole.unit))
        return Pencil.of_links(links, self.members @ whole.measure / self.share)

    @cached_property
    def links(self) -> sparse.csr_array:
        ways, counts = self._summed(self._crossings[1]), self._summed(1 + 0 * self._crossings[1])
        ways.data /= counts.data
        return ways

    @property
    def trend(self) -> np.ndarray:
        return self.members @ super().trend / self.members.sum(axis=1)[:, None]
