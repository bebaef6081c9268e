"""Node features: how they are read, and what a fit makes of them."""

import network_sets as made
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import graphfh as fh
from graphfh.selection import candidates
from graphfh.selection.shrinkage import shrinkage

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
FIXED = {"filter": "matern(smoothness=1, alpha=3, kappa=0)"}
W, F, Y = made.few_of_many(300, np.random.default_rng(0), columns=8)
TRAIN, TEST = np.arange(150), np.arange(150, 300)


def fitted(features, W=W, y=Y, **settings):
    return fh.FHRegressor(fh.Graph(W, features=features), **FIXED | settings).fit(TRAIN, y[TRAIN])


def rmse(model, y=Y):
    return np.sqrt(np.mean((model.predict(TEST) - y[TEST]) ** 2))


def test_the_joint_fit_and_its_left_out_errors_are_those_of_a_dense_solve(monkeypatch):
    chosen, choose = [], candidates.choose_features
    monkeypatch.setattr(
        candidates, "choose_features", lambda *a: chosen.append(choose(*a)) or chosen[-1]
    )
    model, L = fitted(F), np.diag(W.sum(axis=1)) - W.toarray()
    Q, y = 3 * L / L.trace() * len(TRAIN), Y[TRAIN]
    Z = chosen[-1].columns
    A, K = (
        np.hstack([np.eye(300), Z]),
        sparse.block_diag([Q, np.eye(Z.shape[1]) * len(TRAIN)]).toarray(),
    )

    def solved(rows):
        return A @ np.linalg.solve(A[rows].T @ A[rows] + K, A[rows].T @ Y[rows])

    assert model.predict(TEST) == pytest.approx(solved(TRAIN)[TEST], abs=1e-7)
    missed = [Y[row] - solved(np.delete(TRAIN, row))[row] for row in range(5)]
    assert model.cv_residual(TRAIN, y)[:5] == pytest.approx(missed, abs=1e-7)


def test_the_penalties_maximise_the_marginal_likelihood():
    rng, groups = np.random.default_rng(1), np.repeat([0, 1], 6)
    Z = rng.standard_normal((80, 12))
    y = Z @ (rng.standard_normal(12) * np.where(groups, 0.3, 2)) + rng.standard_normal(80)

    def likelihood(variance):
        C = np.eye(80) + Z * variance @ Z.T
        return -40 * np.log(y @ np.linalg.solve(C, y)) - np.linalg.slogdet(C)[1] / 2

    found = shrinkage(Z.T @ Z, Z.T @ y[:, None], y @ y, 80, groups)
    assert found.gain + 2 == pytest.approx(likelihood(found.variance) - likelihood(0 * groups))
    for factors in ([1.1, 1], [0.9, 1], [1, 1.1], [1, 0.9]):
        assert likelihood(found.variance * np.take(factors, groups)) < likelihood(found.variance)


