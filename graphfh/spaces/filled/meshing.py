"""Delaunay triangles that cover a region and follow its outline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from graphfh.base.extras import geo_library
from graphfh.spaces.coordinates import lonlat_to_xyz, xyz_to_lonlat
from graphfh.spaces.filled.chart import Chart
from graphfh.spaces.filled.region import Region
from graphfh.spaces.filled.triangulation import (
    GRADING,
    QUARTERS,
    ROOM,
    Triangulation,
    cross,
    log_density,
    spacing_of,
)

# So many cells cover a region where its points do not call for smaller ones.
_CELLS = 2000
# The outline is kept to this share of a cell, or as nearly as so many of its corners can.
_TOLERANCE, _MOST_CORNERS = 0.05, 20_000
# Each round mends nearly all the edges that still cross the outline.
_ROUNDS = 12


def cut_to(region: Region, points: np.ndarray) -> tuple[Triangulation, np.ndarray]:
    """The triangles, and their nodes as points. The first nodes are the cloud's own `points`."""
    shapely = geo_library("shapely", "a region")
    sites = region.beside(xyz_to_lonlat(points)) if region.lonlat else points
    whole = region.shapes[0]
    cell = max(np.sqrt(whole.area / _CELLS), whole.length / _MOST_CORNERS)
    finest = min(cell, np.median(spacing_of(cKDTree(sites))) or cell)
    shape, sites = _reaching(_simplified(whole, _TOLERANCE * finest), sites, cell)
    cell = max(np.sqrt(shape.area / _CELLS), shape.length / _MOST_CORNERS)
    plane = _Plane.of(Region.of([shapely.segmentize(shape, cell)], region.lonlat), sites)
    own, corners = plane.flat(sites), plane.flat(plane.region.points)
    cell = np.radians(cell) if region.lonlat else cell
    starts = np.delete(np.arange(len(corners)), plane.region.rings[1:] - 1)
    places = np.vstack([own, _distinct(corners, own, 1e-6 * cell)])
    places = np.vstack([places, _inner_nodes(plane, cKDTree(own), cKDTree(corners), cell)])
    places, triangles = _conforming(places, np.stack([corners[starts], corners[starts + 1]], 1))
    triangles = triangles[plane.contains(places[triangles].mean(axis=1))]
    used = np.union1d(triangles, np.arange(len(own)))
    places, triangles = places[used], np.searchsorted(used, triangles)
    nodes = np.vstack([points, plane.chart.lifted(places[len(own) :])])
    return Triangulation(plane.chart, places, triangles, log_density(nodes, len(own))), nodes


@dataclass(frozen=True)
class _Plane:
    """A region, and the chart in which it is cut up."""

    region: Region
    chart: Chart

    @classmethod
    def of(cls, region: Region, sites: np.ndarray) -> "_Plane":
        if not region.lonlat:
            return cls(region, Chart(region.box.mean(axis=1), np.eye(2)))
        spread = np.random.default_rng(0).uniform(region.box[:, 0], region.box[:, 1], (_CELLS, 2))
        covered = np.vstack([sites, region.points, spread[region.contains(spread)]])
        xyz = lonlat_to_xyz(covered.clip([-np.inf, -90], [np.inf, 90]))
        return cls(region, Chart.of_sphere(xyz, np.zeros(3)))

    def flat(self, xy: np.ndarray) -> np.ndarray:
        if self.region.lonlat:
            xy = lonlat_to_xyz(xy.clip([-np.inf, -90], [np.inf, 90]))
        return self.chart.flat(xy)

    def contains(self, places: np.ndarray) -> np.ndarray:
        points = self.chart.lifted(places)
        return self.region.contains(xyz_to_lonlat(points) if self.region.lonlat else points)

    def scale(self, places: np.ndarray) -> np.ndarray:
        """The length in the chart of a unit of length there."""
        return 1 + self.region.lonlat * np.vecdot(places, places) / 4


