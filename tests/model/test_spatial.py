"""Tension, stretches and the trend: against dense formulas, and on fields made to have them."""

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

import graphfh as fh
from graphfh.cli._report import as_text
from graphfh.spaces import Geometry, Stretch, lonlat_to_xyz

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def rms(values):
    return np.sqrt(np.mean(values**2))


def squeezed(X, ratio, azimuth):
    """Coordinates in which a field of that ratio and azimuth is the same in all directions."""
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return X @ np.array([[sin, cos], [cos, -sin]]) * [ratio**-0.5, ratio**0.5]


def draw(Z, length, rng, noise=0.1):
    root = np.linalg.cholesky(Matern(length, nu=1.5)(Z) + noise**2 * np.eye(len(Z)))
    return root @ rng.standard_normal(len(Z))


@pytest.mark.parametrize("s", [2, 3])
def test_tension_on_all_nodes_is_the_filter_on_the_graphs_modes(s):
    graph, y = nx.random_geometric_graph(60, 0.3, seed=1), np.sin(np.arange(60.0))
    text = f"tension(smoothness={s}, alpha=0.7, kappa=0, tau=0.6)"
    model = fh.FHRegressor(space := fh.Graph(graph), filter=text).fit(np.arange(60), y)
    values, vectors = np.linalg.eigh(space.stiffness.toarray())
    u = values.clip(0) / values.mean()
    expected = vectors @ (vectors.T @ y / (1 + 0.7 * u ** (s - 1) * (0.36 + u)))
    np.testing.assert_allclose(model.predict(np.arange(60)), expected, atol=1e-9)
    np.testing.assert_allclose(model.filter_(u**0.5), 1 / (1 + 0.7 * u ** (s - 1) * (0.36 + u)))


