"""A cloud inside a region: what `PointCloud` makes of `region=`.

Its one geometry is the filled one, cut to the region. So the field, the gaps and the modes all go
round a peninsula.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.engines import Pencil
from graphfh.inputs import as_coordinates, names_of
from graphfh.spaces.cloud.landmarks import Sample
from graphfh.spaces.cloud.node_choice import choose_nodes, sample_of
from graphfh.spaces.cloud.sizes import check_counts, require_room
from graphfh.spaces.coordinates import lonlat_to_xyz, xyz_to_lonlat
from graphfh.spaces.differences import Field, partials
from graphfh.spaces.filled import FilledSpan, Region, Triangulation, cut_to
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.node_spans import NodeSpan
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import FILLED, Geometry
from graphfh.spaces.stretch import Axes

# The columns of a located point, after its coordinates.
_CORNERS, _SHARES, _ASIDE = slice(-7, -4), slice(-4, -1), -1


class RegionCloud(NodalSpace):
    """The cloud's points are the first nodes. Others fill the region and line its outline."""

    dim = 2
    _geometry = Geometry(FILLED)
    _DEFINING = ("_region", "_mesh", "_inputs", "_site_radius", "_on_landmarks")
    _DERIVED = ("_laplacian", "_names", "can_move", "_notes")
    can_move = False
    _region: Region
    _mesh: Triangulation
    _inputs: np.ndarray  # the nodes, in the plane or on the unit sphere
    _site_radius: float
    _on_landmarks: bool
    _notes: list[str]

    def __init__(
        self,
        X: Any,
        region: Any,
        *,
        lonlat: bool = False,
        landmarks: int | None = None,
        random_state: int = 0,
        **others: Any,
    ) -> None:
        for name, value in others.items():
            if name == "metric" and value == "euclidean":
                continue
            if value is not None and value is not False:
                raise InputError(f"a region is the cloud's geometry: leave out {name}")
        check_counts(None, landmarks)
        region = Region.united(region, lonlat)
        sample = sample_of(X, lonlat, "euclidean", landmarks, random_state)
        if sample.points is None or sample.points.shape[1] != 2 + lonlat:
            raise InputError("a region needs points of two coordinates")
        given = xyz_to_lonlat(sample.points) if lonlat else sample.points
        region.require_near(given, "the region")
        is_inside = region.contains(given)
        require_room(len(given), landmarks, None)
        note = f"points outside the region, which are joined to it: {(~is_inside).sum():,}"
        self.__dict__.update(_region=region, _names=names_of(X, lonlat))
        self.__dict__["_rows"] = None if isinstance(X, Sample) else X
        self.__dict__.update(self._nodes(sample, landmarks), _notes=[note] * (not is_inside.all()))
        self.__dict__["can_move"] = self._on_landmarks and landmarks is None

    def _nodes(self, sample: Sample, count: int | None) -> dict[str, Any]:
        lonlat = self._region.lonlat
        sites, radius, are_landmarks = choose_nodes(sample, np.ones(2 + lonlat), lonlat, count)
        mesh, nodes = cut_to(self._region, sites)
        return dict(_mesh=mesh, _inputs=nodes, _site_radius=radius, _on_landmarks=are_landmarks)

    def __repr__(self) -> str:
        return f"PointCloud({len(self._inputs):,} nodes in a region)"

    def embedded(self, X: Any) -> np.ndarray:
        X = as_coordinates(X, [2], self.column_order)
        return lonlat_to_xyz(X) if self._region.lonlat else X

    def moved(self, sample: Sample, count: int, keeps_rest: bool) -> Self:
        """The region is filled anew, so no old node is needed."""
        kept = {"_names": self._names, "_notes": self._notes}
        return self.from_stored_state(self.stored_state() | kept | self._nodes(sample, count))

    def locate(self, X: Any) -> np.ndarray:
        """Columns: the coordinates, three nodes, their weights, and the distance from them all."""
        xyz = self.embedded(X)
        distance, nearest = self._tree.query(xyz)
        points = self._at_nodes(nearest)
        # Degrees are rounded on their way to the sphere.
        between = np.flatnonzero(distance > max(self._site_radius, 1e-10 * self._region.lonlat))
        places = self._mesh.chart.flat(xyz[between])
        triangle, shares = self._mesh.walk(places, nearest[between])
        aside = np.zeros(len(between))
        if len(lost := np.flatnonzero(shares.min(axis=1) < -1e-9)):  # outside, or behind a shore
            triangle[lost], closest = self._closest(places[lost])
            shares[lost] = self._mesh.shares(triangle[lost], closest)
            aside[lost] = np.linalg.norm(
                self._mesh.chart.lifted(closest) - xyz[between[lost]], axis=1
            )
        shares = shares.clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
        points[between] = np.c_[xyz[between], self._mesh.triangles[triangle], shares, aside]
        return points

    def _at_nodes(self, nodes: np.ndarray) -> np.ndarray:
        rest = np.tile(np.eye(1, 4), (len(nodes), 1))
        return np.column_stack([self._inputs[nodes], nodes, nodes, nodes, rest])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._inputs)

    @cached_property
    def _triangles(self) -> Any:
        shapely = geo_library("shapely", "a region")
        return shapely.STRtree(shapely.polygons(self._mesh.places[self._mesh.triangles]))

    def _closest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To each place, the nearest triangle and the nearest place in that."""
        shapely = geo_library("shapely", "a region")
        triangle = self._triangles.nearest(points := shapely.points(places))
        ways = shapely.shortest_line(self._triangles.geometries[triangle], points)
        return triangle, shapely.get_coordinates(ways)[::2]

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points[:, : _CORNERS.start]

    def _node_inputs(self) -> np.ndarray:
        return xyz_to_lonlat(self._inputs) if self._region.lonlat else self._inputs

    @cached_property
    def node_span(self) -> "RegionNodes":
        return RegionNodes(self)

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        return self._mesh.extension(*_corners(points))

    def _blend(self, points: np.ndarray, count: int) -> sparse.csr_array:
        return self._mesh.linear(*_corners(points))

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        corners, shares = _corners(points)
        return corners[np.arange(len(points)), shares.argmax(axis=1)]

    def _off_node(self, points: np.ndarray) -> np.ndarray:
        offsets = self.coordinates(points) - self._inputs[self._nearest(points)]
        return np.sqrt(np.vecdot(offsets, offsets))

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._inputs[a] - self._inputs[b], axis=1)

    def _gap(self, points: np.ndarray, blend: sparse.csr_array) -> np.ndarray:
        return self._off_node(points) / np.sqrt(blend @ self._laplacian.mass)

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        """It is 0 all over the triangles, and 1 at a tenth of their extent beyond."""
        return points[:, _ASIDE] / (0.1 * np.sqrt(self._laplacian.mass.sum()))

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        steps = 1e-6 * np.ptp(self._region.box, axis=1).max()
        return partials(lambda moved: field(self.locate(moved)), as_coordinates(X), steps)

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        return Laplacian(self._mesh.stiffness(np.eye(2)), self._mesh.areas)

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        return (self._geometry,)

    @property
    def can_fill(self) -> bool:
        return True

    def under(self, geometry: Geometry | None) -> Self:
        return self

    def nodes_under(self, geometry: Geometry | None, is_final: bool = True) -> NodeSpan:
        if geometry is None:
            return self.node_span
        if geometry.stretch and geometry.stretch.scales:
            self._refuse()
        if (last := self._shared.get("last filled")) is None or last.geometry != geometry:
            last = self._shared["last filled"] = RegionSpan(self, self._mesh, geometry)
        return last

    @cached_property
    def axes(self) -> Axes:
        if self._region.lonlat:
            return Axes.on_globe(self._inputs, self._inputs, moves_extension=False)
        return Axes(self._inputs, np.eye(2), moves_extension=False)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "in a region, laplacian is filled, then any of +stretch(RATIO,AZIMUTH), +trend, +sites "
            "and +components: leave out the region for any other"
        )

    kernel_modes = usual_distance = stretched_geometries = _refuse

    @property
    def point_forms(self) -> tuple[str, ...]:
        return ("lonlat",) if self._region.lonlat else ("coordinates",)

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray:
        return self._region.box.copy()

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        return self._region.contains(X)

    def laid_on(self, page: Any) -> Any:
        given = xyz_to_lonlat if self._region.lonlat else np.asarray
        return page.region(self._region, lambda points: given(self.coordinates(points)))

    def report_facts(self) -> dict[str, Any]:
        facts = {"dimension": 2, "region": True, "on_landmarks": self._on_landmarks}
        return super().report_facts() | facts | {"notes": list(self._notes)}


@dataclass(frozen=True, eq=False, repr=False)
class RegionNodes(NodeSpan):
    """One function a node, under the plain Laplacian."""

    @cached_property
    def points(self) -> np.ndarray:
        return self.space._at_nodes(np.arange(len(self)))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self.space.coordinates(points)


@dataclass(frozen=True, eq=False, repr=False)
class RegionSpan(FilledSpan):
    """All its nodes are the space's own, and they may fall into separate parts."""

    @cached_property
    def pencil(self) -> Pencil:
        return replace(super().pencil, components=self.space._laplacian.components)

    @cached_property
    def points(self) -> np.ndarray:
        return self.space.node_span.points

    def _corners(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _corners(points)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self.space.coordinates(points)

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        return self.space.remoteness(points)

    def blind(self, load: Any) -> Any:
        return self.space.node_span.blind(load)


def _corners(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points[:, _CORNERS].astype(np.intp), points[:, _SHARES]
