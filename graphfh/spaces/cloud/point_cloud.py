"""A manifold known only through points on it."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from graphfh.errors import InputError
from graphfh.inputs import as_coordinates, lonlat_order, names_of
from graphfh.machine import slices
from graphfh.spaces.cloud.ambient import AmbientBasis, choose_centres, usual_distance
from graphfh.spaces.cloud.extension import COMPILED_ROWS, CloudSpan
from graphfh.spaces.cloud.landmarks import ALL_POINTS, DEFAULT_LANDMARKS, Sample, spread_out
from graphfh.spaces.cloud.laplacians import manifold_laplacian, neighbour_laplacian, typical_radius
from graphfh.spaces.cloud.neighbours import Search, across_strands, distances, intrinsic_dimension
from graphfh.spaces.cloud.patches import KRIGING, Kriging, Patches
from graphfh.spaces.cloud.rings import thin_rings
from graphfh.spaces.cloud.sites import merge_sites
from graphfh.spaces.cloud.sizes import require_room
from graphfh.spaces.cloud.strands import Strands, find_strands
from graphfh.spaces.coordinates import lonlat_box, lonlat_to_xyz, xyz_to_lonlat
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.nodes import NodalSpace
from graphfh.spaces.space import Geometry
from graphfh.spaces.stretch import Axes, Stretch

# Nodes in a neighbourhood, its own included: enough to hold every Voronoi neighbour on a surface.
_NEIGHBOURHOOD = 24
# Nodes in a patch of the extension. These screen off the rest: kriging on all gains under 1 %.
_PATCH = 32
# Landmarks are evenly spaced, and their values are fitted through the patches, so fewer serve.
_LANDMARK_PATCH = 12
# The density is averaged over this many cells.
_DENSITY_NODES = 16
# The share of the volume that an open cloud is taken to have beyond its rim.
_BEYOND_RIM = 0.1
# Above this dimension no sample is dense enough to estimate volumes.
_VOLUME_DIMENSIONS = 4
# Nothing is known beyond this many neighbourhood radii from the nearest node.
_REACH = 1.5
# Columns whose spreads differ by more than this are probably in different units.
_SCALE_RATIO = 100.0
# Further out than this many cloud widths, distances to the nodes no longer differ in floats.
_HORIZON = 1e6


class PointCloud(NodalSpace):
    """The manifold that a set of points lies on. Its points are coordinates, new ones too.

    Parameters
    ----------
    X : array of shape (rows, columns)
        Labelled or not. Copies of a point are one node, and so are near copies.
    lonlat : bool
        The columns are longitude and latitude in degrees, to be placed on the unit sphere.
    standardize : bool
        Divide each column by its standard deviation first.
    n_neighbors : int, optional
        The neighbours that the Laplacian is built from. By default 23, and an automatic fit
        also tries plain graphs with fewer.
    landmarks : int, optional
        The most nodes. By default all points up to 50,000, and 20,000 for larger clouds.
    laplacian : (stiffness, mass), optional
        Your own Laplacian on the rows of `X`; the extension to new points stays ours.
    random_state : int
        Seeds the choice of landmarks.

    Attributes
    ----------
    dim : int
        The estimated intrinsic dimension.

    Examples
    --------
    >>> t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    >>> circle = PointCloud(np.column_stack([np.cos(t), np.sin(t)]))
    >>> circle.dim, circle.basis(n_modes=5).eigenvalues.round(2)
    (1, array([0., 1., 1., 4., 4.]))
    """

    _DEFINING: ClassVar[tuple[str, ...]] = (
        "lonlat",
        "dim",
        "_centre",
        "_scale",
        "_inputs",
        "_neighbours",
        "_members",
    )
    _DEFINING += ("_given", "_is_tunable", "_on_landmarks", "_geometry", "_site_radius", "_strands")
    _DERIVED: ClassVar[tuple[str, ...]] = (
        "_laplacian",
        "_kriging",
        "_spacing",
        "_reach",
        "_horizon",
        "_names",
    )
    _DERIVED += ("_all_points", "_own_metric")
    lonlat: bool
    _centre: np.ndarray
    _scale: np.ndarray
    _inputs: np.ndarray  # the nodes, before centring and scaling
    _neighbours: np.ndarray
    _members: np.ndarray  # of each patch
    _given: Laplacian | None
    _is_tunable: bool
    _on_landmarks: bool
    _site_radius: float  # a point so near a node is that node
    _strands: Strands | None
    _all_points: np.ndarray | None = None  # of a surface on the default landmarks, if they are few

    def __init__(
        self,
        X: Any,
        *,
        lonlat: bool = False,
        standardize: bool = False,
        n_neighbors: int | None = None,
        landmarks: int | None = None,
        laplacian: Any = None,
        random_state: int = 0,
    ) -> None:
        for name, count in [("n_neighbors", n_neighbors), ("landmarks", landmarks)]:
            if count is not None and not (isinstance(count, int | np.integer) and count >= 2):
                raise InputError(f"{name} must be a whole number ≥ 2, not {count!r}")
        if lonlat and standardize:
            raise InputError("longitude and latitude lie on the sphere: do not standardize them")
        self.__dict__["_names"], given = names_of(X, lonlat), None
        if laplacian is not None:
            nodes, given = _merge_copies(embed(X, lonlat), Laplacian.of_pair(laplacian))
            sample = Sample(len(nodes), random_state, nodes)
        elif isinstance(X, Sample):
            sample = X
        else:
            points, sample = embed(X, lonlat), Sample.for_landmarks(landmarks, random_state)
            for rows in slices(len(points), 2**18):
                sample = sample.including(points[rows])
        if sample.points is None or not sample.points.size:
            raise InputError("a point cloud needs at least one point and one column")
        nodes = sample.points
        require_room(len(nodes), landmarks, n_neighbors)
        spread = nodes.std(axis=0)
        scale = np.where(spread > 0, spread, 1.0) if standardize else np.ones_like(spread)
        site_radius = 0.0
        if given is None:
            nodes, site_radius = merge_sites(thin_rings(nodes) if lonlat else nodes, scale)
        # A sample of many rows that has shrunk to a few sites has met them all.
        is_whole = sample.complete or (
            site_radius > 0 and len(nodes) <= (landmarks or DEFAULT_LANDMARKS)
        )
        on_landmarks = given is None and (not is_whole or len(nodes) > (landmarks or ALL_POINTS))
        if on_landmarks:
            nodes = nodes[spread_out(nodes / scale, landmarks or DEFAULT_LANDMARKS)]
        elif given is None:
            nodes = nodes[np.lexsort(nodes.T[::-1])]
        self.__dict__.update(
            lonlat=lonlat,
            _centre=np.median(nodes, axis=0),
            _scale=scale,
            _inputs=nodes,
            _given=given,
            _is_tunable=given is None and n_neighbors is None,
            _on_landmarks=on_landmarks,
            _site_radius=site_radius,
            _strands=None,
        )
        self.__dict__.update(self._find_neighbours(n_neighbors))
        self.__dict__["_geometry"] = self.geometries[0]
        is_default = on_landmarks and landmarks is None and self._is_tunable
        if is_default and sample.complete and self.dim <= 2:
            self.__dict__["_all_points"] = sample.points

    @property
    def can_refine(self) -> bool:
        return self._all_points is not None

    def refined(self) -> Self:
        if (points := self._all_points) is None:
            return self
        other = type(self)(
            Sample(len(points), 0, points),
            lonlat=self.lonlat,
            standardize=bool((self._scale != 1).any()),
            landmarks=len(points),
        )
        other.__dict__["_names"] = self._names
        return other

    def _find_neighbours(self, n_neighbors: int | None, least_dim: int = 0) -> dict[str, Any]:
        """`least_dim` is given for nodes that have been stretched already."""
        nodes = self._search.points
        k = min(len(nodes), _NEIGHBOURHOOD if n_neighbors is None else n_neighbors + 1)
        patch = min(len(nodes), _LANDMARK_PATCH if self._on_landmarks else _PATCH)
        neighbours = self._search.query(nodes, max(k, patch))
        # A search by matrix products may rank a very near neighbour before the node itself.
        itself = np.arange(len(nodes))[:, None]
        neighbours = np.where(neighbours == itself, neighbours[:, :1], neighbours)
        neighbours[:, :1] = itself
        room = 2 if self.lonlat else np.count_nonzero(np.ptp(nodes, axis=0))
        dim = min(intrinsic_dimension(nodes, neighbours), max(int(room), 1))
        dim = max(dim, least_dim)
        joined = across_strands(nodes, neighbours) if dim == 1 and room > 1 else None
        can_stretch = room > 1 and not (self.lonlat or self._given or least_dim)
        if can_stretch and (strands := find_strands(nodes, neighbours, dim, joined is not None)):
            self.__dict__["_strands"] = strands
            del self.__dict__["_search"]
            return self._find_neighbours(n_neighbors, strands.dim)
        if joined is not None:
            neighbours, dim = joined, 2
            k = patch = joined.shape[1]
        neighbours = neighbours.astype(np.int32)
        return {
            "_neighbours": neighbours[:, :k].copy(),
            "_members": neighbours[:, :patch].copy(),
            "dim": dim,
        }

    def __repr__(self) -> str:
        kind = "landmarks" if self._on_landmarks else "points"
        return f"PointCloud({len(self._inputs):,} {kind})"

    @cached_property
    def _search(self) -> Search:
        return Search(self._stretched((self._inputs - self._centre) / self._scale))

    def _stretched(self, xyz: np.ndarray, power: int = 1) -> np.ndarray:
        return self._strands.scaled(xyz, self._strands.stretch**power) if self._strands else xyz

    @cached_property
    def _lengths(self) -> np.ndarray:
        lengths = distances(self._search.points, self._neighbours)
        return np.maximum(lengths, 1e-9 * lengths[:, -1:]) if lengths.any() else lengths + 1

    @cached_property
    def _kriging(self) -> Kriging:
        return KRIGING[self._geometry.extension]

    @cached_property
    def _own_metric(self) -> np.ndarray | None:
        return self._metric(self._geometry.stretch)

    def _in_own_metric(self, xyz: np.ndarray) -> np.ndarray:
        return xyz if self._own_metric is None else xyz @ self._own_metric

    @cached_property
    def _patch_search(self) -> Search:
        """Sums on landmarks are formed through the extension, before any stretch is known."""
        if self._on_landmarks or self._own_metric is None:
            return self._search
        return Search(self._in_own_metric(self._search.points))

    @property
    def _patches(self) -> Patches:
        search, members = self._patch_search, self._members
        stretch = None if search is self._search else self._geometry.stretch
        if (key := (self._kriging, stretch)) not in self._shared:
            members = search.query(search.points, members.shape[1]) if stretch else members
            self._shared[key] = Patches(search.points, members.astype(np.int32), self._kriging)
        return self._shared[key]

    def _for_patches(self, points: np.ndarray) -> np.ndarray:
        """The points in the extension's metric, with their nearest nodes in it."""
        if (search := self._patch_search) is self._search:
            return points
        xyz, at_node = self._in_own_metric(points[:, :-1]), self._distance(points) == 0
        xyz[at_node] = search.points[self._nearest(points[at_node])]
        return np.column_stack([xyz, search.query(xyz, 1)])

    def extensions_of(self, geometry: Geometry) -> tuple[Geometry, ...]:
        return tuple(replace(geometry, extension=name) for name in KRIGING)

    def from_other_nodes(self, left_out: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        """What each extension makes of the other nodes' values, at some that are taken out."""
        rest = np.ones(len(values), dtype=bool)
        rest[left_out] = False
        search, xyz = Search(self._patches.nodes[rest]), self._patches.nodes[left_out]
        cells = search.query(xyz, 1)[:, 0]
        members = np.zeros((len(search.points), min(_LANDMARK_PATCH * 2, len(search.points))), int)
        members[cells] = search.query(search.points[cells], members.shape[1])
        return [
            Patches(search.points, members, kriging).matrix(xyz, cells) @ values[rest]
            for kriging in KRIGING.values()
        ]

    @cached_property
    def node_span(self) -> CloudSpan:
        return CloudSpan(self)

    @cached_property
    def axes(self) -> Axes | None:
        if not self._is_tunable or len(self._inputs) == 1:
            return None
        nodes, moves_extension = self._search.points, not self._on_landmarks
        if self.lonlat:
            return Axes.on_globe(nodes, self._inputs, moves_extension)
        return Axes(nodes, self._stretched(np.diag(1 / self._scale)), moves_extension)

    def _metric(self, stretch: Stretch | None) -> np.ndarray | None:
        return self.axes.matrix(stretch) if stretch and self.axes else None

    def _in_metric(self, stretch: Stretch | None) -> "PointCloud":
        """The same nodes after a stretch, with the neighbours that they then have."""
        if stretch is None:
            return self
        if stretch not in self._shared:
            nodes = self._search.points @ self._metric(stretch)
            other = self._shared[stretch] = self.from_stored_state(self.stored_state())
            other.__dict__.update(_search=Search(nodes), _strands=None)
            other.__dict__.update(other._find_neighbours(None, least_dim=min(self.dim, 2)))
        return self._shared[stretch]

    def stretched_geometries(self, stretch: Stretch) -> tuple[Geometry, ...]:
        return tuple(replace(each, stretch=stretch) for each in self._in_metric(stretch).geometries)

    def usual_distance(self, stretch: Stretch | None) -> float:
        nodes, metric = self._search.points, self._metric(stretch)
        return usual_distance(nodes if metric is None else nodes @ metric)

    def kernel_modes(
        self, shape: str, width: float, stretch: Stretch | None = None, sites: tuple[int, ...] = ()
    ) -> AmbientBasis:
        if (key := (shape, width, stretch, sites)) not in self._shared:
            nodes, metric = self._search.points, self._metric(stretch)
            if not sites and ("centres", stretch) not in self._shared:
                spread = choose_centres(nodes if metric is None else nodes @ metric)
                self._shared["centres", stretch] = spread
            centres = np.array(sites) if sites else self._shared["centres", stretch]
            width *= self.usual_distance(stretch)
            self._shared[key] = AmbientBasis.of(self, centres, width, shape, metric)
        return self._shared[key]

    def locate(self, X: Any) -> np.ndarray:
        """Columns: the centred coordinates, then the nearest node."""
        X = as_coordinates(X, [2 if self.lonlat else self._inputs.shape[1]], self.column_order)
        given = embed(X, self.lonlat)
        points = np.empty((len(given), given.shape[1] + 1))
        xyz = np.clip((given - self._centre) / self._scale, -self._horizon, self._horizon)
        xyz = self._stretched(xyz)
        points[:, :-1], points[:, -1] = xyz, self._find_nearest(xyz)
        if self._site_radius:
            apart = np.linalg.norm(self._stretched(self._offsets(points), -1), axis=1)
            rows = np.flatnonzero(apart <= self._site_radius)
            points[rows, :-1] = self._search.points[self._nearest(points[rows])]
        return points

    @cached_property
    def _horizon(self) -> float:
        return _HORIZON * (abs(self._search.points).max() or 1.0)

    def _find_nearest(self, xyz: np.ndarray) -> np.ndarray:
        if len(xyz) < max(COMPILED_ROWS, len(self._inputs)):
            return self._search.query(xyz, 1)[:, 0]
        if "walk" not in self._shared:
            from graphfh.spaces.cloud.walk import Walk

            self._shared["walk"] = Walk(self._search)
        return self._shared["walk"].nearest(xyz)

    def _node_inputs(self) -> np.ndarray:
        return xyz_to_lonlat(self._inputs) if self.lonlat else self._inputs

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        if self.lonlat:
            return lonlat_box(self._inputs)
        return np.column_stack([self._inputs.min(axis=0), self._inputs.max(axis=0)])

    @property
    def point_forms(self) -> tuple[str, ...]:
        return ("lonlat",) if self.lonlat else ("coordinates",)

    def laid_on(self, page: Any) -> Any:
        nodes = self._search.points
        points = np.column_stack([nodes, np.arange(len(nodes))])
        if page.rows is not None:
            points = np.vstack([points, page.rows[self._gap(page.rows) > 1e-6]])

        def given(points: np.ndarray) -> np.ndarray:
            return self._stretched(points[:, :-1], -1) * self._scale + self._centre

        if self.lonlat:
            return page.map(points, lambda points: xyz_to_lonlat(given(points)))
        # Principal axes are taken in the units that the geometry uses.
        return page.dots(points, given if nodes.shape[1] <= 2 else lambda points: points[:, :-1])

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        return points[:, -1].astype(np.intp)

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        points = self._for_patches(points)
        return self._patches.matrix(points[:, :-1], self._nearest(points))

    def _offsets(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1] - self._search.points.take(self._nearest(points), axis=0)

    def _distance(self, points: np.ndarray) -> np.ndarray:
        offsets = self._offsets(points)
        return np.sqrt(np.einsum("nd,nd->n", offsets, offsets))

    @cached_property
    def _spacing(self) -> np.ndarray:
        """The usual distance from a node to its nearest, around each node."""
        if len(self._inputs) == 1:
            return np.full(1, 1e-9 * (abs(self._inputs).max() or 1.0))
        return np.median(self._lengths[self._neighbours[:, :8], 1], axis=1)

    @cached_property
    def _reach(self) -> np.ndarray:
        if len(self._inputs) == 1:
            return self._spacing
        radius = typical_radius(self._neighbours, self._lengths)
        # A hole in a dense part is no worse than the space between the sparse parts' points.
        return _REACH * np.maximum(radius, np.quantile(radius, 0.9))

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        nodes, strands = self._search.points, self._strands
        nodes = strands.scaled(nodes, strands.squeeze) if strands else nodes
        blocks = slices(len(a), 2**20 // nodes.shape[1]) or [slice(0)]
        return np.concatenate([np.linalg.norm(nodes[a[s]] - nodes[b[s]], axis=1) for s in blocks])

    def _off_node(self, points: np.ndarray) -> np.ndarray:
        if self._strands:
            return self._strands.off_strand(self._offsets(points), self._strands.squeeze)
        return self._distance(points)

    def _gap(self, points: np.ndarray) -> np.ndarray:
        return self._distance(points) / self._spacing[self._nearest(points)]

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self._stretched(points[:, :-1], -1)

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        return self._distance(points) / self._reach[self._nearest(points)]

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        if self._given is not None:
            return (Geometry("given"),)
        k = self._neighbours.shape[1] - 1
        volume = (Geometry("volume"),) * (self.dim <= _VOLUME_DIMENSIONS)
        if not self._is_tunable or k < 10:
            return volume or (Geometry("knn", k),)
        if self.dim > 2:
            return (*volume, *(Geometry("knn", count) for count in (10, 5, k)))
        opened = (Geometry("open"),) * bool(self._manifold[1].any())
        return (*volume, *opened, Geometry("density"), Geometry("knn", 10))

    @property
    def _manifold(self) -> tuple[Laplacian, np.ndarray]:
        if "manifold" not in self._shared:
            geometry = (self._search.points, self._neighbours, self._lengths, self.dim)
            self._shared["manifold"] = manifold_laplacian(*geometry)
        return self._shared["manifold"]

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        if self._given is not None:
            return self._given
        if geometry.stretch:
            own = self._in_metric(geometry.stretch)
            return own._build_laplacian(replace(geometry, stretch=None))
        if len(self._inputs) == 1:
            return Laplacian(sparse.csr_array((1, 1)), np.ones(1))
        if geometry.neighbours:
            columns = geometry.neighbours + 1
            return neighbour_laplacian(self._neighbours[:, :columns], self._lengths[:, :columns])
        volume, rim = self._manifold
        if geometry.laplacian == "volume":
            return volume
        if geometry.laplacian == "open":
            # Modes are flat across a boundary. Mass on the rim, as if there were none, frees them.
            beyond = _BEYOND_RIM * volume.mass.sum() * rim / rim.sum()
            return Laplacian(volume.stiffness, volume.mass + beyond)
        # The same cells, stretched until the points are evenly dense: detail where the data is.
        around = volume.mass[self._neighbours[:, :_DENSITY_NODES]].mean(axis=1)
        return Laplacian(volume.stiffness, volume.mass / around)

    def report_facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"dimension": self.dim, "notes": [], "warnings": []}
        if Geometry("volume") in self.geometries:
            facts["volume"] = float(self.under(Geometry("volume"))._laplacian.mass.sum())
        facts["resolution"] = float(np.median(self._spacing))
        is_scaled = (self._scale != 1).any()
        facts["unit"] = "standard deviations" if is_scaled else "in the coordinates' unit"
        facts["on_landmarks"] = self._on_landmarks
        if self.lonlat:
            facts.update(resolution=float(np.degrees(facts["resolution"])), unit="degrees")
            facts["notes"].append("longitude and latitude were placed on the unit sphere")
        if self._site_radius:
            radius = np.degrees(self._site_radius) if self.lonlat else self._site_radius
            facts["notes"].append(
                f"points far closer together than the rest were taken as one site: those within "
                f"{radius:.2g} ({facts['unit']}) of a node"
            )
        if self._strands:
            facts["notes"].append(self._strands.note())
        spread = self._search.points.std(axis=0)
        varying = np.flatnonzero(spread > 1e-9 * spread.max())
        if not (self.lonlat or self._strands) and len(varying):
            wide, usual = spread.argmax(), np.sort(spread[varying])[(len(varying) - 1) // 2]
            if spread[wide] > _SCALE_RATIO * usual:
                facts["warnings"].append(
                    f"coordinate {wide + 1} spreads {spread[wide] / usual:,.0f} times as far as "
                    "others, which therefore hardly count: if their units differ, use "
                    "--standardize or PointCloud(X, standardize=True)"
                )
        return super().report_facts() | facts


def embed(X: Any, lonlat: bool) -> np.ndarray:
    """The user's coordinates as points of a Euclidean space."""
    if lonlat:
        return lonlat_to_xyz(as_coordinates(X, (2,), lonlat_order))
    return as_coordinates(X)


def _merge_copies(points: np.ndarray, given: Laplacian) -> tuple[np.ndarray, Laplacian]:
    """The distinct points, and a user's Laplacian summed over each one's copies."""
    if len(given.mass) != len(points):
        raise InputError(f"laplacian has {len(given.mass)} rows, but X has {len(points)}")
    _, first, same = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    keep, node = np.unique(first[same.ravel()], return_inverse=True)
    merge = sparse.csr_array((np.ones(len(node)), (node, np.arange(len(node)))))
    stiffness = sparse.csr_array(merge @ given.stiffness @ merge.T)
    return points[keep], Laplacian(stiffness, merge @ given.mass)
