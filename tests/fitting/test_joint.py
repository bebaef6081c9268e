"""Joint draws and regions' means, against dense formulas and against `predict`."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay

import graphfh as fh
from graphfh.model import Batch
from graphfh.posterior import RegionMeans
from graphfh.posterior.lattice import corner_weights, field_at

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
MATERN = "matern(smoothness=2, alpha=30, kappa=0.1)"


def plane(n, seed=0):
    X = np.random.default_rng(seed).random((n, 2))
    return X, np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def noisy(f, std=0.3):
    return f + std * np.random.default_rng(1).standard_normal(np.shape(f))


def on_graph(**options):
    nodes = np.arange(0, 144, 2)
    space = fh.Graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12)))
    return fh.FHRegressor(space, **options).fit(nodes, noisy(np.sin(nodes / 20))), np.arange(144)


def on_cloud(landmarks=None, link=lambda y: y, **options):
    X, f = plane(400)
    model = fh.FHRegressor(fh.PointCloud(X, landmarks=landmarks), **options)
    return model.fit(X, link(noisy(f))), np.vstack([X[:40], plane(100, 2)[0]])


def on_mesh():
    X, f = plane(200)
    xyz, faces = np.column_stack([X, 0 * f]), Delaunay(X).simplices
    model = fh.FHRegressor(fh.Mesh(xyz, faces), filter=MATERN).fit(xyz, noisy(f))
    return model, xyz[faces[:100]].mean(axis=1)


def on_sphere(**options):
    X = fh.Sphere(2).rule(16).points
    model = fh.FHRegressor(fh.Sphere(2), degree=3, **options).fit(X, noisy(X[:, 0]))
    return model, fh.Sphere(2).sample(100, 0)


CASES = {
    "graph": lambda: on_graph(filter=MATERN),
    "graph's modes": lambda: on_graph(n_modes=20, filter="flattop(smoothness=5)"),
    "cloud": lambda: on_cloud(filter=MATERN),
    "kernel": lambda: on_cloud(laplacian="ambient5"),
    "rough kernel": lambda: on_cloud(laplacian="ambient8+rough"),
    "landmarks": lambda: on_cloud(100, filter=MATERN),
    "mesh": on_mesh,
    "sphere": on_sphere,
    "quadrature": lambda: on_sphere(method="quadrature"),
}


@pytest.mark.parametrize("case", CASES)
def test_draws_of_a_loaded_model_have_the_mean_and_the_variance_of_predict(case, tmp_path):
    model, X = CASES[case]()
    fh.save(model, tmp_path / "model")
    mean, std = model.predict(X, return_std=True)
    draws = fh.load(tmp_path / "model").sample_y(X, 2000)
    assert abs((draws.mean(axis=1) - mean) / draws.std(axis=1)).max() < 4.5 / np.sqrt(2000)
    field = model.posterior_.linked(Batch.unlabelled(X).located(model.space_), True).field_variance
    ratio = draws.var(axis=1) / field[:, 0]
    assert ratio.mean() == pytest.approx(1, abs=0.06) and ratio.std() < 0.12
    noise = std**2 - draws.var(axis=1)
    assert np.median(noise) == pytest.approx(model.noise_std_**2, rel=0.15)
    value, error = model.mean_over(X[:60])
    assert value == pytest.approx(mean[:60].mean())
    assert error == pytest.approx(draws[:60].mean(axis=0).std(), rel=0.06)
    errors = [model.mean_over(X[[row]])[1] for row in range(-5, 0)]
    np.testing.assert_allclose(errors, draws[-5:].std(axis=1), rtol=0.06)


def test_draws_on_a_graph_have_the_covariance_of_the_dense_posterior_with_its_slope():
    graph, nodes = nx.cycle_graph(60), np.arange(0, 60, 2)
    z = np.cos(np.arange(60) / 7) + noisy(np.zeros(60))
    rows = np.column_stack([np.arange(60), z + 3 * (np.arange(60) % 2)])  # beyond the labels' z
    model = fh.FHRegressor(fh.Graph(graph), covariates=[1])
    model.set_params(filter="matern(smoothness=1, alpha=4, kappa=0)")
    model.fit(rows[nodes], np.sin(nodes / 5) + 2 * z[nodes] + np.cos(7 * nodes) / 3)
    design = np.column_stack([np.eye(60), rows[:, 1]])
    K = design[nodes].T @ design[nodes] / 30
    K[:60, :60] += 4 * nx.laplacian_matrix(graph).toarray() / 2 / 60
    target = model.posterior_.targets[0]
    exact = design @ np.linalg.solve(K, design.T) * target.scale * target.inflation
    np.testing.assert_allclose(np.cov(model.sample_y(rows, 20_000)), exact, atol=0.04 * exact.max())
    weights = np.arange(60.0) / np.arange(60).sum()
    error = model.mean_over(rows, 7 * weights)[1]
    assert error == pytest.approx(np.sqrt(weights @ exact @ weights), rel=1e-6)


def test_draws_are_functions_so_rows_may_come_in_any_order_or_parts():
    model, X = CASES["cloud"]()
    whole = model.sample_y(X, 3, random_state=5)
    np.testing.assert_allclose(model.sample_y(X[::-7], 3, random_state=5), whole[::-7])
    assert not np.isclose(model.sample_y(X, 3, random_state=6), whole).any()
    assert model.sample_y(X[:0], 3).shape == (0, 3)


def test_draws_under_a_logarithm_are_positive_and_average_to_the_prediction():
    model, X = on_cloud(link=np.exp, filter=MATERN, likelihood="lognormal")
    draws, (value, error) = model.sample_y(X, 4000), model.mean_over(X)
    assert draws.min() > 0 and value == pytest.approx(model.predict(X).mean())
    np.testing.assert_allclose(draws.mean(axis=1), model.predict(X), rtol=0.02)
    assert error == pytest.approx(draws.mean(axis=0).std(), rel=0.06)


def test_several_targets_have_independent_draws_on_the_middle_axis():
    X, f = plane(150)
    y = pd.DataFrame({"a": noisy(f), "b": 10 * noisy(f)})
    model = fh.FHRegressor(filter=MATERN).fit(X, y)
    draws, (_, errors) = model.sample_y(X[:5], 1000), model.mean_over(X[:5])
    assert draws.shape == (5, 2, 1000) and abs(np.corrcoef(draws[0])[0, 1]) < 0.12
    assert errors[1] == pytest.approx(10 * errors[0])


def test_many_regions_share_draws_and_agree_with_a_solve_for_each():
    model, X = on_cloud(filter=MATERN)
    means = RegionMeans(model.posterior_, 400)
    for half in np.split(np.arange(140), 2):
        means.add(Batch.unlabelled(X[half]).located(model.space_), half % 7)
    values, errors = means.result()
    alone = np.array([model.mean_over(X[region::7]) for region in range(7)])
    np.testing.assert_allclose(values[:7, 0], alone[:, 0])
    np.testing.assert_allclose(errors[:7, 0], alone[:, 1], rtol=0.15)
    assert np.isnan(values[7:]).all()


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_the_lattice_field_is_continuous_with_unit_variance_and_its_length(dim):
    places = np.outer([0, 1e-6, 0.1, 9], np.ones(dim) / np.sqrt(dim)) - 0.4
    covariance = np.cov(field_at(*corner_weights(places, np.full(4, 0.999999)), 0, 3000))
    np.testing.assert_allclose(covariance.diagonal(), 1, atol=0.1)
    assert covariance[0, 1] == pytest.approx(covariance[0, 0], rel=1e-3)
    assert covariance[0, 2] > 0.8 and abs(covariance[0, 3]) < 0.08


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.sample_y([0], 0), "n_samples"),
        (lambda m: m.mean_over([]), "at least one point"),
        (lambda m: m.mean_over([0, 1], [0, 0]), "weight above zero"),
        (lambda m: m.mean_over([0, 1], [1, -1]), "row 1: the weight"),
        (lambda m: m.mean_over([0, 1], [1]), "weights"),
        (lambda m: m.predict_interval([0], 90), "between 0 and 1"),
    ],
)
def test_senseless_requests_are_refused(call, message):
    with pytest.raises(fh.InputError, match=message):
        call(CASES["graph"]()[0])


@pytest.mark.slow
@pytest.mark.parametrize("follows_the_field", [False, True])
def test_gaps_that_hide_the_high_values_widen_the_error_of_their_mean(follows_the_field):
    rng, side = np.random.default_rng(0), 50
    field, other = (gaussian_filter(z, 1.5, mode="wrap") for z in rng.normal(size=(2, side, side)))
    y = field.ravel() / field.std() + 0.5 * rng.standard_normal(side**2)
    cloud = gaussian_filter(field if follows_the_field else other, 2, mode="wrap").ravel()
    hidden, nodes = cloud > np.quantile(cloud, 0.7), np.arange(side**2)
    space = fh.Graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)))
    model = fh.FHRegressor(space, filter="matern(smoothness=1, kappa=0)")
    value, error = model.fit(nodes[~hidden], y[~hidden]).mean_over(nodes[hidden])
    assert (model.posterior_.targets[0].shared[0] > 0.02) == follows_the_field
    assert abs(value - y[hidden].mean()) < 3.5 * error
    assert model.integral()[1] == pytest.approx(0.3 * error, rel=0.15)
