"""The likelihoods, against dense solutions, closed forms and clean data."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.metrics import mean_poisson_deviance

import graphfh as fh
from graphfh.base.team import ALONE
from graphfh.model.likelihoods.poisson import Poisson
from graphfh.model.likelihoods.tails import Sizes

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
RING, NODES = fh.Graph(nx.cycle_graph(300)), np.arange(300)
WAVE = np.sin(NODES * np.pi / 75)
FIXED = "matern(smoothness=1, alpha=100, kappa=0)"
NOISE = np.random.default_rng(0).standard_normal(300)
COUNTS = np.random.default_rng(0).poisson(0.5 * np.exp(1.5 * WAVE))
SPOILT = WAVE + 0.1 * NOISE + 8 * (NODES % 33 == 7)


def fit(y, likelihood, filter=FIXED, **arguments):
    return fh.FHRegressor(RING, filter=filter, likelihood=likelihood).fit(NODES, y, **arguments)


def test_a_normal_interval_is_so_many_error_bars_wide():
    model = fit(WAVE + NOISE, "gaussian")
    expected = stats.norm.interval(0.8, *model.predict(NODES, return_std=True))
    np.testing.assert_allclose(model.predict_interval(NODES, 0.8), expected)


def test_lognormal_is_the_normal_fit_of_the_logarithm():
    mean, std = fit(WAVE + NOISE, "gaussian").predict(NODES, return_std=True)
    model, law = fit(np.exp(WAVE + NOISE), "lognormal"), stats.lognorm(std, scale=np.exp(mean))
    np.testing.assert_allclose(model.predict(NODES, return_std=True), [law.mean(), law.std()])
    np.testing.assert_allclose(model.predict(NODES), law.mean())
    np.testing.assert_allclose(model.predict_interval(NODES), law.interval(0.9))
    assert abs(model.cv_residual(NODES, np.exp(WAVE + NOISE)).mean()) < 0.2


def test_poisson_finds_the_mode_of_the_penalised_likelihood_with_exposures():
    exposure = 1 + NODES % 4
    counts = np.random.default_rng(1).poisson(exposure * np.exp(WAVE))
    Q = 100 * counts.sum() / 300 * nx.laplacian_matrix(nx.cycle_graph(300)).toarray() / 2
    mode = optimize.root(
        lambda u: exposure * np.exp(u) - counts + Q @ u,
        np.zeros(300),
        jac=lambda u: np.diag(exposure * np.exp(u)) + Q,
    ).x
    model = fit(counts / exposure, "poisson", sample_weight=exposure)
    np.testing.assert_allclose(model.coef_, mode, atol=2e-3)
    assert model.predict(NODES) @ exposure == pytest.approx(counts.sum(), rel=0.005)


def test_a_known_rate_has_the_quantiles_of_poissons_law():
    rates, none = np.array([1e-9, 0.4, 3, 250, 1e4]), np.zeros(5)
    for p in (0.05, 0.95):
        found = Poisson(exposure=2, overdispersion=0).quantile(p, np.log(rates), none, none)
        np.testing.assert_allclose(found, stats.poisson.ppf(p, 2 * rates) / 2, rtol=1e-4)


def test_poisson_beats_the_default_on_rare_counts_and_its_settings_refit_it():
    fresh = np.random.default_rng(2).poisson(0.5 * np.exp(1.5 * WAVE), (50, 300)).ravel()
    default, model = (fit(COUNTS, name, "matern") for name in ("gaussian", "poisson"))
    theirs, ours = (np.tile(m.predict(NODES).clip(0.01), 50) for m in (default, model))
    assert mean_poisson_deviance(fresh, ours) < mean_poisson_deviance(fresh, theirs)
    again = fh.FHRegressor(RING, **model.settings_).fit(NODES, COUNTS)
    np.testing.assert_allclose(again.predict(NODES), model.predict(NODES), rtol=2e-3)
    (target,) = model.report_["targets"]
    assert target["deviance"] < target["mean_deviance"] and target["dispersion"] < 1.3


@pytest.mark.parametrize("size", [1, 1e6])
def test_robust_with_gross_errors_of_any_size_is_as_good_as_clean_data(size):
    clean = WAVE + 0.1 * NOISE
    model = fit(clean + size * (SPOILT - clean), "robust", "matern")
    error, least = (
        np.std(m.predict(NODES) - WAVE) for m in (model, fit(clean, "gaussian", "matern"))
    )
    assert error < 1.3 * least and model.report_["targets"][0]["gross_rows"] == 9
    lower, upper = model.predict_interval(NODES)
    assert np.mean(upper - lower) == pytest.approx(2 * 1.645 * 0.1, rel=0.2)
    assert not model.report_["warnings"]


def test_the_histogram_of_sizes_tells_students_t_from_gross_errors():
    errors = 2 * np.random.default_rng(0).standard_t(4, 20_000)
    errors[:400] = np.geomspace(100, 1e5, 400)
    sizes = Sizes.of(np.split(errors, 4), ALONE)
    degrees, scale, gross = sizes.student(sizes.ordinary_std())
    assert degrees == 4 and scale == pytest.approx(2, rel=0.06) and 400 <= gross < 440


@pytest.mark.parametrize("likelihood", ["robust", "poisson"])
def test_targets_are_reweighted_alone_whatever_the_rows_order_and_are_saved(likelihood, tmp_path):
    y = np.column_stack([COUNTS, np.where(NODES % 3, np.round(10 + 3 * SPOILT), np.nan)])
    model = fh.FHRegressor(RING, filter=FIXED, likelihood=likelihood)
    fh.save(model.fit(NODES[::-1], y[::-1]), tmp_path / "model")
    together, known = fh.load(tmp_path / "model").predict_interval(NODES), NODES % 3 > 0
    alone = model.fit(NODES[known], y[known, 1]).predict_interval(NODES)
    np.testing.assert_allclose(np.array(together)[..., 1], alone)


@pytest.mark.parametrize(
    ("y", "better"),
    [
        (COUNTS, "poisson"),
        (np.exp(WAVE + 0.7 * NOISE), "lognormal"),
        (SPOILT, "robust"),
        (SPOILT + 5, "robust"),
        (WAVE + 0.3 * NOISE, None),
        (WAVE + 0.3 * NOISE + 5, None),
        (np.round(2 + 1.5 * WAVE + 0.4 * NOISE).clip(0), None),  # a rating
        (3 * (WAVE > 0) + 0.02 * NOISE, None),  # a step
        (np.exp(-(((NODES - 99) / 2) ** 2)) + 0.005 * NOISE, None),  # a peak
    ],
)
def test_the_report_suggests_the_likelihood_that_made_the_data(y, better):
    report = fit(y, "gaussian", "matern(smoothness=1, kappa=0)").report_
    assert report["targets"][0].get("suggested_likelihood") == better
    assert any(f"--likelihood {better}" in note for note in report["notes"]) == bool(better)


def test_rows_too_many_to_keep_get_their_suggestion_from_some_of_them(monkeypatch):
    monkeypatch.setattr("graphfh.diagnostics.outliers._FEW_ROWS", 200)
    monkeypatch.setattr("graphfh.estimators._entry.BATCH_ROWS", 70)
    report = fit(np.exp(WAVE + 0.7 * NOISE), "gaussian").report_
    assert report["targets"][0]["suggested_likelihood"] == "lognormal"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(np.where(NODES == 17, 0, 1.0), "lognormal"), "row 17: y is 0.*'poisson'"),
        (lambda: fit(np.where(NODES == 17, -2, 1.0), "poisson"), "row 17: y is -2"),
        (lambda: fit(0 * WAVE, "poisson"), "0 in every row"),
        (lambda: fit(WAVE, "student"), "one of gaussian, robust"),
        (lambda: fit(WAVE, "robust", shards=NODES % 2), "several passes.*shards"),
        (
            lambda: fh.FHRegressor(RING, likelihood="robust", method="quadrature").fit(NODES, WAVE),
            "several passes.*quadrature",
        ),
        (
            lambda: fh.FHRegressor(RING, likelihood="lognormal").fit_moments(
                fh.Moments.of(RING.basis(n_modes=3), NODES, WAVE)
            ),
            "needs the rows",
        ),
    ],
)
def test_what_a_likelihood_cannot_do_is_refused(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()
