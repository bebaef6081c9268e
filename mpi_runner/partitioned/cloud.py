"""A cloud whose every distinct point is a node, cut into boxes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.hashing import hash_rows
from graphfh.spaces import Geometry, Laplacian, PointCloud, Search, Surroundings
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.directory import ordinals
from mpi_runner.partitioned.exchange import Route, Spread, distinct, quantile, total
from mpi_runner.partitioned.petsc import require_indices
from mpi_runner.partitioned.piece import Piece, csr
from mpi_runner.partitioned.search import SearchInParts, bisected
from mpi_runner.partitioned.space import SpaceInParts

# Further out than this many cloud widths, distances to the nodes no longer differ in floats.
_HORIZON = 1e6
# The neighbours of so many of a rank's nodes tell the dimension.
_PROBES = 3000


@dataclass(frozen=True, eq=False, repr=False)
class CloudInParts(SpaceInParts):
    points: np.ndarray  # centred and scaled
    fields: dict[str, Any]  # as a model file names them
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(
        cls,
        team: RankTeam,
        rows: np.ndarray,
        laplacian: str | None,
        standardize: bool,
        n_neighbors: int | None,
        **fields: Any,
    ) -> tuple[Self, np.ndarray]:
        """The cloud of all ranks' `rows`, points of a Euclidean space; and their nodes."""
        k = Surroundings.NEIGHBOURHOOD if n_neighbors is None else n_neighbors + 1
        spread, inputs, nodes = _nodes(team, rows, standardize)
        if spread.size < 2 * (widest := max(k, Surroundings.PATCH)):
            raise InputError(f"--partition needs a cloud of at least {2 * widest} distinct points")
        require_indices(spread.size, spread.count * k)
        keys = hash_rows(inputs, 0).view(np.int64)
        centre, scale = _standard(team, inputs, standardize)
        points = (inputs - centre) / scale
        members, lengths = SearchInParts(spread, points).around(points, widest)
        lengths = np.maximum(lengths[:, :k], 1e-9 * lengths[:, k - 1 : k])
        room = np.count_nonzero(team.sum(np.square(points).sum(axis=0)))
        dim = min(_dimension(spread, points, members), 2 if fields["lonlat"] else int(room))
        name = "".join(laplacian.split()).partition("+")[0] if laplacian else None
        geometry = Surroundings.geometry(name, dim, k - 1, n_neighbors is None)
        rings = Surroundings.rings(geometry, dim)
        around, numbers = _surroundings(spread, points, members[:, :k], lengths, rings)
        del lengths
        arrays = {"inputs": inputs, "members": members, "resolution": around.spacing}
        arrays["reach"] = around.reach(lambda values, share: quantile(team, values, keys, share))
        piece, arrays["mass"] = _own_rows(spread, around.laplacian(geometry, dim), numbers)
        horizon = _HORIZON * max(team.gather(abs(points).max(initial=0)))
        fields |= {"dim": dim, "centre": centre, "scale": scale, "horizon": horizon}
        fields |= {"geometry": geometry, "is_tunable": n_neighbors is None}
        fields |= {"neighbours": k, "members": Surroundings.PATCH}
        numbers = ordinals(team, _sortable(inputs))
        return cls(piece, keys, numbers, points, fields, arrays, geometry=geometry), nodes

    @property
    def lengths(self) -> np.ndarray:
        piece = self.piece
        sources, squares = piece.sources, np.zeros(piece.weights.nnz)
        for column in piece.with_ghosts(self.points).T:
            squares += (column[sources] - column[piece.weights.indices]) ** 2
        return np.sqrt(squares)

    @property
    def dim(self) -> int:  # type: ignore[override]
        return self.fields["dim"]

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        return (replace(self.geometry, extension=""),)

    def extensions_of(self, geometry: Geometry) -> tuple[Geometry, ...]:
        return tuple(replace(geometry, extension=name) for name in Surroundings.KRIGING)

    def mass(self, geometry: Geometry) -> np.ndarray:
        return self.arrays["mass"]

    def excerpt_of(self, nodes: np.ndarray, weights: sparse.csr_array) -> tuple[Any, np.ndarray]:
        points, mass = map(self.piece.spread.fetcher(nodes), (self.points, self.arrays["mass"]))
        if not len(nodes):
            return None, nodes
        cloud = PointCloud(points, laplacian=(Laplacian.of_weights(weights, mass).stiffness, mass))
        return cloud, nodes[np.argsort(cloud.nodes_under(None).nearest_site(cloud.locate(points)))]

    def in_excerpt(self, geometry: Geometry) -> Geometry:
        return Geometry("given", extension=geometry.extension)

    def own_name(self, geometry: Geometry) -> Geometry:
        return replace(self.geometry, extension=geometry.extension)

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self.fields, self.arrays

    @classmethod
    def restored(cls, piece: Piece, fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        keys = hash_rows(arrays["inputs"], 0).view(np.int64)
        points = (arrays["inputs"] - fields["centre"]) / fields["scale"]
        return cls(
            piece, keys, arrays["ordinal"], points, fields, arrays, geometry=fields["geometry"]
        )

    def __repr__(self) -> str:
        return f"PointCloud({self.piece.spread.size:,} points)"

    def report_facts(self) -> dict[str, Any]:
        spacing = quantile(self.piece.team, self.arrays["resolution"], self.keys, 0.5)
        is_scaled = (self.fields["scale"] != 1).any()
        unit = "standard deviations" if is_scaled else "in the coordinates' unit"
        if self.fields["lonlat"]:
            spacing, unit = float(np.degrees(spacing)), "degrees"
        facts = {"name": repr(self), **self.piece.facts()}
        return facts | {"dimension": self.fields["dim"], "resolution": spacing, "unit": unit}


def _sortable(points: np.ndarray) -> np.ndarray:
    """Bytes that sort as the first coordinates do, one after another."""
    bits = np.ascontiguousarray(points[:, :3] + 0.0).view(np.int64)
    bits = np.column_stack(
        [bits ^ ((bits >> 63) | np.int64(-(2**63))), hash_rows(points, 0).view(np.int64)]
    )
    return bits.astype(">i8").view(f"S{8 * bits.shape[1]}")[:, 0]


def _standard(team: RankTeam, points: np.ndarray, standardize: bool) -> list[np.ndarray]:
    """The centre and the scale of each column."""
    count = max(total(team, len(points)), 1)
    centre = team.sum(points.sum(axis=0)) / count
    spread = np.sqrt(team.sum(np.square(points - centre).sum(axis=0)) / count)
    is_flat = spread <= 1e-13 * abs(centre)
    return [centre, np.where(is_flat, 1.0, spread) if standardize else np.ones_like(spread)]


def _nodes(team: RankTeam, rows: np.ndarray, standardize: bool) -> tuple[Spread, Any, np.ndarray]:
    """The distinct points, of which each rank gets a box; and each row's node."""
    route = Route(team, bisected(team, rows / _standard(team, rows, standardize)[1]))
    rows = route.send(rows)
    _, first, node = np.unique(hash_rows(rows, 0), return_index=True, return_inverse=True)
    tree = Search(rows[first]).tree if len(first) else None
    order = tree.indices if tree else np.arange(len(first))  # neighbours lie near in memory
    spread = Spread.of(team, len(first))
    return spread, rows[first[order]], route.back(spread.start + np.argsort(order)[node])


def _dimension(spread: Spread, points: np.ndarray, members: np.ndarray) -> int:
    """The ranks' estimates, in the median over the nodes."""
    some = members[:: 1 + len(members) // _PROBES]
    nodes, places = np.unique(some, return_inverse=True)
    near = spread.fetcher(nodes)(points)
    # The estimate takes one row in so many, as if each point had one.
    places = np.repeat(places.reshape(some.shape), 1 + len(near) // _PROBES, axis=0)
    dims = np.array(spread.team.gather(Surroundings.dimension(near, places) if len(some) else 1))
    order = np.argsort(dims)
    return int(
        dims[order[np.searchsorted(np.diff(spread.starts)[order].cumsum(), spread.size / 2)]]
    )


def _surroundings(
    spread: Spread, points: np.ndarray, neighbours: np.ndarray, lengths: np.ndarray, rings: int
) -> tuple[Surroundings, np.ndarray]:
    """With the numbers of its nodes."""
    rows, columns = np.nonzero(~spread.owns(neighbours))
    outer = neighbours[rows, columns]
    # A node has a weight with those that have it for a neighbour, too.
    new = distinct(np.r_[outer, spread.route(outer)[0].send(spread.own[rows])])
    known, parts = new[:0], [(points, neighbours, lengths)]
    for _ in range(rings):
        fetch, known = spread.fetcher(new), np.r_[known, new]
        parts.append((fetch(points), fetch(neighbours), fetch(lengths)))
        new = distinct(parts[-1][1])
        new = new[~spread.owns(new) & ~np.isin(new, known)]
    points, neighbours, lengths = map(np.concatenate, zip(*parts, strict=True))
    rows, columns = np.nonzero(~spread.owns(neighbours))
    order, outer = np.argsort(known), neighbours[rows, columns]
    places = np.searchsorted(known[order], outer)
    is_known = np.r_[known[order], -1][places] == outer
    neighbours -= spread.start
    # The last ring's weights are never used, so it may take itself for the nodes beyond.
    neighbours[rows, columns] = np.where(is_known, spread.count + np.r_[order, 0][places], rows)
    fetch, summed = spread.fetcher(known), partial(total, spread.team)
    found = Surroundings(
        spread.count, points, neighbours, lengths, summed, lambda own: np.r_[own, fetch(own)]
    )
    return found, np.r_[spread.own, known]


def _own_rows(spread: Spread, laplacian: Laplacian, numbers: np.ndarray) -> tuple[Piece, Any]:
    rows = -laplacian.stiffness[: spread.count]
    rows.data[rows.data < 0] = 0.0  # the diagonal
    rows.eliminate_zeros()
    rows = csr(rows.data, numbers[rows.indices], rows.indptr, (spread.count, spread.size))
    return Piece.of_rows(spread, rows), laplacian.mass[: spread.count]
