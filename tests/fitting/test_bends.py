"""Covariates whose effects are curved."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import graphfh as fh
from graphfh.model import Bend

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (500, 3)), columns=["x", "y", "depth"])
X["gear"] = RNG.choice([*"abc"], 500)
REST = np.sin(3 * X.x) + (X.gear == "b") + RNG.normal(0, 0.1, 500)
CURVED = 2 * X.depth + np.cos(3 * X.depth)


def fitted(y, **options):
    return fh.FHRegressor(covariates=["depth", "gear"], **options).fit(X, y)


def test_each_function_is_as_rough_as_the_others_and_has_no_straight_part():
    x = RNG.lognormal(size=500)
    bend, fine = Bend.of(0, x), np.linspace(x.min(), x.max(), 200_001)
    curvature = CubicSpline(bend.knots, bend.values, bc_type="natural")(fine, 2)
    rough = curvature.T @ curvature
    np.testing.assert_allclose(rough / rough[0, 0], np.eye(bend.size), atol=2e-3)
    np.testing.assert_allclose(np.c_[x, x**0].T @ bend.design(None, x[:, None]), 0, atol=1e-8)
    beyond = bend.design(None, x.max() + np.arange(3.0)[:, None])
    np.testing.assert_allclose(np.diff(beyond, 2, axis=0), 0, atol=1e-10)


def test_a_curve_is_found_and_the_coefficient_stays_its_linear_part():
    model = fitted(REST + CURVED)
    terms = model.predict_terms(X)
    assert list(terms) == ["level", "field", "depth", "gear"]
    np.testing.assert_allclose(sum(terms.values()), model.predict(X))
    np.testing.assert_allclose(terms["depth"], CURVED - CURVED.mean(), atol=0.1)
    assert model.covariate_coef_[0] == pytest.approx(np.polyfit(X.depth, CURVED, 1)[0], abs=0.03)
    assert model.report_["targets"][0]["bends"] == ["depth"] and len(model.covariate_std_) == 3
    np.testing.assert_allclose(
        fitted(REST + CURVED, **model.settings_).predict(X), model.predict(X)
    )
    assert fitted(REST + CURVED, correction="off").noise_std_ > 3 * model.noise_std_


@pytest.mark.slow
def test_a_straight_effect_stays_straight_beside_a_target_that_bends(tmp_path):
    Y = np.column_stack([REST + 2 * X.depth, REST + CURVED])
    fh.save(fitted(Y), tmp_path / "model")
    model = fh.load(tmp_path / "model")
    assert ["bends" in target for target in model.report_["targets"]] == [False, True]
    for column, alone in enumerate(map(fitted, Y.T)):
        found = np.array(model.predict(X, return_std=True))[..., column]
        np.testing.assert_allclose(found, alone.predict(X, return_std=True))
        np.testing.assert_allclose(
            model.cv_residual(X, Y)[:, column], alone.cv_residual(X, Y[:, column]), atol=1e-9
        )
        assert np.array(model.mean_over(X))[:, column] == pytest.approx(alone.mean_over(X))
    assert model.sample_y(X, 2).shape == (500, 2, 2)


def test_the_error_bar_grows_as_a_covariate_leaves_its_range():
    model = fitted(REST + CURVED)
    near, far = (model.predict(X.assign(depth=at), return_std=True)[1].mean() for at in (0, 4))
    assert far > 2 * near


def test_the_plot_of_an_effect_shows_that_part():
    model = fitted(REST + CURVED)
    x, curve = fh.plot.effect(model, X, "depth").axes[0].lines[1].get_data()
    np.testing.assert_allclose(curve, 2 * x + np.cos(3 * x) - CURVED.mean(), atol=0.1)
    panel = fh.plot.effect(model, X, 1).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == [*"abc"]
    with pytest.raises(fh.InputError, match=r"no covariate.*depth"):
        fh.plot.effect(model, X, "x")


@pytest.mark.slow
def test_targets_with_gaps_of_their_own_keep_their_curves_under_auto():
    Y = np.column_stack(
        [(REST + CURVED).where(X.depth < 0.5), (REST + CURVED).where(X.depth > -0.5)]
    )
    errors = fitted(Y, likelihood="auto").predict(X) - Y
    assert (np.nanstd(errors, axis=0) < 0.12).all()
