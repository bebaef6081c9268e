"""What a graph or a cloud in parts offers to a fit."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.spaces import Geometry, Space
from mpi_runner.partitioned.piece import Piece


class SpaceInParts(ABC):
    """Its arrays have a row for each of the rank's own nodes. All ranks make every call."""

    piece: Piece
    keys: np.ndarray  # the same for a node on any number of ranks, so hashes are drawn from them
    ordinals: np.ndarray  # the nodes' numbers in a one-process fit, whose folds are drawn from them

    @property
    @abstractmethod
    def lengths(self) -> np.ndarray:
        """Of the edges, in the order of the piece's entries."""

    @abstractmethod
    def mass(self, geometry: Geometry | None) -> np.ndarray:
        """The diagonal of M, under a geometry that an excerpt offers."""

    @abstractmethod
    def excerpt(self, nodes: np.ndarray, weights: sparse.csr_array) -> tuple[Space, Any]:
        """On every rank: those nodes as an ordinary space, and each one as a point of it."""

    @abstractmethod
    def in_excerpt(self, laplacian: str | None) -> str | None:
        """An excerpt's name for the user's Laplacian."""

    def named(self, laplacian: str | None) -> Geometry | None:
        """What `mass` takes for the user's Laplacian. It refuses a name that is not on offer."""
        return None

    @abstractmethod
    def own_name(self, geometry: Geometry | None) -> Geometry:
        """The user's name for an excerpt's geometry."""

    @abstractmethod
    def saved(self, geometry: Geometry) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The fields of the whole space and the arrays on its nodes, as a model holds them."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """For the report."""
