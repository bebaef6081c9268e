"""The geometry that a survey makes: repeated sites, wells and stations, and grids up to a pole."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.stats import special_ortho_group
from sklearn.datasets import make_blobs

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

FIXED = "matern(smoothness=2, alpha=0.1, kappa=0)"


def rms(values):
    return np.sqrt(np.mean(values**2))


def field(X):
    return np.sin(4 * X[:, 0]) + X[:, 1] ** 2


def visits(sites, counts, fix=4e-5):
    rng = np.random.default_rng(3)
    exact = np.repeat(rng.random((sites, 2)), counts, axis=0)
    return exact, exact + fix * rng.standard_normal(exact.shape)


def notes(cloud):
    return " ".join(cloud.report_facts()["notes"])


@pytest.mark.parametrize("columns", [1, 2, 3, 50])
@pytest.mark.parametrize("repeated", [30, 200])
@pytest.mark.parametrize("rounded", [np.float32, lambda X: X.round(6)], ids=["float32", "decimals"])
def test_a_rounded_copy_of_a_row_is_the_same_node(columns, repeated, rounded):
    X = np.random.default_rng(4).random((200, columns))
    cloud = fh.PointCloud(np.vstack([X, rounded(X[:repeated])]))
    assert len(cloud.mass) == 200 and "one site" in notes(cloud)
    np.testing.assert_array_equal(cloud.locate(rounded(X[:repeated])), cloud.locate(X[:repeated]))


@pytest.mark.parametrize("counts", [2, 30, 200, 1 + np.arange(80) ** 2 // 40])
def test_visits_with_their_own_fixes_fit_as_exact_repeats(counts):
    exact, X = visits(80, counts)
    y, new = field(exact), np.random.default_rng(5).uniform(0.2, 0.8, (50, 2))
    a, b = (fh.FHRegressor(filter=FIXED).fit(Z, y) for Z in (exact, X))
    assert len(b.space_.mass) == 80 and b.space_.dim == 2
    assert (b.space_.remoteness(b.space_.locate(new)) < 0.5).all()
    np.testing.assert_allclose(b.predict(new), a.predict(new), atol=0.01)
    errors = [model.report_["targets"][0]["validation_rmse"] for model in (a, b)]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_landmarks_are_chosen_among_the_sites():
    _, X = visits(300, 20)
    nodes = fh.PointCloud(X, landmarks=200).rule().points
    assert len(set(cKDTree(X).query(nodes)[1] // 20)) == 200


def test_rounded_copies_of_visits_join_their_sites():
    _, X = visits(100, 5)
    X = np.vstack([X, X.astype("f4")])
    cloud = fh.PointCloud(X)
    assert len(cloud.mass) == len(np.unique(cloud.locate(X), axis=0)) == 100


def ordinary_clouds():
    rng = np.random.default_rng(6)
    for columns in (1, 2, 3, 50):
        yield from (rng.random((rows, columns)) for rows in (20, 60, 300, 1000))
    yield np.indices((9, 9, 9)).reshape(3, -1).T * [1, 1, 0.4]
    yield np.cumsum(rng.standard_normal((20, 40, 2)) / 100, axis=1).reshape(-1, 2)
    yield np.repeat(rng.random((80, 2)), 6, axis=0) + 0.01 * rng.standard_normal((480, 2))
    for classes, columns in [(3, 2), (20, 2), (80, 50)]:
        yield make_blobs(800, columns, centers=classes, cluster_std=0.1, random_state=0)[0]


def test_random_points_grids_tracks_clumps_and_classes_keep_their_geometry():
    for X in ordinary_clouds():
        cloud = fh.PointCloud(X)
        assert len(cloud.mass) == len(X) and not notes(cloud)


def test_columns_in_a_small_unit_are_not_taken_for_the_error_of_a_fix():
    rng = np.random.default_rng(7)
    X = np.column_stack([1e4 * rng.integers(40, size=600), rng.random((600, 2))])
    assert len(fh.PointCloud(X).mass) == 600


def wells(depth=100.0, deviation=0.0, seed=8):
    """Sixteen wells, which differ in depth if they deviate; and points between them."""
    rng, rows = np.random.default_rng(seed), []
    for head in 1000 * rng.random((16, 2)):
        z = np.linspace(0, depth, 24)[: rng.integers(16, 25) if deviation else None]
        rows.append(np.column_stack([head + np.outer(z, deviation * rng.standard_normal(2)), z]))
    return np.vstack(rows), rng.uniform(0.15, [0.85, 0.85, 0.65], (200, 3)) * [1000, 1000, depth]


@pytest.mark.parametrize(("depth", "deviation"), [(100, 0), (100, 0.05), (0.01, 0)])
def test_between_wells_or_stations_a_fit_beats_the_nearest_sample_and_is_honest(depth, deviation):
    def layers(X):
        return field(X / 1000) + np.sin(9 * X[:, 2] / depth)

    (X, new), rng = wells(depth, deviation), np.random.default_rng(9)
    y, known = layers(X) + 0.05 * rng.standard_normal(len(X)), np.arange(len(X)) % 50 > 2
    model = fh.FHRegressor().fit(X[known], y[known])
    mean, std = model.predict(new, return_std=True)
    assert model.report_["space"]["components"] == 1 and "coordinate 3" in notes(model.space_)
    assert rms(mean - layers(new)) < rms(y[cKDTree(X).query(new)[1]] - layers(new))
    assert np.mean(abs(mean - layers(new)) < 1.645 * std) >= 0.8
    assert rms(model.predict(X[~known]) - layers(X[~known])) < 0.15


def test_stations_with_levels_of_their_own_give_no_wild_values_between_them():
    (X, new), rng = wells(depth=1), np.random.default_rng(12)
    y = np.repeat(rng.standard_normal(16), 24) + 2 * np.sin(9 * X[:, 2])
    model = fh.FHRegressor().fit(X, y + 0.02 * rng.standard_normal(len(y)))
    usual = 2 * np.sin(9 * new[:, 2])
    mean, std = model.predict(new, return_std=True)
    assert rms(mean - usual) < 1.15 * rms(y[cKDTree(X).query(new)[1]] - usual) and rms(std) > 0.7


def test_wells_are_found_among_the_points_to_predict_at():
    cloud = fh.PointCloud(np.vstack(wells()))
    assert "strands" in notes(cloud) and cloud.report_facts()["components"] == 1


@pytest.mark.parametrize("survey", ["visits", "wells"])
def test_order_position_orientation_and_unit_change_no_survey(survey):
    X = visits(80, 6)[1] if survey == "visits" else wells()[0] / 1000
    rng = np.random.default_rng(10)
    if survey == "wells":  # or neighbours would tie
        X[:, 2] += np.repeat(rng.uniform(0, 1e-3, 16), 24) + rng.uniform(0, 1e-3, len(X))
    turn, order = special_ortho_group.rvs(X.shape[1], random_state=1), rng.permutation(len(X))
    moved = 1e4 * (X @ turn + 7)
    a = fh.FHRegressor(filter=FIXED).fit(X, field(X)).predict(X)
    b = fh.FHRegressor(filter=FIXED).fit(moved[order], field(X)[order]).predict(moved)
    np.testing.assert_allclose(a, b, atol=1e-6)


def test_a_saved_survey_predicts_identically(tmp_path):
    for X, new in [wells(), visits(80, 4)[::-1]]:
        model = fh.FHRegressor(filter=FIXED).fit(X, field(X / X.max()))
        fh.save(model, tmp_path / "model.npz")
        loaded = fh.load(tmp_path / "model.npz")
        np.testing.assert_array_equal(loaded.predict(new, True), model.predict(new, True))


def grid(step, south, north=90):
    lon, lat = np.arange(0, 360, step), np.arange(south, north + step / 4, step)
    return np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(("step", "south"), [(5, -90), (5, -87.5), (2.5, -87.5)])
def test_a_global_grid_has_the_spheres_eigenvalues(step, south):
    cloud = fh.PointCloud(grid(step, south, -south), lonlat=True)
    expected = [2] * 3 + [6] * 5
    np.testing.assert_allclose(cloud.basis(n_modes=9).eigenvalues[1:9], expected, rtol=0.01)


@pytest.mark.parametrize(("step", "north"), [(1, 90), (1, 89), (2.5, 90)])
def test_a_polar_cap_is_one_piece_and_fits_up_to_the_pole(step, north):
    def wave(lonlat):
        lon, lat = np.radians(lonlat).T
        return np.sin(8 * np.cos(lat) * np.cos(lon))

    X, new = grid(step, 75, north), np.random.default_rng(11).uniform([0, 80], [360, 90], (99, 2))
    cloud = fh.PointCloud(X, lonlat=True)
    assert all(cloud.under(each).report_facts()["components"] == 1 for each in cloud.geometries)
    model = fh.FHRegressor(cloud, filter=fh.filters.Matern(2, 1e-4)).fit(X, wave(X))
    assert cloud.dim == 2 and rms(model.predict(new) - wave(new)) < 0.01
