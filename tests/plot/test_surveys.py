"""Choropleths, regions and variograms, read back from their artists."""

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist, squareform

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def colour_at(figure, panel, xy):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    (canvas := FigureCanvasAgg(figure)).draw()
    x, y = figure.axes[panel].transData.transform(xy).astype(int)
    return np.asarray(canvas.buffer_rgba())[-y, x, :3] / 255


def test_each_area_has_the_colour_of_its_prediction_and_a_hole_has_none():
    shapes = [shapely.box(x, y, x + 1, y + 1) for x in range(4) for y in range(4)]
    shapes[5] = shapely.Polygon(shapes[5].exterior, [shapely.box(1.3, 1.3, 1.7, 1.7).exterior])
    model = fh.FHRegressor(fh.Graph.from_polygons(shapes)).fit(range(16), np.arange(16.0))
    figure = fh.plot.fit(model, range(16), np.arange(16.0))
    expected = figure.axes[0].collections[0].to_rgba(model.predict([13]))[0, :3]
    assert colour_at(figure, 0, (3.5, 1.5)) == pytest.approx(expected, abs=0.01)
    assert colour_at(figure, 0, (1.5, 1.5)).min() == 1


def test_a_region_is_drawn_whole_inside_its_outline():
    region = shapely.box(0, 0, 4, 2).difference(shapely.box(1, 0.8, 5, 1.2))
    X = np.random.default_rng(0).random((40, 2)) * [1, 2]
    figure = fh.plot.fit(fh.FHRegressor(fh.PointCloud(X, region=region)).fit(X, X[:, 1]))
    assert colour_at(figure, 0, (3.8, 0.3)).min() < 0.6 and colour_at(figure, 0, (3, 1)).min() == 1
    (outline,) = figure.axes[0].collections[0].get_segments()
    assert shapely.Polygon(outline).equals(region)


@pytest.mark.parametrize("space", ["cloud", "filled", "region"])
def test_the_models_variogram_is_that_of_the_process_and_the_dots_are_the_datas(space):
    rng = np.random.default_rng(1)  # a draw whose variance is near the process's
    X = rng.random((400, 2))
    r = squareform(pdist(X)) / 0.06
    y = np.linalg.cholesky((1 + r) * np.exp(-r) + 0.2 * np.eye(400)) @ rng.standard_normal(400)
    model = {
        "cloud": lambda: fh.FHRegressor(),
        "filled": lambda: fh.FHRegressor(laplacian="filled"),
        "region": lambda: fh.FHRegressor(fh.PointCloud(X, region=shapely.box(0, 0, 1, 1))),
    }[space]().fit(X, y)
    ax = fh.plot.variogram(model, X, y).axes[0]
    lengths, found = ax.lines[0].get_data()
    truth = 1.2 - (1 + lengths / 0.06) * np.exp(-lengths / 0.06)
    assert found == pytest.approx(truth, rel=0.2)
    if "trend" not in model.settings_.get("laplacian", ""):
        nearest = pdist(X) < pdist(X).max() / 2 * (1 / 14) ** (1 / 0.7)
        halves = pdist(y[:, None], "sqeuclidean")[nearest] / 2
        assert ax.collections[0].get_offsets()[0, 1] == pytest.approx(halves.mean())


def test_the_variogram_of_counts_has_their_own_noise():
    rng = np.random.default_rng(0)
    X, exposure = rng.random((300, 2)), np.full(300, 4.0)
    y = rng.poisson(5 * exposure)
    model = fh.FHRegressor(likelihood="poisson").fit(X, y, exposure=exposure)
    found = fh.plot.variogram(model, X, y, exposure=exposure).axes[0].lines[0].get_ydata()
    assert found == pytest.approx(5 / 4, rel=0.2)


def test_a_graph_has_no_variogram():
    model = fh.FHRegressor(fh.Graph(1 - np.eye(12))).fit(range(12), np.arange(12.0))
    with pytest.raises(fh.InputError, match="needs numbers at coordinates"):
        fh.plot.variogram(model, range(12), np.arange(12.0))
