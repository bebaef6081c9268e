"""The graph of polygons, against every pair's distance."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.sparse.csgraph import minimum_spanning_tree

import graphfh as fh


def links(graph):
    return graph.stiffness.toarray() < 0


def cells(count, seed):
    points = shapely.multipoints(np.random.default_rng(seed).random((count, 2)))
    return shapely.get_parts(shapely.voronoi_polygons(points))


@pytest.mark.parametrize("seed", range(3))
def test_areas_that_touch_are_neighbours(seed):
    shapes = cells(80, seed)
    touch = shapely.intersects(shapes[:, None], shapes) & ~np.eye(80, dtype=bool)
    assert np.array_equal(links(fh.Graph.from_polygons(shapes)), touch)


def test_bricks_share_borders_with_no_corner_in_common_also_after_rounding():
    bricks = [shapely.box(0, 0, 2, 1), shapely.box(2, 0, 4, 1), shapely.box(1, 1, 3, 2)]
    graph = fh.Graph.from_polygons([shapely.affinity.rotate(b, 17, (0, 0)) for b in bricks])
    assert links(graph).sum() == 6 and not graph.report_facts()["notes"]


@pytest.mark.parametrize("count", [20, 120])
def test_islands_are_joined_by_the_shortest_links(count):
    shapes = shapely.buffer(shapely.points(np.random.default_rng(0).random((count, 2))), 0.02)
    apart = shapely.distance(shapes[:, None], shapes)
    found = links(fh.Graph.from_polygons(shapes))
    shortest = minimum_spanning_tree(apart + 1).sum() - (count - 1)
    assert apart[found].sum() / 2 == pytest.approx(shortest)


def test_the_nodes_are_the_index_and_the_report_names_the_islands(tmp_path):
    shapes = [shapely.box(x, 0, x + 1, 1) for x in (0, 1, 2, 5)]
    frame = pd.DataFrame({"geometry": shapes}, index=["west", "middle", "east", "isle"])
    model = fh.FHRegressor(fh.Graph.from_polygons(frame)).fit(frame.index, [1, 2, 3, 4])
    assert "'isle' to 'east'" in model.report_["notes"][0]
    fh.save(model, tmp_path / "model.npz")
    assert fh.load(tmp_path / "model.npz").space_.nodes == list(frame.index)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "row 1: the polygon is missing"),
        (shapely.LineString([(0, 0), (1, 1)]), "row 1: the geometry is a LineString"),
        (shapely.Polygon([(0, 0), (1, 1), (2, 2)]), "row 1: .* cannot be mended"),
    ],
)
def test_a_row_with_no_area_is_refused(shape, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Graph.from_polygons([shapely.box(0, 0, 1, 1), shape])
