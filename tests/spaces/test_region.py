"""A cloud in a region: its triangles against closed forms, and its fits against a known field."""

import numpy as np
import pytest
import shapely
from horseshoe import outline, water

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore:.*far from all data:graphfh.TrustWarning")

RNG = np.random.default_rng(0)
SQUARE = shapely.box(0, 0, 1, 1)
# A fault a millionth wide runs from the middle of the square to its right side.
FAULTED = SQUARE.difference(shapely.box(0.3, 0.5, 2, 0.500001))


def folded(X):
    """Smooth round the fault's tip, with a jump across it."""
    return np.sign(X[:, 1] - 0.5) * np.maximum(X[:, 0] - 0.3, 0) ** 2 * 4


@pytest.fixture(scope="module")
def faulted():
    X = np.random.default_rng(1).random((150, 2))
    return X, fh.FHRegressor(fh.PointCloud(X, region=FAULTED)).fit(X, folded(X))


def test_a_rectangle_has_its_area_and_its_frequencies():
    cloud = fh.PointCloud(RNG.random((30, 2)) * [2, 1], region=shapely.box(0, 0, 2, 1))
    assert isinstance(cloud, fh.PointCloud) and cloud.mass.sum() == pytest.approx(2)
    truth = np.pi**2 * np.array([0, 0.25, 1, 1, 1.25])
    assert cloud.basis(n_modes=5).eigenvalues[:5] == pytest.approx(truth, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_triangles_cover_a_ragged_region_with_holes(seed):
    rng = np.random.default_rng(seed)
    blobs = shapely.union_all(shapely.buffer(shapely.points(rng.random((40, 2))), 0.06))
    region = max(shapely.get_parts(SQUARE.difference(blobs)), key=shapely.area)
    X = rng.random((2000, 2))
    X = X[shapely.contains_xy(region, X)]
    cloud = fh.PointCloud(X[:50], region=region)
    assert cloud.mass.sum() == pytest.approx(region.area, rel=0.01)
    assert cloud.report_facts()["components"] == 1
    assert cloud.remoteness(cloud.locate(X)).max() < 0.05


@pytest.mark.parametrize("west", [10, 170])
def test_a_region_of_the_globe_has_its_area_also_across_the_date_line(west):
    halves = [shapely.box(w, 0, w + 10, 60) for w in (west, (west + 190) % 360 - 180)]
    X = RNG.random((20, 2)) * [20, 60] + [west, 0]
    cloud = fh.PointCloud(X, lonlat=True, region=halves)
    assert cloud.mass.sum() == pytest.approx(np.radians(20) * np.sin(np.pi / 3), rel=0.002)
    assert cloud.report_facts()["components"] == 1
    assert cloud.map_box(None).tolist() == [[west, west + 20], [0, 60]]


def test_an_ocean_round_the_globe_has_no_seam():
    band = shapely.box(-180, -30, 180, 30)
    cloud = fh.PointCloud(RNG.random((50, 2)) * [360, 60] - [180, 30], lonlat=True, region=band)
    assert cloud.mass.sum() == pytest.approx(2 * np.pi, rel=0.01)
    _, cosine, sine = cloud.basis(n_modes=3).eigenvalues[:3]
    assert cosine == pytest.approx(sine, rel=0.02)


def test_the_field_goes_round_a_fault_however_thin(faulted):
    X, model = faulted
    x = np.linspace(0.6, 0.95, 20)
    beside = np.column_stack([np.r_[x, x], np.repeat([0.499, 0.501], 20)])
    across = fh.FHRegressor().fit(X, folded(X)).predict(beside)
    assert np.std(model.predict(beside) - folded(beside)) < 0.1
    assert np.std(across - folded(beside)) > 0.4


def test_a_saved_model_keeps_its_region_and_its_settings_refit_it(faulted, tmp_path):
    X, model = faulted
    fh.save(model, tmp_path / "model.npz")
    loaded, new = fh.load(tmp_path / "model.npz"), RNG.random((50, 2)) * 1.2
    assert np.array_equal(loaded.predict(new, return_std=True), model.predict(new, return_std=True))
    assert loaded.space_.map_contains(np.array([[0.5, 0.4], [0.5, 0.5000005]])).tolist() == [1, 0]
    again = fh.FHRegressor(model.space_, **model.settings_).fit(X, folded(X))
    assert again.predict(new) == pytest.approx(model.predict(new), abs=1e-6)


@pytest.mark.slow
def test_a_lakes_polygon_does_as_well_as_a_dense_cloud_of_it():
    X, field = water(0.2, 0.04)
    dense, errors = fh.PointCloud(X), []
    for rng in map(np.random.default_rng, range(3)):
        known = rng.permutation(len(X))[:60]
        y = field[known] + 0.1 * rng.standard_normal(60)
        spaces = fh.PointCloud(X[known], region=outline(0.2)), dense
        errors.append(
            [np.std(fh.FHRegressor(s).fit(X[known], y).predict(X) - field) for s in spaces]
        )
    by_polygon, by_cloud = np.mean(errors, axis=0)
    assert by_polygon < min(1.05 * by_cloud, 0.12)


def test_points_outside_count_and_an_island_follows_its_shore():
    X = np.random.default_rng(2).random((80, 2)) * [1.6, 1] - [0.6, 0]
    cloud = fh.PointCloud(X, region=[SQUARE, shapely.box(1.02, 0.8, 1.2, 1)])
    model = fh.FHRegressor(cloud).fit(X, X[:, 1])
    assert f"joined to it: {(X[:, 0] < 0).sum()}" in model.report_["notes"][0]
    assert model.predict(X) == pytest.approx(X[:, 1], abs=0.02)
    assert model.predict([[1.1, 0.9]])[0] == pytest.approx(0.9, abs=0.1)


def test_two_lakes_do_not_mix():
    X = np.random.default_rng(3).random((60, 2))
    X[30:, 0] += 1.01
    y = 5.0 * (X[:, 0] > 1) + X[:, 1]
    cloud = fh.PointCloud(X, region=[SQUARE, shapely.box(1.01, 0, 2.01, 1)])
    found = fh.FHRegressor(cloud).fit(X, y).predict([[0.999, 0.5], [1.011, 0.5]])
    assert found == pytest.approx([0.5, 5.5], abs=0.1)


@pytest.mark.slow
def test_a_region_serves_counts_classes_modes_draws_and_landmarks(faulted):
    X, model = faulted
    cloud, sides = model.space_, [[0.9, 0.49], [0.9, 0.51]]
    counts = np.random.default_rng(0).poisson(30 * np.exp(folded(X)))
    low, high = fh.FHRegressor(cloud, likelihood="poisson").fit(X, counts).predict(sides)
    assert high > 8 * low
    assert fh.FHClassifier(cloud).fit(X, X[:, 1] > 0.5).predict(sides).tolist() == [False, True]
    coarse = fh.PointCloud(X, region=FAULTED, landmarks=40)
    for other in fh.FHRegressor(cloud, n_modes=20), fh.FHRegressor(coarse):
        assert np.diff(other.fit(X, folded(X)).predict(sides)) == pytest.approx(2.88, abs=0.5)
    assert np.diff(model.sample_y(sides, 50).mean(axis=1)) == pytest.approx(2.88, abs=0.3)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.eye(2) + 5, {}, "misses the data: it spans 0 to 1 by 0 to 1"),
        (np.eye(3), {}, "two coordinates"),
        (np.eye(2), {"standardize": True}, "leave out standardize"),
        (np.eye(2), {"region": "lake.shp"}, "must be polygons"),
        (np.eye(2), {"region": shapely.Point(0, 0)}, "is a Point"),
        (np.eye(2), {"region": shapely.Polygon([(0, 0), (1, 1), (2, 2)])}, "cannot be mended"),
        (np.eye(2), {"region": shapely.box(0, 0, 1, 500), "lonlat": True}, "not in longitude"),
    ],
)
def test_refusals(X, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.PointCloud(X, **{"region": SQUARE} | options)


def test_geojson_serves_and_a_polygon_that_crosses_itself_is_mended():
    bow = {"type": "Polygon", "coordinates": [[(0, 0), (1, 1), (1, 0), (0, 1), (0, 0)]]}
    collection = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": bow}]}
    for region in bow, collection:
        cloud = fh.PointCloud([[0.1, 0.5], [0.9, 0.5]], region=region)
        assert cloud.mass.sum() == pytest.approx(0.5)
