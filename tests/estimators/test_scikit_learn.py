from unittest.mock import patch

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def checks():
    """Those of sparse data repeat a fit in each of SciPy's formats."""
    for model in (fh.FHRegressor(), fh.FHClassifier(), fh.LaplacianEigenmap()):
        for estimator, check in estimator_checks_generator(model):
            name = check.func.__name__
            marks = [pytest.mark.slow] * ("sparse" in name)
            yield pytest.param(estimator, check, marks=marks, id=f"{model}-{name}")


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "check"), list(checks()))
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)


def test_a_grid_search_solves_a_given_spaces_eigenproblem_once():
    graph = fh.Graph(nx.cycle_graph(2000))
    nodes = np.random.default_rng(0).permutation(2000)[:300, None]
    grid = {"fhregressor__filter": ["flattop", "heat"], "fhregressor__n_modes": [21, 3]}
    with patch("graphfh.eigen.lowest", wraps=fh.eigen.lowest) as solver:
        search = GridSearchCV(make_pipeline(fh.FHRegressor(graph)), grid, cv=3)
        search.fit(nodes, np.sin(nodes[:, 0] * np.pi / 250))
    assert solver.call_count == 1
    assert search.best_params_["fhregressor__n_modes"] == 21 and search.best_score_ > 0.999


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_data_frames_fit_as_arrays_do(frame):
    X = np.random.default_rng(0).random((200, 2))
    table = frame({"a": X[:, 0], "b": X[:, 1], "y": np.sin(3 * X[:, 0])})
    pipeline = make_pipeline(StandardScaler(), fh.FHRegressor())
    truth = pipeline.fit(X, np.sin(3 * X[:, 0])).predict(X)
    np.testing.assert_allclose(
        pipeline.fit(table[["a", "b"]], table["y"]).predict(table[["a", "b"]]), truth
    )
    nodes = frame({"node": ["007", "7", "x"], "z": [0.0, 1, 3], "y": [1.0, 2, 4]})
    graph = fh.Graph(nx.path_graph(["007", "7", "x"]))
    model = fh.FHRegressor(graph, covariates=["z"]).fit(nodes[["node", "z"]], nodes["y"])
    assert model.covariate_coef_ == pytest.approx([1])


BLOBS, KINDS = make_blobs([120, 60, 20], cluster_std=2.0, random_state=1)
FIXED = {"filter": "matern(smoothness=2, alpha=1, kappa=0)"}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_neighbours_and_metric_shape_the_cloud_of_the_rows(form):
    X = np.random.default_rng(0).standard_normal((80, 6))
    options = {"n_neighbors": 5, "metric": "cosine"}
    model = fh.FHRegressor(**options, **FIXED).fit(form(X), X[:, 0])
    given = fh.FHRegressor(fh.PointCloud(X, **options), **FIXED).fit(X, X[:, 0])
    np.testing.assert_allclose(model.predict(form(3 * X)), given.predict(X), atol=1e-6)
    assert options.items() <= model.get_params().items()
    with pytest.raises(fh.InputError, match="a space was given"):
        given.set_params(n_neighbors=5).fit(X, X[:, 0])


def test_cross_validation_cuts_precomputed_distances_both_ways():
    model = fh.FHClassifier(metric="precomputed", **FIXED)
    assert cross_val_score(model, cdist(BLOBS, BLOBS), KINDS, cv=2, error_score="raise").min() > 0.8


@pytest.mark.parametrize(
    ("names", "mark", "form"),
    [
        ([0, 1, 2], -1, np.array),
        ([0, 1, 2], np.nan, list),
        ([0, 1, 2], None, lambda y: pd.Series(y, dtype="Int64")),
        (["a", "b", "c"], -1, lambda y: np.array(y, object)),
        (["a", "b", "c"], -1, np.array),
        (["a", "b", "c"], "", list),
        (["a", "b", "c"], None, lambda y: pd.Series(y, dtype="category")),
    ],
)
def test_marked_rows_shape_the_cloud_and_get_their_classes(names, mark, form):
    known, labels = np.arange(200) % 4 == 0, np.array(names)[KINDS]
    y = form([name if seen else mark for name, seen in zip(labels.tolist(), known, strict=True)])
    model = fh.FHClassifier(unlabelled=np.nan if mark is None else mark, **FIXED).fit(BLOBS, y)
    given = fh.FHClassifier(fh.PointCloud(BLOBS), **FIXED).fit(BLOBS[known], labels[known])
    assert model.classes_.tolist() == names
    assert model.transduction_.tolist() == np.where(known, labels, given.predict(BLOBS)).tolist()


def test_class_weights_multiply_the_odds_and_are_saved(tmp_path):
    fitted = lambda weights: fh.FHClassifier(class_weight=weights).fit(BLOBS, KINDS)  # noqa: E731
    plain = fitted(None).predict_proba(BLOBS)
    for weights, factors in [({np.int64(2): 5}, [1, 1, 5]), ("balanced", [1, 2, 6])]:
        fh.save(fitted(weights), tmp_path / "model.npz")
        model, expected = fh.load(tmp_path / "model.npz"), plain * factors
        expected /= expected.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(np.exp(model.decision_function(BLOBS)), expected)
        assert model.class_weight == weights
    for wrong in ({3: 2}, {0: -1}, "even", dict.fromkeys(range(3), 0)):
        with pytest.raises(fh.InputError, match="class_weight"):
            fitted(wrong)
