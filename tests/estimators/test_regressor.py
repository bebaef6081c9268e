import networkx as nx
import numpy as np
import pytest

import graphfh as fh

RNG = np.random.default_rng(0)
X = RNG.random((900, 2))
FIELD, NOISE = np.sin(5 * X[:, 0]) * X[:, 1], 0.05 * RNG.standard_normal((900, 3))
GRAPH = fh.Graph(nx.random_geometric_graph(900, 0.08, pos=dict(enumerate(X))))
NODES = np.arange(900)


@pytest.mark.slow
@pytest.mark.parametrize("points", [NODES, X], ids=["graph", "cloud"])
def test_each_target_is_fitted_on_its_own_rows_as_if_alone(points):
    space = GRAPH if points is NODES else fh.PointCloud(X)
    Y = np.column_stack([FIELD, X[:, 0], 0 * FIELD]) + NOISE
    Y[np.random.default_rng(1).random(Y.shape) < 0.3] = np.nan
    together = np.array(fh.FHRegressor(space).fit(points, Y).predict(points, return_std=True))
    for column, y in enumerate(Y.T):
        alone = fh.FHRegressor(space).fit(points[~np.isnan(y)], y[~np.isnan(y)])
        np.testing.assert_allclose(together[..., column], alone.predict(points, True), atol=1e-9)


@pytest.mark.parametrize("points", [NODES, X], ids=["graph", "cloud"])
def test_a_rough_covariates_coefficient_is_found_with_its_standard_error(points):
    z = np.random.default_rng(2).standard_normal(900)
    model = fh.FHRegressor(GRAPH if points is NODES else None, covariates=[-1])
    table = np.column_stack([points, z])
    model.fit(table, FIELD + 3 * z + NOISE[:, 0])
    assert model.covariate_coef_[0] == pytest.approx(3, abs=3 * model.covariate_std_[0])
    assert model.covariate_std_[0] == pytest.approx(0.05 / 30, rel=0.3)
    assert np.std(model.predict(table) - FIELD - 3 * z) < 0.04


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([X[:, 0], 0 * FIELD + 4], "'column 3' is constant"),
        ([FIELD, 2 * FIELD + 1], "'column 2', 'column 3' are collinear"),
    ],
)
def test_useless_covariates_are_named(extra, message):
    with pytest.raises(fh.InputError, match=message):
        fh.FHRegressor(covariates=[2, 3]).fit(np.column_stack([X, *extra]), FIELD)


@pytest.mark.filterwarnings("error")
def test_constant_integer_and_offset_targets_lose_nothing():
    model, y = fh.FHRegressor(GRAPH), FIELD + NOISE[:, 0]
    assert (model.fit(NODES[:99], np.full(99, 7)).predict(NODES) == 7.0).all()
    assert model.fit(NODES[:99], NODES[:99]).predict(NODES).dtype == float
    plain = model.fit(NODES[::2], y[::2]).predict(NODES)
    np.testing.assert_allclose(
        model.fit(NODES[::2], 1e9 + y[::2]).predict(NODES) - 1e9, plain, atol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [1, np.nan, 3]), r"row 1: y is NaN.*PointCloud\(X_all\)"),
        (([0, 1, 2], [1, "high", 3]), "row 1: y holds 'high'"),
        (([0, 1, 2], [1, 2]), "X has 3 rows"),
        (([0, 1, 900], [1, 2, 3]), "row 2: unknown node 900"),
        (([0, 1, 2], [1, 2, 3], [1, -1, 1]), "row 1: the weight is negative"),
    ],
)
def test_bad_rows_are_named(arguments, message):
    with pytest.raises(fh.InputError, match=message):
        fh.FHRegressor(GRAPH).fit(*arguments)


@pytest.mark.parametrize("on_sphere", [False, True])
def test_a_map_is_blank_far_from_the_data(on_sphere):
    lonlat = np.column_stack([360 * X[:, 0], 80 * X[:, 1]])
    space = fh.Sphere() if on_sphere else fh.PointCloud(lonlat, lonlat=True)
    model = fh.FHRegressor(space, n_modes=30).fit(lonlat, lonlat[:, 1])
    mean, std = model.predict([[10, 40], [10, -60]], return_std=True, blank_far=True)
    assert np.isnan([mean, std]).tolist() == [[False, True]] * 2


def test_integral_laplacian_bands_and_spectrum_match_closed_forms():
    sphere = fh.Sphere()
    points, new = sphere.sample(3000, 0), sphere.sample(50, 1)
    y = points[:, 2] ** 2 + 0.01 * np.random.default_rng(0).standard_normal(3000)
    model = fh.FHRegressor(sphere, degree=2, filter="flattop").fit(points, y)
    value, error = model.integral()
    assert value == pytest.approx(1 / 3, abs=3 * error)
    assert error == pytest.approx(0.01 / np.sqrt(3000), rel=0.1)
    np.testing.assert_allclose(model.laplacian_at(new), 2 - 6 * new[:, 2] ** 2, atol=0.03)
    np.testing.assert_allclose(model.bands(new)[1].sum(axis=1), model.predict(new))
    frequencies, coef = model.spectrum()
    assert np.sum(coef[frequencies == 2] ** 2) == pytest.approx(4 / 45, rel=0.01)


def test_a_sparse_fit_has_the_same_analyses():
    ring, nodes = fh.Graph(nx.cycle_graph(64)), np.arange(64)
    wave = np.cos(nodes * np.pi / 8)
    model = fh.FHRegressor(ring, filter=fh.filters.Matern(2, 1e-9)).fit(nodes, 2 + wave)
    eigenvalue, (frequencies, coef) = 2 - 2 * np.cos(np.pi / 8), model.spectrum(20)
    assert model.integral()[0] == pytest.approx(2)
    np.testing.assert_allclose(model.laplacian_at(nodes), -eigenvalue * wave, atol=1e-6)
    np.testing.assert_allclose(model.bands(nodes)[1].sum(axis=1), 2 + wave, atol=1e-6)
    assert np.sum(coef[np.isclose(frequencies**2, eigenvalue)] ** 2) == pytest.approx(0.5)
