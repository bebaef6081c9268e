from unittest.mock import patch

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV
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