@pytest.mark.parametrize("kappa", [0, 0.3])
def test_a_trend_is_the_coordinates_as_covariates(kappa):
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    y, cloud = 3 * X[:, 0] + np.sin(5 * X[:, 1]), fh.PointCloud(X)
    text, twice = f"matern(smoothness=2, alpha=0.5, kappa={kappa})", np.hstack([X, X])
    free = fh.FHRegressor(cloud, filter=text, laplacian="volume+trend").fit(X[:120], y[:120])
    plain = fh.FHRegressor(cloud, filter=text, covariates=[2, 3]).fit(twice[:120], y[:120])
    np.testing.assert_allclose(free.predict(X[:120]), plain.predict(twice[:120]), atol=1e-8)
    errors = [model.report_["targets"][0]["near_rmse"] for model in (free, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_a_stretched_laplacian_has_the_stretched_squares_eigenvalues():
    X = np.random.default_rng(1).random((4000, 2))
    geometry = Geometry("volume", stretch=Stretch(3.0, 90.0))
    found = fh.PointCloud(X).under(geometry).basis(n_modes=4).eigenvalues[1:4]
    # The long axis has shrunk by √3, and the other has grown as much.
    np.testing.assert_allclose(found, np.pi**2 * np.array([1 / 3, 4 / 3, 3]), rtol=0.06)


@pytest.mark.parametrize("labels", [150, pytest.param(900, marks=pytest.mark.slow)])
def test_a_direction_is_found_reported_and_pays(labels, tmp_path):
    rng = np.random.default_rng(3)
    X = 1000 * rng.random((labels + 200, 2))
    y, known, new = draw(squeezed(X, 4, 60), 120, rng), np.s_[:labels], np.s_[labels:]
    model = fh.FHRegressor().fit(X[known], y[known])
    (target,) = model.report_["targets"]
    assert abs(target["direction"] - 60) <= 8 and 2 < target["ratio"] < 6
    # The true correlation is a tenth at half the width, and so long a range comes out short.
    assert 1 / 3 < target["range"] / (2 * 2.25 * 120) < 1.5
    assert f"toward {target['direction']:g}°" in as_text(model.report_)
    plain = fh.FHRegressor(laplacian="volume").fit(X[known], y[known])
    assert rms(model.predict(X[new]) - y[new]) < 0.9 * rms(plain.predict(X[new]) - y[new])
    fh.save(model, tmp_path / "model")
    again = fh.FHRegressor(**model.settings_).fit(X[known], y[known])
    for other in (again, fh.load(tmp_path / "model")):
        np.testing.assert_allclose(other.predict(X[new]), model.predict(X[new]), atol=1e-7)


def test_on_the_globe_the_direction_is_from_north_and_the_range_in_kilometres():
    rng = np.random.default_rng(4)
    km = rng.uniform(-300, 300, (200, 2))
    X = [10, 60] + km / [111.2 / 2, 111.2]
    y = draw(squeezed(km, 4, 135), 60, rng)
    (target,) = fh.FHRegressor(fh.PointCloud(X, lonlat=True)).fit(X, y).report_["targets"]
    assert abs(target["direction"] - 135) <= 8 and target["range_unit"] == "km"
    assert 0.5 < target["range"] / (2 * 2.25 * 60) < 2


def test_over_the_whole_globe_a_zonal_field_is_stretched_to_the_east():
    rng = np.random.default_rng(5)
    X = np.c_[rng.uniform(-180, 180, 180), np.degrees(np.arcsin(rng.uniform(-1, 1, 180)))]
    y = draw(lonlat_to_xyz(X) * [1, 1, 4], 1.2, rng)
    (target,) = fh.FHRegressor(fh.PointCloud(X, lonlat=True)).fit(X, y).report_["targets"]
    assert target["direction"] == 90 and target["ratio"] > 2


def test_unlike_and_useless_columns_cost_little():
    rng = np.random.default_rng(6)
    U = rng.random((380, 4))
    y, X = draw(U[:, :2], 0.3, rng), U * [1000, 0.1, 5, 30]
    clean, model = (fh.FHRegressor().fit(A[:180], y[:180]) for A in (U[:, :2], X))
    errors = rms(clean.predict(U[180:, :2]) - y[180:]), rms(model.predict(X[180:]) - y[180:])
    assert errors[1] < 1.15 * errors[0]
    ranges = model.report_["targets"][0]["ranges"] / np.ptp(X, axis=0)
    assert ranges[2:].min() > 5 * ranges[:2].max()


@pytest.mark.slow
def test_from_thirty_labels_the_search_is_as_good_as_the_true_family_and_invents_few_directions():
    errors, directions = [], 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = draw(X := rng.random((130, 2)), 0.3, rng, noise=0.2)
        model = fh.FHRegressor().fit(X[:30], y[:30])
        peer = GaussianProcessRegressor(1.0 * Matern(0.3) + WhiteKernel(0.1), normalize_y=True)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("warnings.warn", lambda *_, **__: None)  # its bounds are its own affair
            peer.fit(X[:30], y[:30])
        errors.append([rms(each.predict(X[30:]) - y[30:]) for each in (model, peer)])
        directions += model.report_["targets"][0].get("ratio", 1) >= 1.5
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 1.05 * theirs and directions <= 3


def test_a_rough_kernel_is_kriging_however_many_points_are_unlabelled():
    rng = np.random.default_rng(7)
    X, y = rng.random((2000, 2)), rng.standard_normal(80)
    settings = {
        "filter": "matern(smoothness=1, alpha=1e-9, kappa=0)",
        "laplacian": "ambient6+rough",
    }
    model = fh.FHRegressor(fh.PointCloud(X), **settings).fit(X[:80], y)
    K = np.exp(-cdist(X[:200], X[:80]) / model.basis_.width)
    level = np.linalg.solve(K[:80], y).sum() / np.linalg.inv(K[:80]).sum()
    expected = level + K @ np.linalg.solve(K[:80], y - level)
    np.testing.assert_allclose(model.predict(X[:200]), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"laplacian": "volume+stretch(0.5,10)"}, "a ratio ≥ 1"),
        ({"laplacian": "volume+stretch(2)"}, "RATIO,AZIMUTH"),
        ({"laplacian": "volume+stretch(2,north)"}, "RATIO,AZIMUTH"),
        ({"laplacian": "volume+scales(1,2,3)"}, "a number for each"),
        ({"laplacian": "volume+trend", "n_modes": 5}, "needs a Matérn or tension filter"),
        ({"laplacian": "volume+slope"}, r"\+trend"),
        ({"filter": "tension(tau=-1)"}, "tau ≥ 0"),
    ],
)
def test_settings_that_make_no_sense_are_refused(given, message):
    X = np.random.default_rng(8).random((40, 2))
    with pytest.raises(fh.InputError, match=message):
        fh.FHRegressor(**given).fit(X, X[:, 0])
