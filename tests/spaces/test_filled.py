"""The filled geometry: its Laplacian against closed forms, and its functions between nodes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

import graphfh as fh
from graphfh.spaces import Geometry, Stretch

RNG = np.random.default_rng(0)
SQUARE = RNG.random((900, 2))
RING = SQUARE[np.linalg.norm(SQUARE - 0.5, axis=1) > 0.25]
pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def filled(X, stretch=None, **options):
    return fh.PointCloud(X, **options).nodes_under(Geometry("filled", stretch=stretch))


def test_half_a_sphere_is_filled_to_the_whole_with_its_eigenvalues():
    X = fh.Sphere().sample(4000, 0)
    mesh = filled(3 * X[X[:, 2] > -0.5] + 7).mesh
    values = eigsh(mesh.stiffness(np.eye(2)), 4, sparse.diags_array(mesh.areas), sigma=-0.01)[0]
    assert mesh.areas.sum() == pytest.approx(36 * np.pi, rel=0.03)
    np.testing.assert_allclose(9 * np.sort(values), [0, 2, 2, 2], atol=0.1)


def test_a_stretch_divides_the_energy_of_a_slope_across_it_by_the_ratio():
    span = filled(RING, Stretch(3.0, 90.0))
    east, north = (x @ span.pencil.stiffness @ x for x in span.mesh.places.T)
    assert east / north == pytest.approx(9, rel=0.01)


@pytest.mark.parametrize(
    "X",
    [RING, np.argwhere(np.ones((20, 20))) / 19, np.r_[SQUARE, SQUARE[:3] + 1e-13]],
    ids=["hole", "grid", "twins"],
)
def test_between_nodes_and_in_holes_a_plane_is_reproduced(X):
    span, new = filled(X), RNG.uniform(-1, 2, (500, 2))
    values = span.synthesize_at(
        span.space.locate(new), span.coordinates(span.points) @ [[2.0], [-1.0]]
    )
    np.testing.assert_allclose(values[:, 0], span.space.locate(new)[:, :2] @ [2, -1], atol=1e-3)
    assert span.pencil.measure.min() > 0 and (span.pencil.stiffness.diagonal() > 0).all()


def test_a_curved_surface_that_is_no_sphere_is_not_filled():
    assert not fh.PointCloud(np.c_[SQUARE, np.sin(5 * SQUARE[:, 0])]).can_fill
    assert fh.PointCloud(np.c_[SQUARE, SQUARE @ [1, 2]]).can_fill


@pytest.fixture(scope="module", params=["filled", "ambient7+matern", "volume"])
def model(request):
    noise = np.random.default_rng(2).normal(0, 0.02 + 0.2 * RING[:, 0])
    y = np.sin(6 * RING[:, 0]) * np.cos(4 * RING[:, 1]) + noise
    return fh.FHRegressor(laplacian=request.param).fit(RING, y)


def test_the_gradient_is_the_slope_of_the_predictions_in_the_hole_and_beyond_the_rim(model):
    X = np.random.default_rng(1).uniform(-0.3, 1.3, (200, 2))
    slopes = np.column_stack(
        [model.predict(X + h) - model.predict(X - h) for h in 1e-6 * np.eye(2)]
    )
    np.testing.assert_allclose(model.gradient(X), slopes / 2e-6, rtol=1e-3, atol=1e-3)


def test_the_error_bar_has_no_seam_across_the_hole(model):
    line = np.linspace([0.01, 0.47], [0.99, 0.55], 20_000)
    mean, std = model.predict(line, return_std=True)
    steps = abs(np.diff(np.log(std)))
    if model.laplacian == "volume":  # the hole is then a barrier, where its two sides' values meet
        steps = steps[abs(np.diff(mean)) < 0.02]
    assert len(steps) > 19_980 and steps.max() < 0.02
    assert std[10_000] > 1.2 * std[:2000].mean()


def test_a_noisy_speck_in_a_large_hole_leaves_no_cell_of_its_own_in_the_error_bars():
    rng, cells = np.random.default_rng(0), np.argwhere(np.ones((70, 70))) / 69
    from_centre = np.linalg.norm(cells - 0.5, axis=1)
    in_speck = np.linalg.norm(cells - [0.4, 0.5], axis=1) < 0.04
    y = np.sin(6 * cells[:, 0]) + rng.normal(0, np.where(in_speck, 0.5, 0.02))
    is_known = in_speck | (from_centre > 0.35)
    model = fh.FHRegressor(laplacian="filled").fit(cells[is_known], y[is_known])
    std = model.predict(np.linspace([0.5, 0.5], [0.8, 0.5], 61), return_std=True)[1]
    assert std[0] > 2 * std[-1] and abs(np.diff(np.log(std))).max() < 0.1


@pytest.mark.slow
def test_targets_whose_stretches_differ_are_each_fitted_as_they_are_alone():
    noise = np.random.default_rng(0).normal(0, 0.05, (len(RING), 2))
    Y = np.sin(12 * RING @ [[1, 1], [1, -1]]) + noise
    both = fh.FHRegressor(laplacian="filled").fit(RING, Y)
    for column, y in enumerate(Y.T):
        alone = fh.FHRegressor(laplacian="filled").fit(RING, y)
        found = np.array(both.predict(SQUARE, return_std=True))[..., column]
        np.testing.assert_allclose(found, alone.predict(SQUARE, return_std=True), atol=1e-8)


def test_a_line_has_no_direction():
    model = fh.FHRegressor(laplacian="filled").fit(RING[:, :1], np.sin(9 * RING[:, 0]))
    assert "stretch" not in model.settings_["laplacian"]


def test_grouped_rows_between_landmarks_carry_a_slope_across_a_hole():
    rng = np.random.default_rng(0)
    X = rng.random((6000, 2))
    y, in_hole = X @ [3, 1], np.linalg.norm(X - 0.5, axis=1) < 0.25
    X_known, y_known = X[~in_hole], rng.normal(y[~in_hole], 0.05)
    model = fh.FHRegressor(fh.PointCloud(X_known, landmarks=500))
    model.fit(
        X_known, y_known + np.sin(20 * X_known[:, 1]) / 20, groups=np.arange(len(y_known)) % 9
    )
    assert model.settings_["laplacian"].startswith("filled")
    assert abs(model.predict(X[in_hole]) - y[in_hole]).max() < 0.15
