"""A manifold known only through points on it."""

from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from graphfh.base.errors import InputError
from graphfh.base.indices import shuffled
from graphfh.base.machine import require_memory, slices
from graphfh.inputs import as_coordinates, names_of
from graphfh.spaces.cloud.ambient import AmbientBasis, choose_centres, usual_distance
from graphfh.spaces.cloud.distance_cloud import DistanceCloud
from graphfh.spaces.cloud.extension import COMPILED_ROWS, CloudSpan
from graphfh.spaces.cloud.facts import unit_advice, with_coordinate_facts
from graphfh.spaces.cloud.landmarks import Sample
from graphfh.spaces.cloud.laplacians import manifold_laplacian
from graphfh.spaces.cloud.metrics import check_metric, directions, per_entry
from graphfh.spaces.cloud.neighbour_space import NeighbourSpace, above_zero, shepard
from graphfh.spaces.cloud.neighbourhoods import LANDMARK_PATCH, find_neighbourhoods
from graphfh.spaces.cloud.neighbours import Search, distances
from graphfh.spaces.cloud.node_choice import Nodes, choose_nodes, embed, merge_copies, sample_of
from graphfh.spaces.cloud.patches import KRIGING, Kriging, Patches
from graphfh.spaces.cloud.region_cloud import RegionCloud
from graphfh.spaces.cloud.sizes import check_counts, require_room
from graphfh.spaces.cloud.strands import Strands
from graphfh.spaces.cloud.tangents import tangent_gradient
from graphfh.spaces.coordinates import lonlat_box, lonlat_to_xyz, per_degree, xyz_to_lonlat
from graphfh.spaces.differences import Field
from graphfh.spaces.filled import Chart, FilledSpan, Triangulation
from graphfh.spaces.laplacian import Laplacian
from graphfh.spaces.node_spans import NodeSpan
from graphfh.spaces.space import Geometry
from graphfh.spaces.stretch import TURNS, Axes, Stretch

# Sparse rows of up to so many columns are made dense, and so get landmarks and kriging.
_DENSE_COLUMNS = 256
# Further out than this many cloud widths, distances to the nodes no longer differ in floats.
_HORIZON = 1e6
# So many points between its labels show a cloud's holes.
_PROBES = 2000
# A landmark stays beside new nodes that are further from it than this share of its spacing.
_ROOM = 0.7


