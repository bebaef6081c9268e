import networkx as nx
import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss

import graphfh as fh

X, Y = (array[:600] for array in load_digits(return_X_y=True))
CLOUD = fh.PointCloud(X)


def first(y, count, seed=0):
    order = np.random.default_rng(seed).permutation(len(y))
    return np.concatenate([order[y[order] == each][:count] for each in np.unique(y)])


def test_the_classes_are_those_of_poissons_equation():
    network = nx.connected_watts_strogatz_graph(120, 4, 0.1, seed=0)
    labelled, y = [0, 30, 35, 80], np.array([0, 1, 1, 2])
    sources = np.zeros((120, 3))
    sources[labelled] = np.eye(3)[y] - np.eye(3)[y].mean(axis=0)
    model = fh.FHClassifier(fh.Graph(network)).fit(labelled, y)
    L = nx.laplacian_matrix(network).toarray()
    u = np.linalg.solve(L + model.filter_.kappa**2 * np.diag(L.diagonal()), sources)
    np.testing.assert_array_equal(model.predict(np.arange(120)), u.argmax(axis=1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 2])
def test_a_label_or_two_a_class_read_the_digits_with_telling_probabilities(count, tmp_path):
    few = first(Y, count)
    model = fh.FHClassifier(CLOUD).fit(X[few], Y[few])
    assert model.score(X, Y) > 0.8 and model.score(X[few], Y[few]) == 1
    assert log_loss(Y, model.predict_proba(X)) < np.log(10) / 2
    fh.save(fh.FHClassifier(CLOUD, **model.settings_).fit(X[few], Y[few]), tmp_path / "model.npz")
    np.testing.assert_allclose(
        fh.load(tmp_path / "model.npz").predict_proba(X), model.predict_proba(X)
    )


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
def test_with_no_other_points_one_label_a_class_still_tells():
    few = first(Y, 1)
    assert log_loss(Y, fh.FHClassifier().fit(X[few], Y[few]).predict_proba(X)) < 0.8 * np.log(10)


def test_each_component_follows_its_own_labels():
    parts = nx.barbell_graph(10, 0), nx.path_graph(2), nx.path_graph(2)
    model = fh.FHClassifier(fh.Graph(nx.disjoint_union_all(parts))).fit([0, 19, 20], list("abb"))
    assert "".join(model.predict(range(22))) == "a" * 10 + "b" * 12
    with pytest.warns(fh.TrustWarning, match="components with no label"):
        assert model.predict_proba([23])[0, 1] == pytest.approx(2 / 3, abs=0.05)


def test_enough_labels_or_a_named_filter_are_tuned_unless_poisson_learning_is_asked_for():
    ring, nodes = fh.Graph(nx.cycle_graph(100)), np.arange(0, 100, 10)
    used = lambda nodes, **options: (  # noqa: E731
        fh.FHClassifier(ring, **options).fit(nodes, nodes < 50).settings_.get("correction")
    )
    assert used(nodes[1:-1]) == used(nodes, correction="poisson") == "poisson"
    assert "poisson" not in (used(nodes), used(nodes[1:-1], filter="matern"))
    with pytest.raises(fh.InputError, match="correction='poisson' needs a graph"):
        used(nodes, correction="poisson", n_modes=5)
    with pytest.raises(fh.InputError, match="correction must be"):
        fh.FHRegressor(ring, correction="poisson").fit(nodes, nodes)
