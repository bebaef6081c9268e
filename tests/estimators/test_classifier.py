import networkx as nx
import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.datasets import load_digits, make_moons, make_swiss_roll

import graphfh as fh


def test_unlabelled_points_carry_a_few_labels_along_their_cluster(tmp_path):
    X, side = make_moons(800, noise=0.05, random_state=0)
    names, few = np.array(["upper", "lower"])[side], np.arange(12)
    fh.save(fh.FHClassifier(fh.PointCloud(X)).fit(X[few], names[few]), tmp_path / "model.npz")
    model = fh.load(tmp_path / "model.npz")
    chances = model.predict_proba(X)
    assert model.score(X, names) > 0.99 and chances.min() >= 0
    np.testing.assert_allclose(chances.sum(axis=1), 1)


@pytest.mark.slow
def test_ten_labels_a_class_read_the_digits():
    X, y = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))
    few = np.concatenate([order[y[order] == digit][:10] for digit in range(10)])
    assert fh.FHClassifier(fh.PointCloud(X)).fit(X[few], y[few]).score(X, y) > 0.96


def test_a_missing_class_is_refused():
    with pytest.raises(fh.InputError, match="row 1: y has no class"):
        fh.FHClassifier(fh.Graph(nx.path_graph(3))).fit([0, 1, 2], np.array(["a", None, "b"]))


def test_an_eigenmap_unrolls_new_points_of_a_swiss_roll():
    X, t = make_swiss_roll(3000, random_state=0)
    embedded = fh.LaplacianEigenmap().fit(X[:2500]).transform(X[2500:])
    assert abs(spearmanr(embedded[:, 0], t[2500:]).statistic) > 0.995
