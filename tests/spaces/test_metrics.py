"""Clouds under other metrics, against the same points as plain coordinates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import make_swiss_roll
from sklearn.neighbors import KNeighborsTransformer, kneighbors_graph, radius_neighbors_graph

import graphfh as fh

RNG = np.random.default_rng(0)
ROLL, LENGTH = make_swiss_roll(400, random_state=0)
SOLID, SHEET = RNG.normal(size=(300, 8)), RNG.random((300, 2)) * [1.6, 1]
APART = cdist(SHEET, SHEET)
# Counts of 400 words, whose frequencies drift along one topic.
TOPIC = RNG.random(240)
WORDS = RNG.poisson(3 * np.exp(-(((TOPIC[:, None] * 400 - np.arange(400)) / 30) ** 2))) * 1.0
FIXED = {"filter": "matern(smoothness=2, alpha=0.01, kappa=0)"}


def embedded(X, **options):
    return abs(fh.LaplacianEigenmap(n_components=3, **options).fit_transform(X))


def given(X, **options):
    return fh.PointCloud(X, metric="precomputed", **options)


@pytest.mark.parametrize("n_neighbors", [None, 10])
@pytest.mark.parametrize("X", [ROLL, SOLID, RNG.random((300, 3)), np.vstack([SHEET, SHEET[:40]])])
def test_euclidean_distances_give_the_embedding_of_the_coordinates(X, n_neighbors):
    found = embedded(cdist(X, X), metric="precomputed", n_neighbors=n_neighbors)
    assert_allclose(found, embedded(X, n_neighbors=n_neighbors), atol=1e-6)


@pytest.mark.parametrize("with_itself", [True, False])
def test_a_neighbour_graph_gives_the_embedding_of_a_cloud_of_many_dimensions(with_itself):
    graph = kneighbors_graph(SOLID, 12 + with_itself, mode="distance", include_self=with_itself)
    found = embedded(graph, metric="precomputed")
    assert_allclose(found, embedded(SOLID), atol=1e-8)


def test_a_graph_with_copies_and_uneven_rows_still_orders_a_sheet():
    X = np.vstack([SHEET, SHEET[:30]])
    found = fh.LaplacianEigenmap(metric="precomputed").fit_transform(
        radius_neighbors_graph(X, 0.17, mode="distance")
    )
    assert_allclose(found[300:], found[:30])
    assert abs(np.corrcoef(found[:, 0], np.cos(X[:, 0] * np.pi / 1.6))[0, 1]) > 0.97


@pytest.mark.parametrize("metric", ["cosine", "correlation"])
def test_a_rows_length_does_not_count_and_the_neighbours_are_the_metrics_own(metric):
    chords = np.sqrt(2 * cdist(SOLID, SOLID, metric))
    moved = SOLID * RNG.uniform(0.1, 9, (300, 1)) + (metric == "correlation") * SOLID[:, :1]
    assert_allclose(
        embedded(moved, metric=metric), embedded(chords, metric="precomputed"), atol=1e-6
    )
    assert len(fh.PointCloud(np.vstack([SOLID, 3 * SOLID]), metric=metric).mass) == 300


@pytest.mark.parametrize("metric", ["cosine", "correlation"])
def test_wide_sparse_rows_give_the_embedding_of_their_dense_form(metric):
    found = embedded(sparse.coo_matrix(WORDS), metric=metric)
    assert_allclose(found, embedded(WORDS, metric=metric), atol=1e-6)


def cases():
    """A space, its own rows, new rows, and a smooth target on both."""
    new = RNG.random((50, 2)) * [1.6, 1]
    y = [np.sin(2 * X[:, 0]) + X[:, 1] for X in (SHEET, new)]
    search = KNeighborsTransformer(n_neighbors=15).fit(SHEET)
    words, topic = sparse.csr_array(WORDS), (TOPIC[:200], TOPIC[200:])
    yield given(APART), APART, cdist(new, SHEET), *y
    yield given(graph := search.transform(SHEET)), graph, search.transform(new), *y
    yield fh.PointCloud(words[:200]), words[:200], words[200:], *topic
    yield fh.PointCloud(WORDS[:200], metric="cosine"), WORDS[:200], 2 * WORDS[200:], *topic


@pytest.mark.parametrize(("space", "X", "new", "y", "truth"), list(cases()))
def test_a_fit_predicts_at_new_points_and_survives_a_file(space, X, new, y, truth, tmp_path):
    assert isinstance(space, fh.PointCloud)
    model = fh.FHRegressor(space, **FIXED).fit(X[:150], y[:150])
    assert model.score(new, truth) > 0.98
    fh.save(model, tmp_path / "model.npz")
    for other in (fh.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_allclose(other.predict(new, True), model.predict(new, True), atol=1e-12)


def test_a_point_is_its_row_or_its_number_and_a_frames_columns_are_matched_by_name():
    names, y = [f"p{number}" for number in range(300)], SHEET[:, 0]
    frame = pd.DataFrame(APART, names, names)
    model = fh.FHRegressor(given(frame[names[::-1]]), **FIXED).fit(np.arange(0, 300, 2), y[::2])
    expected = fh.FHRegressor(fh.PointCloud(SHEET), **FIXED).fit(SHEET[::2], y[::2]).predict(SHEET)
    for X in (np.arange(300), APART, frame[names[1:] + names[:1]]):
        assert_allclose(model.predict(X), expected, atol=1e-7)


@pytest.mark.parametrize("X", [APART, kneighbors_graph(SHEET, 9, mode="distance")])
def test_distances_that_are_given_as_coordinates_are_refused(X):
    with pytest.raises(fh.InputError, match="metric='precomputed'"):
        fh.LaplacianEigenmap().fit(X)


def with_entry(value):
    X = APART.copy()
    X[3, 7] = X[7, 3] = value
    return X


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: given(APART[:9]), "must be square"),
        (lambda: given(pdist(SHEET)), "squareform"),
        (lambda: given(np.exp(-APART)), "row 0: .* similarities"),
        (lambda: given(with_entry(np.nan)), "row 3: a distance is missing"),
        (lambda: given(sparse.csr_array(with_entry(-1))), "row 3: .* negative"),
        (lambda: given(np.triu(APART)), "must be symmetric"),
        (lambda: given(APART * (APART < 0.2)), "pass it as a sparse matrix"),
        (lambda: given(kneighbors_graph(SHEET, 5), n_neighbors=9), "holds 5 neighbours"),
        (lambda: given(APART, landmarks=9), "landmarks needs dense coordinates"),
        (lambda: given(APART).locate(SHEET), "X has 2 columns"),
        (lambda: given(APART).locate([0, 300]), "row 1: .* from 0 to 299"),
        (lambda: given(APART).locate(sparse.csr_array((1, 300))), "row 0: it has no distance"),
        (lambda: fh.PointCloud(SHEET, metric="manhattan"), "metric must be one of"),
        (lambda: fh.PointCloud(SHEET, metric="cosine", lonlat=True), "lonlat does not go"),
        (lambda: fh.PointCloud(np.eye(4, 3), metric="cosine"), "row 3: it is all zeros"),
        (lambda: fh.PointCloud(sparse.eye(301, 300), metric="cosine"), "row 300: it is all zeros"),
        (lambda: fh.PointCloud([[1, 2], [0.1, 0.1]], metric="correlation"), "row 1: .* constant"),
    ],
)
def test_what_cannot_be_a_cloud_is_refused_with_its_cause(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()


@pytest.mark.parametrize("X", [np.zeros((1, 1)), np.zeros((4, 4)), 1 - np.eye(2), 1 - np.eye(5)])
def test_a_few_points_or_one_point_many_times_make_a_cloud(X):
    for form in (X, sparse.csr_array((X.ravel(), np.indices(X.shape).reshape(2, -1)))):
        basis = given(form).basis(n_modes=1)
        assert_allclose(basis(form)[:, 0], 1)
