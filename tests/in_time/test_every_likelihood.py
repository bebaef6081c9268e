"""Every likelihood, with and without a time, on a graph and on a cloud, with a covariate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.neighbors import kneighbors_graph

import graphfh as fh
from graphfh.model import LIKELIHOODS

PLACES, TIMES, SLOPE, EXPOSURE = 24, 20, 0.4, 6


def normal(rng, eta):
    return eta + rng.normal(0, 0.2, len(eta))


def tweedie(rng, eta):
    root = np.exp(eta / 2)
    events = rng.poisson(EXPOSURE * root)
    return rng.gamma(events + 1e-300, root) * (events > 0)


# For each: its measurements, from η; their mean for a unit of exposure; and η's scale in y's.
LAWS = {
    "gaussian": (normal, lambda eta: eta),
    "robust": (
        lambda rng, eta: normal(rng, eta) + 9 * (rng.random(len(eta)) < 0.02),
        lambda eta: eta,
    ),
    "nonnegative": (lambda rng, eta: normal(rng, eta + 4), lambda eta: eta + 4),
    "lognormal": (lambda rng, eta: np.exp(normal(rng, eta)), lambda eta: np.exp(eta + 0.02)),
    "circular": (lambda rng, eta: 20 * normal(rng, eta) % 360, lambda eta: 20 * eta),
    "poisson": (lambda rng, eta: rng.poisson(EXPOSURE * np.exp(eta)), np.exp),
    "negbin": (
        lambda rng, eta: rng.negative_binomial(9, 1 / (1 + EXPOSURE * np.exp(eta) / 9)),
        np.exp,
    ),
    "binomial": (lambda rng, eta: rng.binomial(EXPOSURE, expit(eta)), expit),
    "tweedie": (tweedie, np.exp),
    "auto": (lambda rng, eta: rng.poisson(EXPOSURE * np.exp(eta)), np.exp),
}


def test_none_is_left_out():
    assert set(LAWS) == set(LIKELIHOODS)


@pytest.mark.slow
@pytest.mark.parametrize("on_graph", [False, True], ids=["cloud", "graph"])
@pytest.mark.parametrize("has_time", [False, True], ids=["still", "timed"])
@pytest.mark.parametrize("name", LAWS)
def test_the_slope_draws_quantiles_and_a_regional_mean_are_right(name, has_time, on_graph):
    (law, mean_of), rng = LAWS[name], np.random.default_rng(1)
    xy, place = rng.random((PLACES, 2)), np.arange(PLACES).repeat(TIMES)
    t, z = np.tile(np.arange(TIMES), PLACES), rng.standard_normal(len(place))
    eta = 0.6 * np.sin(3 * xy[place, 0] + has_time * t / 3) - 0.3 + SLOPE * z
    points = {"node": place} if on_graph else {"x": xy[place, 0], "y": xy[place, 1]}
    X = pd.DataFrame(points | {"z": z} | ({"t": t} if has_time else {}))
    space = fh.Graph(kneighbors_graph(xy, 4)) if on_graph else fh.PointCloud(xy)
    exposure = EXPOSURE if LIKELIHOODS[name].takes_exposure else None
    model = fh.FHRegressor(space, covariates=["z"], time="t" if has_time else None, likelihood=name)
    train = rng.random(len(X)) < 0.8
    model.fit(X[train], law(rng, eta)[train], exposure=exposure)

    def off(values, mean):
        return (values - mean + 180) % 360 - 180 if name == "circular" else values - mean

    unit = 20 if name == "circular" else 1
    assert (
        abs(model.covariate_coef_[0] / unit - SLOPE)
        < max(3 * model.covariate_std_[0] / unit, 0.03)
        < 0.2
    )

    X, eta = X[~train], eta[~train]
    (mean, std), draws = model.predict(X, return_std=True), model.sample_y(X, 300)
    errors = off(draws, mean[:, None])
    assert (abs(errors.mean(axis=1)) < 0.3 * errors.std(axis=1)).all()
    assert (errors.std(axis=1) < 1.1 * std).all()
    assert 0.4 < np.sqrt(np.mean(off(mean_of(eta), mean) ** 2) / np.mean(errors**2)) < 2

    low, high = model.predict_quantiles(X, [0.1, 0.9], exposure).T
    new = np.array([law(rng, eta) for _ in range(20)])
    assert 0.68 < np.mean((off(new, low) >= 0) & (off(new, high) <= 0)) < 0.95

    region = X.index < 240
    value, error = model.mean_over(X[region])
    assert abs(off(value, mean_of(eta[region]).mean())) < 3.5 * error
    assert error < 0.5 * mean_of(eta).std()