@pytest.mark.slow
def test_useful_columns_are_found_and_named_and_the_settings_refit_them():
    frame = pd.DataFrame(F, columns=[*"abcdefgh"])
    model = fitted(frame, filter="auto", correction="off")
    report = model.report_["targets"][0]
    assert rmse(model) < 0.45 < 1 < rmse(fitted(None))
    assert report["features"]["single_columns"][:2] == ["a", "b"]
    assert report["validation_rmse"] == pytest.approx(rmse(model), rel=0.2)
    again = fitted(frame, **model.settings_)
    assert {each["filter"] for each in again.validation_curve_} == {model.settings_["filter"]}
    assert again.predict(TEST) == pytest.approx(model.predict(TEST), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_useless_features_change_nothing(seed):
    rng = np.random.default_rng(seed)
    model = fitted([rng.random((300, 30)), made.random_words(300, 200, rng)][seed % 2])
    assert not model.report_["targets"][0]["features"]["used"]
    assert np.array_equal(model.predict(TEST), fitted(None).predict(TEST))


@pytest.mark.slow
def test_every_form_and_unit_of_the_features_gives_one_fit():
    rng = np.random.default_rng(2)
    dense = np.column_stack([F, made.random_words(300, 40, rng, 2).toarray()])
    dense[rng.random(dense.shape) < 0.05] = np.nan
    order, expected = rng.permutation(300), fitted(dense).predict(TEST)
    for form in [
        sparse.coo_matrix(dense),
        np.ma.masked_invalid(dense),
        pd.DataFrame(dense).iloc[order],
        pd.DataFrame(dense).astype("Float64"),
        {int(node): dense[node] for node in order},
        dense * np.logspace(-150, 150, 48) + np.eye(48)[0] * 1e-147,
    ]:
        assert fitted(form).predict(TEST) == pytest.approx(expected, abs=1e-6)


def test_categories_may_be_text_or_typed_and_have_gaps():
    rng = np.random.default_rng(3)
    codes = rng.integers(5, size=300)
    y = Y - F[:, :4] @ [0.8, -0.5, 0.4, 0.3] + np.array([2.0, -2, 0, 1, 3])[codes]
    text = np.array([*"abcd", None], object)[codes]
    model = fitted(pd.DataFrame({"kind": text, "id": [f"n{i}" for i in range(300)]}), y=y)
    assert rmse(model, y) < rmse(fitted(None, y=y), y) / 3 and "'id'" in model.report_["notes"][0]
    typed = pd.Series(pd.Categorical(np.where(codes < 4, codes, np.nan)))
    assert fitted(typed, y=y).predict(TEST) == pytest.approx(model.predict(TEST))


def test_a_frame_may_lack_nodes_and_hold_others():
    names = [f"n{i}" for i in range(300)]
    frame = pd.DataFrame(F, index=["stranger", *names[1:]]).iloc[::-1]
    graph = fh.Graph(W, nodes=names, features=frame)
    model = fh.FHRegressor(graph, **FIXED).fit(names[:150], Y[TRAIN])
    expected = fitted(np.vstack([np.full(8, np.nan), F[1:]])).predict(TEST)
    assert model.predict(names[150:]) == pytest.approx(expected)
    assert "no row of features: 1, such as 'n0'" in model.report_["notes"][0]


def test_a_node_that_no_label_reaches_is_predicted_from_its_features():
    kept = sparse.diags_array(1.0 * (np.arange(300) < 280))
    y, lone = F[:, 0] + 0.1 * np.random.default_rng(4).standard_normal(300), np.arange(280, 300)
    mean, std = fitted(F, kept @ W @ kept, y).predict(lone, return_std=True)
    assert np.std(mean - y[lone]) < 0.2 and std.min() > 0.08 and std.max() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("columns", [300, 700])
def test_columns_beyond_the_leading_components_still_count(columns):
    rng, nodes = np.random.default_rng(5), np.arange(2000)
    words = made.random_words(2000, columns, rng)
    y, known = made.noisy(made.unit(words @ rng.standard_normal(columns)), rng, 0.1), nodes % 10 > 0
    graph = fh.Graph(nx.cycle_graph(2000), features=words)
    model = fh.FHRegressor(graph, filter="matern(smoothness=1, alpha=1e3, kappa=0)")
    assert model.fit(nodes[known], y[known]).score(nodes[~known], y[~known]) > 0.8
    assert model.report_["targets"][0]["features"]["all_columns"]


def test_covariates_keep_their_coefficients_beside_features():
    z = np.random.default_rng(6).standard_normal(300) + F[:, 0]
    X, graph = np.column_stack([np.arange(300), z]), fh.Graph(W, features=F)
    model = fh.FHRegressor(graph, covariates=[1], **FIXED).fit(X[TRAIN], (Y + 2 * z)[TRAIN])
    assert abs(model.covariate_coef_[0] - 2) < 3 * model.covariate_std_[0] < 0.15
    draws = model.sample_y(X[TEST], 400)
    mean, std = model.predict(X[TEST], return_std=True)
    assert abs(draws.mean(axis=1) - mean).max() < 0.08 and (draws.std(axis=1) < std).all()


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (F[:299], "299 rows, but the graph has 300 nodes"),
        (np.where(np.arange(300)[:, None] == 7, np.inf, F), "'column 0' is infinite at the node 7"),
        (
            sparse.csr_array(([-np.inf], ([7], [3])), (300, 9)),
            "'column 3' is infinite at the node 7",
        ),
        (pd.DataFrame({"age": [1.5] * 299 + ["old"]}), "node 299: the feature 'age' holds 'old'"),
        (pd.Series(F[:, 0], index=[1, 1, *range(2, 300)]), "several rows for the node '1'"),
        (pd.Series(F[:, 0], index=[f"n{i}" for i in range(300)]), "must name the nodes"),
        (np.zeros((300, 2, 2)), "shape"),
    ],
)
def test_bad_features_are_refused_with_their_place(features, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Graph(W, features=features)


def test_constant_and_empty_columns_do_no_harm():
    blank = np.column_stack([np.ones(300), np.zeros(300), np.full(300, np.nan)])
    assert np.array_equal(fitted(blank).predict(TEST), fitted(None).predict(TEST))
    assert fitted(np.hstack([F, blank])).predict(TEST) == pytest.approx(fitted(F).predict(TEST))


@pytest.mark.parametrize("settings", [{"n_shards": 2}, {"method": "quadrature", "n_modes": 5}])
def test_a_method_that_would_ignore_features_refuses_them(settings):
    with pytest.raises(fh.InputError, match="features need method='lstsq'"):
        fitted(F, **settings)
