from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import graphfh as fh
from graphfh.fitting import many_targets

RNG = np.random.default_rng(0)
ANGLES = np.linspace(0, 2 * np.pi, 400, endpoint=False)
# Smooth and rough targets, with little noise and with much, and in very different units.
WAVES, NOISE = np.tile([1, 3, 8, 15], 10), np.repeat(np.geomspace(0.02, 1, 10), 4)
UNITS = 10.0 ** RNG.integers(-3, 4, 40)
TRUTH = np.sin(np.outer(ANGLES, WAVES) + RNG.random(40)) * UNITS
Y = TRUTH + NOISE * UNITS * RNG.standard_normal(TRUTH.shape)
SEEN = np.sort(RNG.permutation(400)[:250])
SPACES = {
    "graph": (fh.Graph(nx.cycle_graph(400)), np.arange(400)),
    "circle": (fh.Torus(1), ANGLES),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPACES)
def test_shared_models_are_about_as_good_as_each_targets_own(name):
    space, X = SPACES[name]
    tuner = many_targets.choose_with_bends
    with patch.object(many_targets, "choose_with_bends", wraps=tuner) as tuned:
        model = fh.FHRegressor(space).fit(X[SEEN], Y[SEEN])
    assert 1 < tuned.call_count <= 5
    mean, std = model.predict(X, return_std=True)
    ratios = []
    for column in range(0, 40, 5):
        y = Y[SEEN, column]
        alone = fh.FHRegressor(space, correction="off").fit(X[SEEN], y).predict(X)
        ratios.append(np.std(mean[:, column] - TRUTH[:, column]) / np.std(alone - TRUTH[:, column]))
        again = fh.FHRegressor(space, **model.settings_[column]).fit(X[SEEN], y)
        np.testing.assert_allclose(again.predict(X), mean[:, column], atol=1e-6 * UNITS[column])
    assert np.exp(np.mean(np.log(ratios))) < 1.1
    covered = np.delete(abs(mean - Y) < 1.645 * std, SEEN, axis=0)
    assert covered.mean() == pytest.approx(0.9, abs=0.03)


def test_constant_targets_covariates_and_a_saved_file_go_with_many_targets(tmp_path):
    z = np.random.default_rng(1).random(400)
    X, y = (
        np.column_stack([ANGLES, z]),
        np.column_stack([0 * z, Y[:, :12] / UNITS[:12] + 2 * z[:, None]]),
    )
    model = fh.FHRegressor(fh.Torus(1), covariates=[1]).fit(X, y)
    np.testing.assert_allclose(model.covariate_coef_[0], [0] + [2] * 12, atol=0.05)
    fh.save(model, tmp_path / "model.npz")
    np.testing.assert_allclose(fh.load(tmp_path / "model.npz").predict(X), model.predict(X))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_what_a_sparse_y_leaves_out_is_zero(kind):
    (space, X), y = SPACES["circle"], Y[:, :2].clip(0)
    model = fh.FHRegressor(space, n_modes=21)
    np.testing.assert_array_equal(model.fit(X, kind(y)).predict(X), model.fit(X, y).predict(X))