class PointCloud(NeighbourSpace):
    """The manifold that a set of points lies on. Its points are coordinates, new ones too.

    Parameters
    ----------
    X : array or sparse matrix of shape (rows, columns)
        Labelled or not. Copies of a point are one node, and so are near copies.
    metric : 'euclidean', 'cosine', 'correlation' or 'precomputed'
        If precomputed, `X` holds the distances between the points: all of them, or as a sparse
        matrix those to each point's neighbours. A point is then its row of distances to these
        points, or the number of a row of `X`.
    lonlat : bool
        The columns are longitude and latitude in degrees, to be placed on the unit sphere.
    region : polygons, optional
        shapely's, a GeoDataFrame, or anything with `__geo_interface__`, in the coordinates of `X`.
        The field then goes round what lies outside, and predictions cover all that lies inside.
    standardize : bool
        Divide each column by its standard deviation first.
    n_neighbors : int, optional
        The neighbours that the Laplacian is built from. By default 23, and an automatic fit
        also tries plain graphs with fewer.
    landmarks : int, optional
        The most nodes. By default all points up to 50,000. Larger clouds start from 20,000, and
        an automatic fit takes more where they pay.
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
    >>> arcs = np.arccos(np.cos(t - t[:, None]))
    >>> PointCloud(arcs, metric="precomputed").basis(n_modes=5).eigenvalues.round(2)
    array([0., 1., 1., 4., 4.])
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
    _DEFINING += ("metric",)
    _DERIVED: ClassVar[tuple[str, ...]] = (
        "_laplacian",
        "_kriging",
        "_spacing",
        "_reach",
        "_horizon",
        "_names",
    )
    _DERIVED += ("_all_points", "_own_metric", "can_move", "_n_moved")
    lonlat: bool
    metric: str = "euclidean"
    _centre: np.ndarray
    _scale: np.ndarray
    _inputs: np.ndarray  # the nodes, before centring and scaling
    _members: np.ndarray  # of each patch
    _site_radius: float  # a point so near a node is that node
    _strands: Strands | None
    _all_points: np.ndarray | None = None  # of a surface on the default landmarks, if they are few
    can_move = False
    _n_moved: int | None = None  # the first so many nodes are labelled points, if they were moved

    def __init__(
        self,
        X: Any,
        *,
        metric: str = "euclidean",
        lonlat: bool = False,
        region: Any = None,
        standardize: bool = False,
        n_neighbors: int | None = None,
        landmarks: int | None = None,
        laplacian: Any = None,
        random_state: int = 0,
    ) -> None:
        check_counts(n_neighbors, landmarks)
        check_metric(metric, lonlat=lonlat, standardize=standardize)
        X = self.as_dense(X) if sparse.issparse(X) else X
        if lonlat and standardize:
            raise InputError("longitude and latitude lie on the sphere: do not standardize them")
        names, given = names_of(X, lonlat), None
        if laplacian is not None:
            points, given = merge_copies(embed(X, lonlat, metric), Laplacian.of_pair(laplacian))
            sample = Sample(len(points), random_state, points)
        else:
            sample = sample_of(X, lonlat, metric, landmarks, random_state)
        if sample.points is None or not sample.points.size:
            raise InputError("a point cloud needs at least one point and one column")
        require_room(len(sample.points), landmarks, n_neighbors)
        spread = sample.points.std(axis=0)
        scale = np.where(spread > 0, spread, 1.0) if standardize else np.ones_like(spread)
        nodes = Nodes(sample.points) if given else choose_nodes(sample, scale, lonlat, landmarks)
        self.__dict__.update(
            lonlat=lonlat,
            metric=metric,
            _names=names,
            _rows=None if isinstance(X, Sample) else X,
            _centre=np.median(nodes.points, axis=0),
            _scale=scale,
            _inputs=nodes.points,
            _given=given,
            _is_tunable=given is None and n_neighbors is None,
            _on_landmarks=nodes.are_landmarks,
            _site_radius=nodes.site_radius,
            _strands=None,
        )
        self._find_neighbours(self._search, n_neighbors)
        self.__dict__["_geometry"] = self.geometries[0]
        self.__dict__["can_move"] = nodes.are_landmarks and landmarks is None and self._is_tunable
        if self.can_move and sample.complete and self.dim <= 2:
            self.__dict__["_all_points"] = sample.points

    @wraps(__init__, assigned=())  # type: ignore[misc]  # help() shows that signature
    def __new__(cls, X: Any = None, *, metric: str = "euclidean", **options: Any) -> Any:
        if (region := options.pop("region", None)) is not None:
            return RegionCloud(X, region, metric=metric, **options)
        if has_coordinates(X, metric):
            return super().__new__(cls)
        return _from_distances(X, metric, **options)

    def as_dense(self, X: Any) -> np.ndarray:
        require_memory(8.0 * X.shape[0] * X.shape[-1], "X as a dense array", "pass it in blocks")
        return X.toarray()

    @property
    def can_refine(self) -> bool:
        return self._all_points is not None

    def refined(self) -> Self:
        if (points := self._all_points) is None:
            return self
        other = type(self)(
            Sample(len(points), 0, points),
            metric=self.metric,
            lonlat=self.lonlat,
            standardize=bool((self._scale != 1).any()),
            landmarks=len(points),
        )
        other.__dict__["_names"] = self._names
        return other

    def embedded(self, X: Any) -> np.ndarray:
        X = self.as_dense(X) if sparse.issparse(X) else X
        X = as_coordinates(X, [2 if self.lonlat else self._inputs.shape[1]], self.column_order)
        return lonlat_to_xyz(X) if self.lonlat else directions(X, self.metric)

    def moved(self, sample: Sample, count: int, keeps_rest: bool) -> Self:
        points, radius, _ = choose_nodes(sample, self._scale, self.lonlat, count)
        state = {"_n_moved": len(points), "_site_radius": radius, "_names": self._names}
        if keeps_rest:
            new = self._stretched((points - self._centre) / self._scale)
            old = self._search.points
            apart = np.linalg.norm(old - new[Search(new).query(old, 1)[:, 0]], axis=1)
            points = np.vstack([points, self._inputs[apart > _ROOM * self._spacing + radius]])
        state |= {"_inputs": points, "_strands": None}
        other = self.from_stored_state(self.stored_state() | state)
        other._find_neighbours(other._search, None)
        other.__dict__["_geometry"] = other.geometries[0]
        return other

    def _find_neighbours(self, search: Search, n_neighbors: int | None, least_dim: int = 0) -> None:
        can_stretch = not (self.lonlat or self._given or least_dim)
        found = find_neighbourhoods(
            search, n_neighbors, self._on_landmarks, self.lonlat, can_stretch, least_dim
        )
        self.__dict__.update(
            _search=found.search,
            _neighbours=found.neighbours,
            _members=found.members,
            _strands=found.strands,
            dim=found.dim,
        )

    @cached_property
    def _search(self) -> Search:
        return Search(self._stretched((self._inputs - self._centre) / self._scale))

    def _stretched(self, xyz: np.ndarray, power: int = 1) -> np.ndarray:
        return self._strands.scaled(xyz, self._strands.stretch**power) if self._strands else xyz

    @cached_property
    def _lengths(self) -> np.ndarray:
        return above_zero(distances(self._search.points, self._neighbours))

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

    def from_other_nodes(
        self, left_out: np.ndarray, values: np.ndarray, some: slice, extensions: list[str]
    ) -> list[np.ndarray]:
        """What some extensions make of the other nodes' values, at some of those taken out."""
        rest = np.ones(len(values), dtype=bool)
        rest[left_out] = False
        search, xyz = Search(self._patches.nodes[rest]), self._patches.nodes[left_out[some]]
        wanted, cells = np.unique(search.query(xyz, 1)[:, 0], return_inverse=True)
        size = min(LANDMARK_PATCH * 2, len(search.points))
        members = search.query(search.points[wanted], size) + len(wanted)
        # The centres stand first as well, so that only their patches take memory.
        order = np.r_[wanted, : len(search.points)]
        nodes, values = search.points[order], values[rest][order]
        return [
            Patches(nodes, members, KRIGING[name]).matrix(xyz, cells) @ values
            for name in extensions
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
        from_columns = self._stretched(np.diag(1 / self._scale))
        return Axes(nodes, from_columns, moves_extension, on_strands=self._strands is not None)

    @cached_property
    def _chart(self) -> Chart | None:
        if self.lonlat:
            return Chart.of_sphere(self._search.points, -self._centre)
        return Chart.of(self._search.points) if self.dim <= 2 else None

    @property
    def can_fill(self) -> bool:
        return self.axes is not None and self._chart is not None

    def under(self, geometry: Geometry | None) -> Self:
        """The filled geometry adds nodes to a fit, and leaves the cloud as it is."""
        return self if geometry and geometry.is_filled else super().under(geometry)

    def nodes_under(self, geometry: Geometry | None, is_final: bool = True) -> NodeSpan:
        if not (geometry and geometry.is_filled):
            return super().nodes_under(geometry)
        stretch = geometry.stretch or Stretch()
        mesh = self._triangles(stretch if is_final else Stretch(scales=stretch.scales))
        last = self._shared.get("last filled")
        if last is None or last.geometry != geometry or last.mesh is not mesh:
            last = self._shared["last filled"] = FilledSpan(self, mesh, geometry)
        return last

    def _triangles(self, stretch: Stretch) -> Triangulation:
        """They follow a stretch that is marked, unless east and north turn across the chart."""
        assert self._chart and self.axes
        plain = Stretch(scales=stretch.scales)
        is_level = self._chart.pole is None or self.axes.centre is not None
        stretch = stretch if stretch.is_marked and is_level else plain
        if (key := ("triangles", stretch)) not in self._shared:
            chart = (
                replace(self._chart, axes=np.diag(plain.scales)) if plain.scales else self._chart
            )
            turn = expm(np.tensordot(stretch.turn, TURNS, 1))
            self._shared[key] = Triangulation.of(chart, self._search.points, turn)
        return self._shared[key]

    def excerpt(self, sites: np.ndarray) -> Self:
        other = self.from_stored_state(self.stored_state() | {"_inputs": self._inputs[sites]})
        other._find_neighbours(other._search, None, least_dim=self.dim)
        other.__dict__.update(_strands=self._strands, _chart=self._chart)
        return other

    def region_gaps(self, labelled: np.ndarray) -> np.ndarray:
        """At points between two of the sites, if such points stay on the manifold."""
        nodes, chart = self._search.points[labelled], self._chart
        if not chart and self.dim < nodes.shape[1]:
            return np.empty(0)
        ends, rng = nodes[choose_centres(nodes)], np.random.default_rng(0)  # spread evenly
        first, second = ends[shuffled(ends)[rng.integers(len(ends), size=(2, _PROBES))]]
        probes = first + rng.random((_PROBES, 1)) * (second - first)
        probes = chart.lifted(chart.flat(probes)) if chart else probes
        offsets = probes - nodes[Search(nodes).query(probes, 1)[:, 0]]
        return self._as_gaps(offsets)

    def _blend(self, points: np.ndarray, count: int) -> sparse.csr_array:
        near = self._search.query(points[:, :-1], min(count + 1, len(self._inputs)))
        lengths = [
            np.linalg.norm(self._search.points[at] - points[:, :-1], axis=1) for at in near.T
        ]
        return shepard(np.column_stack(lengths), near, len(self._inputs))

    def _metric(self, stretch: Stretch | None) -> np.ndarray | None:
        return self.axes.matrix(stretch) if stretch and self.axes else None

    def _in_metric(self, stretch: Stretch | None) -> "PointCloud":
        """The same nodes after a stretch, with the neighbours that they then have."""
        if stretch is None:
            return self
        if stretch not in self._shared:
            nodes = self._search.points @ self._metric(stretch)
            other = self._shared[stretch] = self.from_stored_state(self.stored_state())
            other._find_neighbours(Search(nodes), None, least_dim=min(self.dim, 2))
        return self._shared[stretch]

    def stretched_geometries(self, stretch: Stretch) -> tuple[Geometry, ...]:
        return tuple(replace(each, stretch=stretch) for each in self._in_metric(stretch).geometries)

    def usual_distance(self, stretch: Stretch | None) -> float:
        nodes, metric = self._search.points[: self._n_moved], self._metric(stretch)
        return usual_distance(nodes if metric is None else nodes @ metric)

    def kernel_modes(
        self, shape: str, width: float, stretch: Stretch | None = None, sites: tuple[int, ...] = ()
    ) -> AmbientBasis:
        if (key := (shape, width, stretch, sites)) not in self._shared:
            nodes, metric = self._search.points[: self._n_moved], self._metric(stretch)
            if not sites and ("centres", stretch) not in self._shared:
                spread = choose_centres(nodes if metric is None else nodes @ metric)
                self._shared["centres", stretch] = spread
            centres = np.array(sites) if sites else self._shared["centres", stretch]
            width *= self.usual_distance(stretch)
            self._shared[key] = AmbientBasis.of(self, centres, width, shape, metric)
        return self._shared[key]

    def locate(self, X: Any) -> np.ndarray:
        """Columns: the centred coordinates, then the nearest node."""
        given = self.embedded(X)
        xyz = np.clip((given - self._centre) / self._scale, -self._horizon, self._horizon)
        points = self._placed(self._stretched(xyz))
        if self._site_radius:
            apart = np.linalg.norm(self._stretched(self._offsets(points), -1), axis=1)
            rows = np.flatnonzero(apart <= self._site_radius)
            points[rows, :-1] = self._search.points[self._nearest(points[rows])]
        return points

    def _placed(self, xyz: np.ndarray) -> np.ndarray:
        points = np.empty((len(xyz), xyz.shape[1] + 1))
        points[:, :-1], points[:, -1] = xyz, self._find_nearest(xyz)
        return points

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        given, slopes = as_coordinates(X), tangent_gradient(self, field, self.locate(X))
        if self.lonlat:
            return per_degree(slopes, given)
        return slopes if self.metric == "euclidean" else per_entry(slopes, given, self.metric)

    @cached_property
    def _horizon(self) -> float:
        return _HORIZON * (abs(self._search.points).max() or 1.0)

    def _find_nearest(self, xyz: np.ndarray) -> np.ndarray:
        # In many columns the walk seldom finds its proof.
        if self._search.tree is None or len(xyz) < max(COMPILED_ROWS, len(self._inputs)):
            return self._search.query(xyz, 1)[:, 0]
        if "walk" not in self._shared:
            from graphfh.spaces.cloud.walk import Walk

            self._shared["walk"] = Walk(self._search)
        return self._shared["walk"].nearest(xyz)

    def _node_inputs(self) -> np.ndarray:
        return xyz_to_lonlat(self._inputs) if self.lonlat else self._inputs

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        if self.metric != "euclidean":
            return None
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
            points = np.vstack([points, page.rows[self.remoteness(page.rows) > 1e-6]])

        def given(points: np.ndarray) -> np.ndarray:
            return self._stretched(points[:, :-1], -1) * self._scale + self._centre

        if self.lonlat:
            return page.map(points, lambda points: xyz_to_lonlat(given(points)))
        # Principal axes are taken in the units that the geometry uses.
        return page.dots(points, given if nodes.shape[1] <= 2 else lambda points: points[:, :-1])

    def _extension(self, points: np.ndarray) -> sparse.csr_array:
        points = self._for_patches(points)
        return self._patches.matrix(points[:, :-1], self._nearest(points))

    def _offsets(self, points: np.ndarray) -> np.ndarray:
        return points[:, :-1] - self._search.points.take(self._nearest(points), axis=0)

    def _distance(self, points: np.ndarray) -> np.ndarray:
        offsets = self._offsets(points)
        return np.sqrt(np.einsum("nd,nd->n", offsets, offsets))

    @property
    def _lone_spacing(self) -> float:
        return 1e-9 * (abs(self._inputs).max() or 1.0)

    def _edge_lengths(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
        nodes, strands = self._search.points, self._strands
        nodes = strands.scaled(nodes, strands.squeeze) if strands else nodes
        blocks = slices(len(a), 2**20 // nodes.shape[1]) or [slice(0)]
        return np.concatenate([np.linalg.norm(nodes[a[s]] - nodes[b[s]], axis=1) for s in blocks])

    def _off_node(self, points: np.ndarray) -> np.ndarray:
        return self._as_gaps(self._offsets(points))

    def _as_gaps(self, offsets: np.ndarray) -> np.ndarray:
        if self._strands:
            return self._strands.off_strand(offsets, self._strands.squeeze)
        return np.sqrt(np.einsum("nd,nd->n", offsets, offsets))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return self._stretched(points[:, :-1], -1)

    @property
    def _manifold(self) -> tuple[Laplacian, np.ndarray]:
        if "manifold" not in self._shared:
            geometry = (self._search.points, self._neighbours, self._lengths, self.dim)
            self._shared["manifold"] = manifold_laplacian(*geometry)
        return self._shared["manifold"]

    def _build_laplacian(self, geometry: Geometry) -> Laplacian:
        if self._given is None and geometry.stretch:
            own = self._in_metric(geometry.stretch)
            return own._build_laplacian(replace(geometry, stretch=None))
        return super()._build_laplacian(geometry)

    @property
    def unit_advice(self) -> list[str]:
        return unit_advice(self)

    def report_facts(self) -> dict[str, Any]:
        return with_coordinate_facts(self, super().report_facts())


PointCloud.register(DistanceCloud)
PointCloud.register(RegionCloud)


def has_coordinates(X: Any, metric: Any) -> bool:
    """Whether the cloud of X is one of dense points, and not of distances alone."""
    is_wide = sparse.issparse(X) and X.shape[-1] > _DENSE_COLUMNS
    return not is_wide and not (isinstance(metric, str) and metric == "precomputed")


def _from_distances(
    X: Any,
    metric: str,
    *,
    lonlat: bool = False,
    standardize: bool = False,
    n_neighbors: int | None = None,
    landmarks: int | None = None,
    laplacian: Any = None,
    random_state: int = 0,
) -> DistanceCloud:
    check_counts(n_neighbors, landmarks)
    check_metric(metric)
    if lonlat or standardize or landmarks:
        name = "lonlat" if lonlat else "standardize" if standardize else "landmarks"
        kind = "precomputed distances" if metric == "precomputed" else "wide sparse rows"
        raise InputError(f"{name} needs dense coordinates, and X holds {kind}: leave it out")
    return DistanceCloud(X, metric, n_neighbors, laplacian)
