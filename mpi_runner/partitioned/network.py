"""The features of a graph in parts, and the walk that filters them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.base.wording import quoted
from graphfh.inputs import Column, Table, as_features
from graphfh.spaces import Features, Network
from mpi_runner.partitioned.exchange import Route
from mpi_runner.partitioned.piece import Piece


@dataclass(frozen=True)
class _Walk:
    """D⁻¹W, or its transpose."""

    piece: Piece
    is_back: bool = False

    @property
    def T(self) -> Self:
        return replace(self, is_back=not self.is_back)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        piece = self.piece
        degrees = np.where(piece.degrees > 0, piece.degrees, 1.0)
        degrees = degrees.reshape(-1, *[1] * (values.ndim - 1))
        if self.is_back:
            return piece.weights @ piece.with_ghosts(values / degrees)
        return piece.weights @ piece.with_ghosts(values) / degrees


@dataclass(frozen=True, eq=False)
class _Features(Features):
    team: Team

    @property
    def holders(self) -> Team:
        return self.team


@dataclass(frozen=True, eq=False)
class NetworkInParts(Network):
    piece: Piece

    @classmethod
    def of(cls, piece: Piece, labels: list[Any], nodes: np.ndarray, columns: list[Column]) -> Self:
        """From any rank's rows of features, with their nodes. `labels` name the rank's own."""
        route, places = piece.spread.route(nodes)
        parts, names = [], []
        for column in columns:
            part, own = _on_nodes(column, route, places, labels, piece.team)
            parts.append(part)
            names += own
        is_sparse = any(map(sparse.issparse, parts))
        matrix = (
            sparse.hstack([*map(sparse.csc_array, parts)], "csc") if is_sparse else np.hstack(parts)
        )
        scaled = Features.of(matrix, names, _Walk(piece), piece.team)
        features = _Features(scaled.common, scaled.rare, scaled.names, piece.team)
        return cls(piece.weights, features or None, piece)

    @cached_property
    def walk(self) -> Any:
        return _Walk(self.piece)

    @cached_property
    def size(self) -> int:
        return self.piece.spread.size


def _on_nodes(
    column: Column, route: Route, places: np.ndarray, labels: list[Any], team: Team
) -> tuple[Any, list[str]]:
    """A column of numbers, or one for each word that several nodes have; and their names."""
    cells, words = column.cells, None
    if cells.dtype == object:
        words = sorted(set().union(*team.gather(set(cells[cells == cells].tolist()))))
        codes = {word: code for code, word in enumerate(words)}
        cells = np.array([codes.get(cell, np.nan) for cell in cells.tolist()], float)
    cells, values = route.send(cells), np.full(len(labels), np.nan)
    cells, places = cells[cells == cells], places[cells == cells]
    values[places] = cells
    if len(differ := places[values[places] != cells]):
        raise InputError(
            f"the node {quoted(labels[differ[0]])} has several values of {column.name!r}, and a "
            "feature has one: give such a column to the covariates"
        )
    if words is None:
        return as_features(Table([Column(values, column.name)]), labels)[0], [column.name]
    rows = np.flatnonzero(values == values)
    entries = np.ones(len(rows)), (rows, values[rows].astype(int))
    marks = sparse.csc_array(entries, (len(labels), len(words)))
    shared = np.flatnonzero(team.sum(marks.sum(axis=0)) > 1)
    return marks[:, shared], [f"{column.name}={words[at]}" for at in shared]
