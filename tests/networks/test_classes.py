"""Calibrated probabilities, and classes on networks."""

import network_sets as made
import numpy as np
import pytest
from scipy import special

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
FIELD = "matern(smoothness=1, alpha=30, kappa=0)"


@pytest.mark.parametrize("on_nodes", [True, False])
def test_an_oversmoothed_fit_gets_back_the_true_chances(on_nodes):
    rng = np.random.default_rng(0)
    x = 2 * np.pi * np.arange(3000) / 3000
    truth = special.softmax(3 * np.cos(x[:, None] - 2 * np.pi * np.arange(3) / 3), axis=1)
    y = (rng.random((3000, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    space, X = fh.Torus(1), x
    settings = {"filter": "matern(smoothness=1, alpha=8, kappa=0)", "degree": 2}
    if on_nodes:
        space, X = (
            fh.Graph(made.joined(np.arange(3000), np.arange(1, 3001) % 3000, 3000)),
            np.arange(3000),
        )
        settings = {"filter": "matern(smoothness=1, alpha=1e6, kappa=0)"}
    plain, calibrated = (
        fh.FHClassifier(space, correction=word, **settings).fit(X, y)
        for word in ("auto", "softmax")
    )
    assert abs(calibrated.predict_proba(X) - truth).mean() < 0.03
    assert abs(plain.predict_proba(X) - truth).mean() > 0.1
    assert np.array_equal(calibrated.predict(X), plain.predict(X))


def test_a_few_successes_prove_no_certainty_and_the_settings_keep_the_probabilities(tmp_path):
    X = np.random.default_rng(1).normal(np.repeat([0, 20], 30)[:, None], size=(60, 2))
    y, known = np.repeat(["a", "b"], 30), np.r_[:6, 30:36]
    model = fh.FHClassifier(fh.PointCloud(X)).fit(X[known], y[known])
    chances = model.predict_proba(X)
    assert model.score(X, y) == 1 and 0.85 < chances.max() < 0.995
    again = fh.FHClassifier(model.space, **model.settings_).fit(X[known], y[known])
    fh.save(again, tmp_path / "model.npz")
    assert fh.load(tmp_path / "model.npz").predict_proba(X) == pytest.approx(chances)


def test_classes_that_link_to_other_classes_are_told_by_their_neighbours():
    W, _, y = made.topics(700, np.random.default_rng(2), classes=4, alike=0.0)
    train, test = np.arange(400), np.arange(400, 700)
    plain, corrected = (
        fh.FHClassifier(fh.Graph(W), filter=FIELD, correction=word).fit(train, y[train])
        for word in ("off", "trees")
    )
    assert plain.score(test, y[test]) < 0.25 and corrected.score(test, y[test]) > 0.45
