import networkx as nx
import numpy as np
import pytest
from pygsp import graphs

import graphfh as fh
from graphfh.filters import FlatTop, Heat, Matern, Sharp, Smooth

T = np.linspace(0, 3, 301)


def test_the_default_filter_is_the_papers_polynomial():
    u = np.clip(T - 1, 0, 1)
    tail = np.polyval([252, -1386, 3080, -3465, 1980, -462], u)
    np.testing.assert_allclose(FlatTop()(T), 1 + u**6 * tail, atol=1e-11)


@pytest.mark.parametrize("k", [0, 1, 3, 5])
def test_a_flat_top_filter_vanishes_to_the_order_of_its_smoothness(k):
    near, nearer = FlatTop(k)([2 - 1e-3, 2 - 5e-4])
    assert np.log2(near / nearer) == pytest.approx(k + 1, abs=0.01)


def test_the_smooth_filter_vanishes_faster_than_any_power():
    assert 0 < Smooth()(1.99) < 0.01**20 and Smooth()(1.0) == 1


@pytest.mark.parametrize("filter", [FlatTop(2), Smooth(), Sharp(), Matern(1.5, 1e-7, 0.3), Heat(2)])
def test_a_filters_text_gives_the_same_fit(filter):
    x = np.linspace(0, 6, 50)
    fits = [
        fh.FHRegressor(fh.Torus(1), degree=3, filter=f).fit(x, x) for f in (filter, str(filter))
    ]
    np.testing.assert_array_equal(fits[0].coef_, fits[1].coef_)


def test_a_users_function_multiplies_the_coefficients_and_survives_saving(tmp_path):
    rule = fh.Torus(1).rule(11)
    x, model = rule.points[:, 0], fh.FHRegressor(fh.Torus(1), degree=4, method="quadrature")
    model.set_params(filter=lambda t: max(1 - t / 2, 0)).fit(x, np.cos(2 * x))
    fh.save(model, tmp_path / "model.npz")
    assert fh.load(tmp_path / "model.npz").predict([0.0]) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("filter", "message"),
    [
        ("gauss", "unknown filter"),
        ("matern(nu=1)", "takes smoothness"),
        (lambda t: 2 + t, r"\[0, 1\]"),
    ],
)
def test_a_bad_filter_is_refused(filter, message):
    with pytest.raises(fh.InputError, match=message):
        fh.FHRegressor(fh.Torus(1), degree=2, filter=filter).fit([0, 1, 2], [0, 1, 2])


def test_chebyshev_filtering_equals_filtering_the_modes_and_pygsp():
    sensors = graphs.Sensor(150, seed=0)
    graph, signal = fh.Graph(sensors), np.random.default_rng(0).standard_normal(150)
    values, vectors = np.linalg.eigh(sensors.L.toarray())
    truth = vectors @ (FlatTop()(np.sqrt(abs(values)) / 0.8) * (vectors.T @ signal))
    np.testing.assert_allclose(graph.filter(signal, 0.8), truth, atol=1e-6)
    theirs = graph.to_pygsp()
    theirs.compute_fourier_basis()
    filtered = FlatTop().to_pygsp(theirs, 0.8).filter(signal, method="exact")
    np.testing.assert_allclose(filtered, truth, atol=1e-9)


def test_chebyshev_filtering_says_when_a_filter_is_too_sharp():
    with pytest.warns(fh.TrustWarning, match="too sharp"):
        fh.Graph(nx.path_graph(9)).filter(np.arange(9.0), 1, "sharp")


def test_chebyshev_filtering_is_refused_where_it_would_lose_the_mean():
    with pytest.raises(fh.InputError, match="degree too low"):
        fh.Graph(nx.path_graph(9)).filter(np.arange(9.0), 1e-4, "sharp")
