"""A weighted graph."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError, RowError
from graphfh.inputs import (
    as_array,
    as_features,
    as_labels,
    as_polygons,
    as_table,
    by_node,
    index_of,
    instant,
    is_columns,
    is_gap,
    refuse_mask,
    square_by_name,
)
from graphfh.spaces.borders import shared_borders
from graphfh.spaces.edges import as_edges, weight_matrix
from graphfh.spaces.features import Features
from graphfh.spaces.filled import Outlines
from graphfh.spaces.laplacian import Laplacian, as_mass
from graphfh.spaces.network import Network, random_walk
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import Geometry


class Graph(NodalSpace):
    """A graph with the modes Lφ = λ²Mφ, where L = D − W. Its points are its node labels.

    Parameters
    ----------
    graph : networkx graph, PyGSP graph, adjacency matrix, (stiffness, mass) or graph file
        The last is what `graphfh.io.read_graph` returns. An edge given more than once has its
        mean weight; the parallel edges of a multigraph add.
    weight, length : str, optional
        The networkx edge attribute to use; a length gives the weight 1/length. By default
        'weight', if the edges have it.
    measure : 'uniform', 'degree', array, series or dict, optional
        M. By default the basis is that of M = I, and an automatic fit also tries the degrees
        and their squares.
    nodes : sequence, optional
        Labels for the rows of a matrix; by default a frame's index, or else 0, 1, ...
    features : array, sparse matrix, frame, series or dict, optional
        A row for each node, labelled or not: in the order of `nodes`, or matched by an index.
        Columns hold numbers or categories, and may have gaps. A fit smooths them over the graph,
        and uses them as far as they validate.

    Examples
    --------
    >>> import networkx as nx
    >>> Graph(nx.path_graph("abc")).basis(n_modes=3).eigenvalues.round(6)
    array([0., 1., 3.])
    """

    dim = 0
    _DEFINING = ("_labels", "_given", "_geometry", "_measure_is_free", "_weighting", "_notes")
    _DERIVED = ("_takes_positions",)
    _features: Features | None = None
    _areas: Outlines | None = None  # if the nodes are polygons
    # Row numbers serve beside the labels of a frame, if none of those looks like one.
    _takes_positions = False
    _labels: list[Any] | None
    _given: Laplacian
    _notes: list[str]
    _weighting: str
    _measure_is_free: bool

    def __init__(
        self,
        graph: Any,
        *,
        weight: str | None = None,
        length: str | None = None,
        measure: Any = None,
        nodes: Any = None,
        features: Any = None,
    ) -> None:
        labels = None if nodes is None else as_labels(nodes, "nodes")
        graph, labels = _by_name(graph, labels)
        takes_positions = (
            nodes is None and labels is not None and not any(map(_is_position, labels))
        )
        if isinstance(graph, tuple):
            if weight or length or measure is not None:
                raise InputError("a (stiffness, mass) pair takes no weight, length or measure")
            laplacian, weighting, notes = Laplacian.of_pair(graph), "a given Laplacian", list[str]()
        else:
            edges = as_edges(graph, weight, length)
            if edges.nodes is not None:
                if nodes is not None:
                    raise InputError("nodes labels the rows of a matrix: this graph has its own")
                labels = as_labels(edges.nodes, "nodes")
            weights, notes = weight_matrix(edges)
            laplacian = Laplacian.of_weights(weights, np.ones(edges.size))
            weighting = edges.weighting
            notes = [*getattr(graph, "notes", ()), *notes]
        size = len(laplacian.mass)
        if size == 0:
            raise InputError("the graph has no nodes")
        if labels is not None and not len(labels) == len(set(labels)) == size:
            raise InputError(f"nodes must hold {size} distinct labels")
        choice = "given" if isinstance(graph, tuple) else "uniform" if measure is None else measure
        if not isinstance(choice, str):
            if isinstance(measure, Mapping):
                measure = [measure.get(node, np.nan) for node in labels or range(size)]
            measure = by_node(measure, labels or range(size), "measure")
            choice, laplacian = "given", replace(laplacian, mass=as_mass(measure, size, "measure"))
        elif measure not in (None, "uniform", "degree"):
            raise InputError(f"measure must be 'uniform', 'degree' or an array, not {measure!r}")
        self.__dict__.update(
            _labels=None if labels == list(range(size)) else labels,
            _given=laplacian,
            _geometry=Geometry(choice),
            _measure_is_free=measure is None and choice != "given",
            _weighting=weighting,
            _notes=notes,
            _takes_positions=takes_positions,
        )
        if features is not None:
            matrix, names, more = as_features(features, self.nodes)
            scaled = Features.of(matrix, names, random_walk(self._weights))
            more += ["no feature varies between the nodes"] * (not len(scaled))
            self.__dict__.update(_features=scaled or None, _notes=[*notes, *more])

    @classmethod
    def from_polygons(
        cls, frame: Any, *, nodes: Any = None, lonlat: bool | None = None, **options: Any
    ) -> Self:
        """The graph of areas that share a border or a corner. Islands join their nearest area.

        Parameters
        ----------
        frame : GeoDataFrame, shapely's polygons, or anything with `__geo_interface__`
        nodes : sequence, optional
            The areas' labels; by default the frame's index, or else 0, 1, ...
        lonlat : bool, optional
            Whether the coordinates are degrees; by default as the frame's `crs` says.
        **options
            `measure` and `features`.

        Examples
        --------
        >>> from shapely import box
        >>> Graph.from_polygons([box(0, 0, 1, 1), box(1, 0, 2, 1), box(3, 0, 4, 1)]).stiffness[1, 1]
        np.float64(2.0)
        """
        shapes = as_polygons(frame, "frame")
        if lonlat is None:
            lonlat = bool(getattr(getattr(frame, "crs", None), "is_geographic", False))
        nodes = index_of(frame) if nodes is None else nodes
        labels = as_labels(range(len(shapes)) if nodes is None else nodes, "nodes")
        if not len(shapes) == len(labels) == len(set(labels)):
            raise InputError(f"the index or nodes must hold {len(shapes)} distinct labels")
        edges = shared_borders(shapes, labels, lonlat)
        graph = cls(edges, **options)
        graph.__dict__["_areas"] = Outlines.of(shapes, lonlat)
        return graph

    def stored_state(self) -> dict[str, Any]:
        more = {"_features": self._features, "_areas": self._areas}
        return super().stored_state() | {name: value for name, value in more.items() if value}

    @property
    def _weights(self) -> sparse.csr_array:
        """W. A given Laplacian may have entries of either sign."""
        upper = abs(sparse.triu(self._given.stiffness, 1))
        return sparse.csr_array(upper + upper.T)

    @property
    def network(self) -> Network:
        if "network" not in self._shared:
            self._shared["network"] = Network(self._weights, self._features)
        return self._shared["network"]

    def __repr__(self) -> str:
        return f"Graph({len(self._given.mass):,} nodes)"

    @property
    def nodes(self) -> list[Any]:
        """The labels, in the order of the rows of `stiffness`."""
        return self._node_inputs().tolist()

    def locate(self, X: Any) -> np.ndarray:
        X = as_table(X) if is_columns(X) else X
        if self._labels is None and hasattr(X, "__array__"):
            numbers, size = as_array(X, "X"), len(self._given.mass)
            is_column = numbers.ndim and numbers.shape[1:] in ((), (1,))
            if (
                is_column
                and numbers.dtype.kind in "iu"
                and ((numbers >= 0) & (numbers < size)).all()
            ):
                return numbers.reshape(-1, 1).astype(float)
        labels = as_labels(X, "nodes")
        if bool not in map(type, (self._labels or ())[:2]):
            refuse_mask(labels, "nodes")
        try:
            return np.fromiter(map(self._index.__getitem__, labels), float, len(labels))[:, None]
        except (KeyError, TypeError):
            return np.array([[self._find(label, row)] for row, label in enumerate(labels)], float)

    def _find(self, label: Any, row: int) -> int:
        if is_gap(label):
            raise RowError(row, "the node is missing: fill it or drop the row")
        try:
            return self._index[label if label in self._index else instant(label)]
        except (KeyError, TypeError):
            known = f"the graph's nodes look like {self.nodes[0]!r}"
            raise RowError(row, f"unknown node {label!r}: {known}") from None

    @cached_property
    def _index(self) -> dict[Any, int]:
        # A table gives every label as text, and each library has its own kind of date.
        is_dated = isinstance(self._label_array[0], datetime.date)
        spellings = [str, *[instant] * is_dated, lambda label: label]
        names = [self.nodes, *[range(len(self._label_array))] * self._takes_positions]
        return {
            spelled(v): i for spelled in spellings for some in names for i, v in enumerate(some)
        }

    @cached_property
    def _label_array(self) -> np.ndarray:
        if self._labels is None:
            return np.arange(len(self._given.mass))
        return np.fromiter(self._labels, object, len(self._labels))

    def _node_inputs(self) -> np.ndarray:
        return self._label_array

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        return points[:, 0].astype(np.intp)

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        rows = len(points)
        entries = (np.ones(rows), self._nearest(points), np.arange(rows + 1))
        return sparse.csr_array(entries, shape=(rows, len(self._given.mass)))

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        measures = tuple(map(Geometry, ("uniform", "degree", "degree2")))
        return measures if self._measure_is_free else (self._geometry,)

    @property
    def point_forms(self) -> tuple[str, ...]:
        return ("label",)

    def laid_on(self, page: Any) -> Any:
        if self._areas and page.positions is None:
            return page.areas(self._areas)
        return page.network(self._given.stiffness, self._index, self._shared)

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        if (name := geometry.laplacian) not in ("degree", "degree2"):
            return self._given
        degrees = self._given.stiffness.diagonal()
        lightest = degrees[degrees > 0].min() if degrees.any() else 1.0  # for isolated nodes
        mass = np.maximum(degrees, lightest)
        if name == "degree2":
            # At s = 2 each node's distance from its neighbours' mean then counts alike, hub or not.
            mass = mass * (mass / mass.mean())
        return replace(self._given, mass=mass)

    def report_facts(self) -> dict[str, Any]:
        facts = {"weights": self._weighting, "notes": list(self._notes)}
        more = {"features": len(self._features)} if self._features else {}
        return super().report_facts() | facts | more

    def to_pygsp(self) -> Any:
        """The PyGSP graph with these edge weights; `Filter.to_pygsp` takes it.

        Examples
        --------
        >>> Graph([[0, 2], [2, 0]]).to_pygsp().n_vertices
        2
        """
        from pygsp import graphs

        stiffness = self._given.stiffness
        weights = sparse.csr_matrix(sparse.diags_array(stiffness.diagonal()) - stiffness)
        kind = "normalized" if self._geometry.laplacian == "degree" else "combinatorial"
        return graphs.Graph(weights, lap_type=kind)


def _is_position(label: Any) -> bool:
    return str(label).removesuffix(".0").isdigit()


def _by_name(graph: Any, labels: list[Any] | None) -> tuple[Any, list[Any] | None]:
    """A graph whose frames have become arrays, with the labels of their rows."""
    is_pair = isinstance(graph, tuple) and len(graph) == 2
    matrix, labels = square_by_name(graph[0] if is_pair else graph, "the matrix", labels)
    if not is_pair:
        return matrix, labels
    return (matrix, by_node(graph[1], labels or range(np.shape(matrix)[0]), "mass")), labels