def _simplified(shape: Any, tolerance: float) -> Any:
    """However narrow a strait or a spit is, it stays."""
    shapely = geo_library("shapely", "a region")
    for _ in range(_ROUNDS):
        shape, tolerance = shape.simplify(tolerance, preserve_topology=True), 2 * tolerance
        if shapely.get_num_coordinates(shape) <= _MOST_CORNERS:
            break
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _reaching(shape: Any, sites: np.ndarray, cell: float) -> tuple[Any, np.ndarray]:
    """A shape that holds all the sites, and whose every part is reached by some.

    It grows to take in the sites that lie well outside. Those just outside move to its outline.
    An island with no site is joined to the nearest part that has one.
    """
    shapely, sites = geo_library("shapely", "a region"), sites.copy()

    def ways_out(shape: Any) -> tuple[np.ndarray, np.ndarray]:
        shapely.prepare(shape)
        outside = np.flatnonzero(~shapely.intersects_xy(shape, sites))
        return outside, shapely.shortest_line(shape, shapely.points(sites[outside]))

    def joined(main: Any, others: np.ndarray) -> Any:
        shapely.prepare(main)
        ways = shapely.shortest_line(main, others[~shapely.intersects(main, others)])
        return shapely.union_all([main, *others, *shapely.buffer(ways, cell / 2, quad_segs=1)])

    outside, ways = ways_out(shape)
    lengths, spacing = shapely.length(ways), spacing_of(cKDTree(sites))[outside].clip(cell)
    radii = 1.5 * np.minimum(lengths, spacing)[lengths > cell]
    discs = shapely.buffer(shapely.points(sites[outside[lengths > cell]]), radii, quad_segs=2)
    shape = joined(shape, shapely.get_parts(shapely.union_all(discs)))
    outside, ways = ways_out(shape)
    sites[outside] = shapely.get_coordinates(ways)[::2]
    parts, tree = shapely.get_parts(shape), shapely.STRtree(shapely.points(sites))
    reached = np.unique(tree.query(parts, "dwithin", 1e-6 * cell)[0])
    islands = np.delete(parts, reached)
    islands = islands[shapely.area(islands) > cell**2]
    return joined(shapely.multipolygons(parts[reached]), islands), sites


def _distinct(new: np.ndarray, old: np.ndarray, tolerance: float) -> np.ndarray:
    """The new places that repeat neither an old one nor each other."""
    new = new[cKDTree(old).query(new)[0] > tolerance]
    return np.delete(new, cKDTree(new).query_pairs(tolerance, output_type="ndarray")[:, 1], axis=0)


def _inner_nodes(plane: _Plane, sites: cKDTree, outline: cKDTree, cell: float) -> np.ndarray:
    """The centres of a quadtree's cells, which are no larger than `cell`, and finer near sites."""
    low, high = np.minimum(outline.mins, sites.mins), np.maximum(outline.maxes, sites.maxes)
    size = cell * 2 ** np.ceil(np.log2(np.max(high - low) / cell + 1))
    centres, spacing, nodes = (low + high)[None] / 2, spacing_of(sites), []
    spacing = np.where(spacing > 0, spacing, cell)
    while len(centres):
        largest, is_inside = cell * plane.scale(centres), plane.contains(centres)
        (distance, nearest), to_outline = sites.query(centres), outline.query(centres)[0]
        usual = np.minimum(spacing[nearest], largest)
        is_fine = size <= np.clip(GRADING * distance, usual, largest)
        has_room = (distance > ROOM * usual) & (to_outline > ROOM * size)
        nodes.append(centres[is_fine & is_inside & has_room])
        is_split = ~is_fine & (is_inside | (to_outline < size + largest))
        centres = (centres[is_split, None] + size * QUARTERS).reshape(-1, 2)
        size /= 2
    return np.vstack(nodes)


def _conforming(places: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Delaunay triangles that cross none of the segments, with the nodes on those that it takes."""
    shapely = geo_library("shapely", "a region")
    tree, width = shapely.STRtree(shapely.linestrings(segments)), np.ptp(places, axis=0).max()
    # Four far corners keep the outline off the hull, where Qhull would join its nodes in slivers.
    places = np.vstack([places, places.mean(axis=0) + 16 * width * QUARTERS])
    tolerance = 1e-10 * width
    for _ in range(_ROUNDS):
        triangles = Delaunay(places).simplices
        edges = places[np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])]
        edge, segment = tree.query(shapely.linestrings(edges))
        pairs, feet, middles = _crossings(edges[edge], segments[segment], tolerance)
        if not len(pairs):
            break
        # A node's foot on the other shore faces it, so that the spit between may be ever so thin.
        is_new = cKDTree(places).query(feet)[0] > tolerance
        new = np.where(is_new[:, None], feet, middles)
        places = np.vstack([places, _distinct(new, places, tolerance)])
    return places, np.delete(triangles, edge[pairs] // 3, axis=0)


def _crossings(edges: np.ndarray, segments: np.ndarray, tolerance: float) -> tuple[np.ndarray, ...]:
    """Which edges pass through their segments; and the feet there of a nearer end and a middle."""
    start, along = segments[:, :1], segments[:, 1:] - segments[:, :1]
    lengths = np.linalg.norm(along, axis=2).clip(tolerance)
    heights = cross(along, edges - start) / lengths
    shares = np.vecdot(along, edges - start) / lengths**2
    is_across = (heights.prod(axis=1) < 0) & (abs(heights).min(axis=1) > tolerance)
    heights = abs(heights).clip(tolerance)
    crossing = np.vecdot(shares, heights[:, ::-1]) / heights.sum(axis=1)
    pairs = np.flatnonzero(is_across & (crossing > 0) & (crossing < 1))
    shares = shares[pairs].clip(0, 1)
    feet = shares[np.arange(len(pairs)), heights[pairs].argmin(axis=1)], shares.mean(axis=1)
    return pairs, *(start[pairs, 0] + at[:, None] * along[pairs, 0] for at in feet)
