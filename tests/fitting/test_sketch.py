"""Tuning on patches and cells, at a tenth of the size at which it starts."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh
from scipy.spatial import Delaunay

import graphfh as fh
from graphfh.selection import fields, sketch
from graphfh.spaces import CellSpan
from tests.benchmarks.sets import rough_field

NODES = 8000
RNG = np.random.default_rng(0)
XY, NOISE, CHANCE = RNG.random((NODES, 2)), RNG.standard_normal(NODES), RNG.random(NODES)
SHORT, LONG = rough_field(XY, 150), np.sin(4 * XY[:, 0]) * np.cos(3 * XY[:, 1])
IS_CLEAR = rough_field(XY[:, ::-1] * 6, 12) < 0.5
CASES = {
    "short range": (SHORT + 0.1 * NOISE, CHANCE < 0.7),
    "long range": (LONG + NOISE, CHANCE < 0.7),
    "sparse labels": (SHORT + 0.1 * NOISE, CHANCE < 0.04),
    "holes": (SHORT + 0.1 * NOISE, IS_CLEAR),
}


@pytest.fixture(scope="module")
def plane():
    a, b = Delaunay(XY).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T
    near = np.linalg.norm(XY[a] - XY[b], axis=1) < 0.05
    edges = sparse.csr_array((np.ones(near.sum()), (a[near], b[near])), (NODES, NODES))
    return fh.Graph(1.0 * (edges + edges.T > 0))


@pytest.fixture
def made(monkeypatch):
    """The sketches that fits go on to tune on."""
    sizes = sketch._USUAL._replace(labels=1200, patches=8, nodes=2000, fewest_cells=1000)
    monkeypatch.setattr(sketch, "_USUAL", sizes)
    monkeypatch.setattr(sketch, "_IN_SOLIDS", sketch._IN_SOLIDS._replace(labels=1000, nodes=2000))
    found = []

    def recorded(folds):
        found.extend(filter(None, [made := sketch.sketch_of(folds)]))
        return made

    monkeypatch.setattr(fields, "sketch_of", recorded)
    return found


def fitted(space, y, is_known, **settings):
    nodes = np.flatnonzero(is_known)
    return fh.FHRegressor(space, **{"correction": "off"} | settings).fit(nodes, y[nodes])


def missed(model, y, is_known):
    mean, std = model.predict(np.flatnonzero(~is_known), return_std=True)
    errors = mean - y[~is_known]
    return np.sqrt(np.mean(errors**2)), np.mean(abs(errors) < 1.645 * std)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_sketch_tunes_as_well_as_a_search_on_the_whole(plane, made, monkeypatch, name):
    error, cover = missed(fitted(plane, *CASES[name]), *CASES[name])
    assert made
    monkeypatch.setattr(fields, "sketch_of", lambda _: None)
    best, its_cover = missed(fitted(plane, *CASES[name]), *CASES[name])
    assert error < 1.01 * best and cover == pytest.approx(its_cover, abs=0.02)


def test_a_sketched_fit_ignores_the_rows_order_and_its_settings_refit_it(plane, made):
    y, is_known = CASES["short range"]
    model, nodes = fitted(plane, y, is_known, filter="matern(smoothness=1)"), np.arange(NODES)
    order = RNG.permutation(nodes[is_known])
    shuffled = fh.FHRegressor(plane, filter="matern(smoothness=1)", correction="off").fit(
        order, y[order]
    )
    assert made and shuffled.settings_ == model.settings_
    again = fitted(plane, y, is_known, **model.settings_)
    np.testing.assert_allclose(again.predict(nodes, True), model.predict(nodes, True), rtol=1e-3)
    best = min(model.validation_curve_, key=lambda each: each["rmse"])
    assert best["rmse"] == pytest.approx(model.report_["targets"][0]["validation_rmse"], rel=0.01)


def test_a_sketch_that_is_large_itself_is_not_sketched_again(plane, made, monkeypatch):
    sizes = sketch._USUAL._replace(labels=120, nodes=1000, fewest_cells=300)
    monkeypatch.setattr(sketch, "_USUAL", sizes)
    monkeypatch.setattr(sketch, "_MOST_NODES", 3)
    y, is_known = LONG + 0.3 * NOISE, CHANCE < 0.07
    error, _ = missed(fitted(plane, y, is_known), y, is_known)
    assert len(made) == 1 and len(made[0].data.whole.span) > 1000 and error < 0.34


def test_hubs_have_no_sketch(made):
    graph = fh.Graph(nx.barabasi_albert_graph(NODES, 2, seed=0))
    for share in (0.04, 0.7):
        fitted(graph, NOISE, share > CHANCE, filter="matern(smoothness=1, kappa=0)")
    assert not made


def test_cells_of_a_chain_have_its_lowest_eigenvalues():
    size = 1000
    cell, depth = np.arange(size) // 5, abs(np.arange(size) % 5 - 2.0)
    members = sparse.csr_array((np.ones(size), (cell, np.arange(size))))
    pencil = CellSpan(fh.Graph(nx.path_graph(size)), members, depth, 1.0).pencil
    values = eigh(pencil.stiffness.toarray(), np.diag(pencil.measure), eigvals_only=True)
    truth = (2 - 2 * np.cos(np.pi * np.arange(1, 6) / size)) / (2 - 2 / size)
    np.testing.assert_allclose(values[1:6], truth, rtol=1e-3)


@pytest.mark.slow
def test_patches_of_a_solid_tune_as_well_as_the_whole(made, monkeypatch):
    X = np.random.default_rng(1).random((5000, 3))
    y, is_known = rough_field(X, 30) + 0.1 * NOISE[:5000], CHANCE[:5000] < 0.8

    def error():
        model = fh.FHRegressor(fh.PointCloud(X), filter="tension").fit(X[is_known], y[is_known])
        return np.sqrt(np.mean((model.predict(X[~is_known]) - y[~is_known]) ** 2))

    on_patches = error()
    assert made
    monkeypatch.setattr(fields, "sketch_of", lambda _: None)
    assert on_patches < 1.01 * error()
