"""Counts, shares and amounts with zeros: against SciPy, scikit-learn and the truth."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from counts import cross_validated, drawn, gambia, pcod, scotland
from scipy import special, stats
from sklearn.linear_model import LogisticRegression, TweedieRegressor

import graphfh as fh
from graphfh.model.likelihoods import Binomial, NegativeBinomial, Nonnegative, Tweedie

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
RING, NODES = fh.Graph(nx.cycle_graph(300)), np.arange(300)
KINDS = ["poisson", "negbin", "binomial", "tweedie"]
LEVELS = [0.1, 0.5, 0.9]


def at(*fields, variance=0.0):
    fields = np.array(fields, float)
    return fields, variance + 0 * fields, 0 * fields


def test_a_known_rate_has_the_negative_binomial_law():
    own, rates = NegativeBinomial(exposure=3, overdispersion=0.5), np.array([0.01, 2, 400])
    law, parts = stats.nbinom(2, 2 / (2 + 3 * rates)), at(*np.log(rates))
    np.testing.assert_allclose(3 * own.std(*parts), law.std())
    np.testing.assert_allclose(own.above(5 / 3, *parts), law.sf(5), rtol=1e-4)
    np.testing.assert_allclose(3 * own.quantile(0.8, *parts), law.ppf(0.8))


@pytest.mark.parametrize("trials", [1, 30, 5000])
def test_a_known_chance_has_the_beta_binomial_law(trials):
    own, chances = Binomial(exposure=trials, overdispersion=0.1), np.array([0.02, 0.5, 0.9])
    law, parts = (
        stats.betabinom(trials, 9 * chances, 9 * (1 - chances)),
        at(*special.logit(chances)),
    )
    np.testing.assert_allclose(trials * own.std(*parts), law.std())
    np.testing.assert_allclose(own.above(0.45, *parts), law.sf(0.45 * trials), atol=1e-4)
    np.testing.assert_allclose(trials * own.quantile(0.3, *parts), law.ppf(0.3), rtol=1e-3)


@pytest.mark.parametrize("surge", [1, 12])
def test_an_unsure_rate_has_the_law_of_simulated_catches(surge):
    rng, own = np.random.default_rng(0), Tweedie(power=1.5, spread=2.0, surge=surge)
    # A gamma law of shape 2 has a logarithm of this mean and variance.
    parts = at(special.digamma(2), variance=special.polygamma(1, 2))
    rates = rng.gamma(2, size=400_000) * np.where(rng.random(400_000) < 0.03, surge, 1)
    catches = rng.gamma(rng.poisson(np.sqrt(rates)), np.sqrt(rates))
    found = own.mean(*parts), own.std(*parts), own.above(0, *parts), own.quantile(0.9, *parts)
    expected = catches.mean(), catches.std(), np.mean(catches > 0), np.quantile(catches, 0.9)
    np.testing.assert_allclose(np.ravel(found), expected, rtol=0.03)


@pytest.mark.parametrize("mean", [0.2, 1.0, 30.0])
def test_the_law_that_is_censored_at_zero_keeps_the_fits_mean_and_variance(mean):
    levels = np.linspace(0, 1, 20_001)[1::2]
    values = np.ravel([Nonnegative().quantile(p, *at(mean, variance=1.0)) for p in levels])
    assert values.min() >= 0
    np.testing.assert_allclose([values.mean(), values.std()], [mean, 1], rtol=0.01)


@pytest.mark.parametrize("kind", ["binomial", "tweedie"])
def test_with_a_flat_field_the_slope_is_that_of_a_generalised_linear_model(kind):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((300, 1))
    y = (
        1.0
        * (rng.random(300) < special.expit(z[:, 0]))
        * (1 if kind == "binomial" else rng.gamma(2, size=300))
    )
    flat = "matern(smoothness=1, alpha=1e9, kappa=1)"
    model = fh.FHRegressor(RING, filter=flat, likelihood=kind, covariates=[1]).fit(
        np.c_[NODES, z], y
    )
    power = model.report_["targets"][0].get("power")
    peer = TweedieRegressor(power=power, alpha=0) if power else LogisticRegression(C=1e9)
    assert model.covariate_coef_ == pytest.approx(peer.fit(z, y).coef_.ravel(), rel=0.02)


@pytest.fixture(scope="module", params=KINDS)
def survey(request):
    X, y, more, _ = drawn(request.param, 1400, 1)
    model = fh.FHRegressor(likelihood=request.param, covariates=[2])
    model.fit(X[:400], y[:400], exposure=more["exposure"][:400])
    return model, X[400:], y[400:], more["exposure"][400:]


@pytest.mark.slow
def test_the_slope_is_found_and_new_rows_fall_evenly_in_their_laws(survey):
    model, X, y, exposure = survey
    assert abs(model.covariate_coef_[0] - 0.4) < 3 * model.covariate_std_[0] < 0.25
    low, high = (1 - model.predict_above(X, y + step, exposure) for step in (-1e-6, 0))
    assert stats.kstest(np.random.default_rng(0).uniform(low, high), "uniform").statistic < 0.06
    mean, std = model.predict(X, return_std=True, exposure=exposure)
    assert mean.sum() == pytest.approx(y.sum(), rel=0.12)
    assert np.std((y - mean) / std) == pytest.approx(1, abs=0.2)


def test_quantiles_chances_draws_and_means_come_from_one_law(survey):
    model, X, _, exposure = (survey[0], *(each[:60] for each in survey[1:]))
    quantiles = model.predict_quantiles(X, LEVELS, exposure)
    for level, values in zip(LEVELS, quantiles.T, strict=True):
        assert (model.predict_above(X, values, exposure) <= 1 - level + 1e-9).all()
        assert (model.predict_above(X, values * 0.999 - 1e-6, exposure) > 1 - level).all()
    np.testing.assert_array_equal(model.predict_interval(X, 0.8, exposure), quantiles.T[::2])
    np.testing.assert_allclose(model.predict(X, exposure=exposure), exposure * model.predict(X))
    means = np.average(model.sample_y(X, 2000), axis=0, weights=exposure)
    value, error = model.mean_over(X, exposure)
    assert means.mean() == pytest.approx(value, rel=0.01)
    assert means.std() == pytest.approx(error, rel=0.1)
    assert (
        not model.predict_quantiles(X, LEVELS, 0).any() and not model.predict_above(X, 0, 0).any()
    )


def test_it_is_saved_whole(survey, tmp_path):
    model, X, _, exposure = survey
    fh.save(model, tmp_path / "model")
    found, expected = (
        m.predict_quantiles(X, LEVELS, exposure) for m in (fh.load(tmp_path / "model"), model)
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["negbin", "binomial", "tweedie", "lognormal"])
def test_auto_takes_the_likelihood_that_made_the_labels_and_its_settings_refit_it(kind):
    X, y, more, _ = drawn(kind, 300, 2)
    X[:, 2] *= 2
    model = fh.FHRegressor(likelihood="gaussian" if more else "auto", covariates=[2]).fit(
        X, y, **more
    )
    assert model.settings_["likelihood"] == kind
    again = fh.FHRegressor(covariates=[2], **model.settings_).fit(X, y, **more)
    np.testing.assert_allclose(again.predict(X), model.predict(X), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["landmarks", "groups", "features"])
def test_each_works_on_landmarks_with_groups_and_with_features(kind, way):
    X, y, more, _ = drawn(kind, 300, 3)
    space, covariates = fh.PointCloud(X[:, :2], landmarks=60), [2]
    if way == "features":
        space, covariates = fh.Graph(nx.cycle_graph(300), features=X), None
    rows = NODES if way == "features" else X
    model = fh.FHRegressor(space, likelihood=kind, covariates=covariates, correction="off")
    model.fit(rows, y, groups=NODES % 7 if way == "groups" else None, **more)
    (target,) = model.report_["targets"]
    assert target["validation_rmse"] < 1.05 * target["mean_rmse"]
    assert np.polyfit(X[:, 2], sum(model.predict_terms(rows).values()), 1)[0] == pytest.approx(
        0.4, abs=0.17
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_level_with_only_zeros_gets_a_small_finite_rate(kind):
    rng = np.random.default_rng(0)
    hauls = pd.DataFrame({"node": NODES, "gear": rng.choice([*"abc"], 300)})
    y = rng.binomial(10, 0.4 + 0.2 * np.sin(NODES * np.pi / 75)) * (hauls.gear != "c")
    model = fh.FHRegressor(RING, likelihood=kind, covariates=["gear"]).fit(hauls, y, exposure=10)
    means = pd.Series(model.predict(hauls, exposure=10)).groupby(hauls.gear).mean()
    assert means.c < 0.1 and means.a == pytest.approx(4, rel=0.1)
    assert abs(model.covariate_coef_).max() < 15 and model.covariate_std_.max() < 5


@pytest.mark.parametrize("kind", ["poisson", "tweedie"])
def test_patchy_counts_do_not_explode_in_a_gap(kind):
    rng = np.random.default_rng(1)
    X = rng.random((300, 2))
    rate = 0.02 + 200 * np.exp(-((X - [0.45, 0.5]) ** 2).sum(axis=1) / 0.008)
    y, is_known = rng.poisson(rate * rng.gamma(0.3, 1 / 0.3, 300)), X[:, 0] < 0.5
    model = fh.FHRegressor(likelihood=kind).fit(X[is_known], y[is_known])
    assert model.predict(3 * X - 1).max() < 3 * y[is_known].max()


def test_a_weight_beside_an_exposure_is_how_much_a_row_counts():
    y, fixed = np.random.default_rng(0).poisson(3, 300), "matern(smoothness=1, alpha=50, kappa=0)"
    y[::2] *= 9
    model = fh.FHRegressor(RING, filter=fixed, likelihood="poisson")
    weighted = model.fit(NODES, y, NODES % 2 * 3, exposure=2).predict(NODES)
    assert weighted.mean() == pytest.approx(y[1::2].mean() / 2, rel=0.02)


def test_by_default_amounts_with_repeated_zeros_have_no_negative_answers():
    X = np.random.default_rng(0).random((400, 2))
    rain = (8 * np.sin(7 * X[:, 0]) + np.random.default_rng(1).normal(0, 1, 400)).clip(0)
    model = fh.FHRegressor().fit(X[:200], rain[:200])
    assert (
        model.predict(X).min()
        == model.predict_interval(X)[0].min()
        == model.sample_y(X, 9).min()
        == 0
    )
    assert model.predict(X).mean() == pytest.approx(rain.mean(), rel=0.05)
    assert fh.FHRegressor(**model.settings_).fit(X[:200], rain[:200]).predict(X).min() == 0
    assert fh.FHRegressor().fit(X[:200], rain[:200] + 1e-9).predict(X).min() < 0


def test_lognormal_means_stay_near_the_labels_under_gamma_noise():
    rng = np.random.default_rng(0)
    truth = np.exp(np.sin(NODES * np.pi / 75))
    model = fh.FHRegressor(RING, likelihood="lognormal").fit(
        NODES, truth * rng.gamma(0.4, 2.5, 300)
    )
    assert model.predict(NODES).mean() == pytest.approx(truth.mean(), rel=0.2)
    assert model.sample_y(NODES, 400).mean() == pytest.approx(model.predict(NODES).mean(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("link", [lambda y: y, np.exp], ids=["gaussian", "lognormal"])
def test_values_below_a_limit_leave_the_slope_and_the_noise_unbiased(link):
    rng = np.random.default_rng(0)
    z = rng.standard_normal(300)
    y = np.sin(NODES * np.pi / 75) + z + rng.normal(0, 0.3, 300)
    model = fh.FHRegressor(
        RING, covariates=[1], likelihood="lognormal" if link is np.exp else "gaussian"
    )
    model.fit(np.c_[NODES, z], link(y.clip(0)), below=y < 0)
    assert model.covariate_coef_ == pytest.approx(1, abs=0.07)
    assert model.noise_std_ == pytest.approx(0.3, rel=0.2)
    under = 1 - model.predict_above(np.c_[NODES, z], link(0.0))
    assert under.mean() == pytest.approx(np.mean(y < 0), abs=0.02)


ONES = np.ones(300)


def but(value):
    return np.where(NODES == 17, value, ONES)


@pytest.mark.parametrize(
    ("kind", "y", "more", "message"),
    [
        ("negbin", but(-1), {}, "row 17: y is -1"),
        ("gaussian", but(-1), {"exposure": 2}, "row 17: y is -1"),
        ("negbin", but(1.5), {}, "row 17: y counts 1.5.*whole"),
        ("poisson", but(1.5), {"exposure": 2}, "row 17: y counts 1.5.*whole"),
        ("poisson", but(1000.5), {"exposure": 2}, "row 17: y counts 1000.5.*whole"),
        ("binomial", but(3), {"exposure": 2}, "row 17: y has 3 successes in 2 trials"),
        ("binomial", but(2), {}, "row 17: y has 2 successes in 1 trials"),
        ("binomial", ONES, {"exposure": but(2.5)}, "row 17: .* 2.5 trials"),
        ("binomial", ONES, {}, "every trial of y is a success"),
        ("poisson", ONES, {"exposure": but(0)}, "row 17: y is not 0, but its exposure is"),
        ("tweedie", ONES, {"exposure": but(np.nan)}, "row 17: the exposure is missing"),
        ("robust", ONES, {"exposure": 2}, "'robust' takes no exposure"),
        ("poisson", ONES, {"below": NODES == 17}, "row 17: y is below a detection limit"),
        ("gaussian", ONES, {"below": but(0.5)}, "row 17: below must be True or False"),
        ("gaussian", NODES, {"below": ONES}, "in every row"),
        ("gaussian", NODES, {"below": NODES < 9, "shards": NODES % 2}, "no shards"),
        ("circular", but(400), {}, "row 17: y is 400"),
    ],
)
def test_bad_labels_are_refused_with_their_row(kind, y, more, message):
    with pytest.raises(fh.InputError, match=message):
        fh.FHRegressor(RING, likelihood=kind).fit(NODES, y, **more)


def test_bad_questions_are_refused():
    model = fh.FHRegressor(RING, degree=0.1).fit(NODES, np.sin(NODES / 50))
    for ask, message in [
        (lambda: model.predict_quantiles(NODES, [10, 90]), "between 0 and 1"),
        (lambda: model.predict_above(NODES, np.nan), "threshold is missing"),
        (lambda: model.predict(NODES, exposure=2), "takes no exposure"),
    ]:
        with pytest.raises(fh.InputError, match=message):
            ask()


@pytest.mark.slow
@pytest.mark.parametrize(("survey", "peer"), [(pcod, 31.8), (gambia, 3.07), (scotland, 3.29)])
def test_on_real_surveys_the_crps_is_near_a_quantile_forests(real_data, survey, peer):
    score, cover, peak = cross_validated(survey, "fold")
    assert score < 1.15 * peer and cover > 0.84 and peak < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_single_event_is_no_signal(kind):
    X = np.random.default_rng(0).random((300, 2))
    assert fh.FHRegressor(likelihood=kind).fit(X, NODES == 5).predict(X).max() < 0.2


@pytest.mark.slow
def test_presences_that_a_line_parts_from_absences_are_predicted_surely():
    X = np.random.default_rng(0).random((600, 2))
    model = fh.FHRegressor(likelihood="binomial").fit(X[:400], X[:400, 0] > 0.5)
    assert np.mean(abs(model.predict(X[400:]) - (X[400:, 0] > 0.5))) < 0.08
