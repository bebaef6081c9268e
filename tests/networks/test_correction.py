"""The correction gains where structure tells, and neither gains nor claims to where it does not."""

import network_sets as made
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
FIELD = {"filter": "matern(smoothness=1, alpha=30, kappa=0)"}
W, _, Y = made.by_degree(600, np.random.default_rng(0))
GRAPH, TRAIN, TEST = fh.Graph(W), np.arange(250), np.arange(250, 600)


def fitted(X=TRAIN, y=Y[TRAIN], graph=GRAPH, fit=None, **settings):
    settings = FIELD | {"correction": "trees"} | settings
    return fh.FHRegressor(graph, **settings).fit(X, y, **fit or {})


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def model():
    return fitted()


def test_it_learns_from_the_degree_and_reports_its_own_error(model):
    (mean, std), (report,) = model.predict(TEST, return_std=True), model.report_["targets"]
    assert (
        rms(mean - Y[TEST]) < 0.42 and rms(fitted(correction="off").predict(TEST) - Y[TEST]) > 0.8
    )
    assert report["validation_rmse"] == pytest.approx(rms(mean - Y[TEST]), rel=0.2)
    assert report["validation_rmse"] == pytest.approx(rms(model.cv_residual(TRAIN, Y[TRAIN])))
    assert report["correction"]["sources"]["structure"] > 0.9
    assert 0.86 < np.mean(abs(mean - Y[TEST]) < 1.645 * std) < 0.96


@pytest.mark.slow
def test_an_automatic_fit_takes_it_and_a_given_filter_does_not():
    small = fh.Graph(W[:200, :200])
    y = np.log1p(W[:200, :200].sum(axis=1)) + 0.05 * np.random.default_rng(1).standard_normal(200)
    auto = fh.FHRegressor(small).fit(range(150), y[:150])
    assert auto.settings_["correction"] == "trees"
    again = fh.FHRegressor(small, **auto.settings_).fit(range(150), y[:150])
    assert again.predict(range(200)) == pytest.approx(auto.predict(range(200)))
    assert "correction" not in fitted(correction="auto").settings_


def test_the_corrected_fit_is_one_function_on_the_nodes(model):
    mean = model.predict(every := np.arange(600))
    assert model.basis_(every) @ model.coef_ == pytest.approx(mean)
    assert model.bands(every)[1].sum(axis=1) == pytest.approx(mean)
    assert np.sum(model.spectrum(600)[1] ** 2) == pytest.approx(np.mean(mean**2))
    assert model.mean_over(every)[0] == pytest.approx(mean.mean())
    assert abs(model.sample_y(TEST, 300).mean(axis=1) - mean[TEST]).max() < 0.1


def test_the_order_of_the_rows_and_the_unit_of_y_do_not_matter(model):
    other = fitted(TRAIN[::-1], 1e6 + 1e3 * Y[TRAIN[::-1]])
    assert (other.predict(TEST) - 1e6) / 1e3 == pytest.approx(model.predict(TEST), abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_no_label_leaks_into_its_own_inputs(seed):
    """Among a hub's leaves, the mean of the others gives a label away."""
    rng = np.random.default_rng(seed)
    graph, y = fh.Graph(made.stars(900, rng)), rng.standard_normal(600)
    assert "correction" not in fitted(np.arange(600), y, graph).settings_


def test_labels_left_out_of_an_even_grid_do_not_speak_for_the_nodes_between():
    nodes = np.arange(0, 1200, 4)
    wave, ring = np.sin(np.arange(1200) * np.pi / 20), fh.Graph(nx.cycle_graph(1200))
    model = fitted(nodes, wave[nodes], ring, filter="matern(smoothness=2, alpha=1e-4, kappa=0)")
    assert "correction" not in model.settings_


@pytest.mark.slow
def test_it_serves_groups_and_repeated_rows():
    rng, rows = np.random.default_rng(2), np.tile(TRAIN, 3)
    y = Y[rows] + rng.standard_normal(750)
    for fit in ({}, {"groups": rows // 5}):
        mean, std = fitted(rows, y, fit=fit).predict(TEST, return_std=True)
        assert rms(mean - Y[TEST]) < 0.6 and 0.95 < std.mean() < 1.2


@pytest.mark.slow
def test_trees_on_covariates_are_saved_as_arrays(tmp_path):
    z = np.random.default_rng(3).standard_normal(600)
    X, y = np.column_stack([np.arange(600), z]), Y + 2 * abs(z)
    model = fitted(X[TRAIN], y[TRAIN], covariates=[1])
    linear = fitted(X[TRAIN], y[TRAIN], covariates=[1], correction="off")
    error = rms(model.predict(X[TEST]) - y[TEST])
    assert error < 0.8 < 1.1 < rms(linear.predict(X[TEST]) - y[TEST])
    fh.save(model, tmp_path / "model.npz")
    loaded = fh.load(tmp_path / "model.npz")
    assert np.array_equal(loaded.predict(X, return_std=True), model.predict(X, return_std=True))


def test_the_structure_agrees_with_networkx():
    g = nx.powerlaw_cluster_graph(80, 3, 0.5, seed=0)
    g.add_node(80)
    structure = fh.Graph(g).network.structure
    assert structure[:, 8] == pytest.approx(list(nx.clustering(g).values()))
    walk = sparse.diags_array([1 / max(d, 1) for _, d in g.degree]) @ nx.to_scipy_sparse_array(g)
    assert structure[:, 6] == pytest.approx((walk @ walk).diagonal())


@pytest.mark.parametrize("settings", [{"correction": "on"}, {"correction": False}, {"n_shards": 2}])
def test_a_correction_that_cannot_be_had_is_refused(settings):
    with pytest.raises(fh.InputError, match="correction"):
        fitted(**settings)
