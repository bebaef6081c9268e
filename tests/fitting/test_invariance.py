"""What must not change a prediction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

SEEDS, POWERS = st.integers(0, 10**6), st.floats(-9, 9)
FIXED = st.sampled_from(
    [{"filter": "matern(smoothness=2, alpha=3, kappa=0.1)"}, {"filter": "flattop", "n_modes": 20}]
)


def surface(seed, rows=260):
    rng = np.random.default_rng(seed)
    uv = rng.random((rows, 2))
    X = np.column_stack([uv, 0.3 * np.sin(3 * uv[:, 0])])
    return X, np.sin(5 * uv[:, 0]) + uv[:, 1] + 0.1 * rng.standard_normal(rows), rng


@pytest.mark.slow
@settings(max_examples=8)
@given(SEEDS, st.sampled_from(["cloud", "landmarks", "torus", "graph"]))
def test_tuning_does_not_depend_on_the_order_of_the_rows(network, seed, kind):
    X, y, rng = surface(seed)
    X = rng.integers(150, size=len(y)) if kind == "graph" else X

    def predict(order):
        space = {"torus": fh.Torus(3), "graph": fh.Graph(network[0])}.get(kind)
        space = fh.PointCloud(X[order], landmarks=40) if kind == "landmarks" else space
        return fh.FHRegressor(space).fit(X[order], y[order]).predict(X, return_std=True)

    np.testing.assert_allclose(
        predict(rng.permutation(len(y))), predict(np.arange(len(y))), atol=1e-7
    )


@pytest.mark.slow
@given(SEEDS, POWERS, FIXED)
def test_a_clouds_position_orientation_and_unit_do_not_matter(seed, power, fixed):
    X, y, rng = surface(seed)
    moved = 10**power * (X @ special_ortho_group.rvs(3, random_state=rng) + rng.uniform(-50, 50, 3))
    a, b = (fh.FHRegressor(**fixed).fit(Z[:200], y[:200]).predict(Z[200:]) for Z in (X, moved))
    np.testing.assert_allclose(a, b, atol=1e-6)


@given(SEEDS, st.floats(-12, 12), FIXED)
def test_a_graphs_labels_and_the_unit_of_its_weights_do_not_matter(network, seed, power, fixed):
    (W, y), order = network, np.random.default_rng(seed).permutation(150)
    names = np.array([f"n{node}" for node in range(150)])
    other = fh.Graph(10**power * W[order][:, order], nodes=names[order])
    a = fh.FHRegressor(fh.Graph(W), **fixed).fit(np.arange(70), y[:70]).predict(np.arange(150))
    b = fh.FHRegressor(other, **fixed).fit(names[:70], y[:70]).predict(names)
    np.testing.assert_allclose(a, b, atol=1e-7)


@pytest.mark.slow
@given(SEEDS, POWERS, st.floats(-1e3, 1e3), FIXED)
def test_predictions_follow_an_affine_change_of_the_target(seed, power, offset, fixed):
    (X, y, _), scale = surface(seed), -(10**power)
    model = fh.FHRegressor(fh.PointCloud(X), **fixed)
    mean, std = model.fit(X[:200], y[:200]).predict(X, return_std=True)
    moved, moved_std = model.fit(X[:200], scale * (y[:200] + offset)).predict(X, return_std=True)
    np.testing.assert_allclose([moved / scale - offset, moved_std / -scale], [mean, std], atol=1e-8)


@settings(max_examples=6)
@given(SEEDS, st.booleans())
def test_a_saved_model_predicts_identically(tmp_path_factory, seed, on_landmarks):
    (X, y, _), path = surface(seed), tmp_path_factory.mktemp("saved") / "model.npz"
    model = fh.FHRegressor(fh.PointCloud(X[:200], landmarks=40 if on_landmarks else None))
    fh.save(model.fit(X[:150], y[:150]), path)
    np.testing.assert_array_equal(fh.load(path).predict(X, True), model.predict(X, True))
