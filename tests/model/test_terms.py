"""Levels, the trend, and a user's own term with every likelihood and engine."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh.engines import AutomaticSolver
from graphfh.model import Linear

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def rms(values):
    return np.sqrt(np.mean(values**2))


@dataclass(frozen=True)
class Steps(Linear):
    """A value for each tenth of the first covariate, near its neighbours' values."""

    def design(self, X, covariates):
        return np.eye(10)[(10 * covariates[:, 0]).astype(int).clip(0, 9)]

    def penalties(self):
        differences = np.diff(np.eye(10), axis=0)
        return [differences.T @ differences, np.eye(10)]


@pytest.mark.parametrize("engine", ["dense", "cholesky", "krylov"])
@pytest.mark.parametrize("likelihood", ["gaussian", "robust", "lognormal", "poisson"])
def test_a_users_term_is_tuned_with_every_likelihood_and_engine(likelihood, engine, monkeypatch):
    if engine == "krylov":
        monkeypatch.setattr(AutomaticSolver, "direct", lambda *_: None)
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"node": np.arange(200), "depth": rng.random(200)})
    eta = 3 + 0.3 * np.sin(X.node / 16) + 0.5 * np.cos(2 * np.pi * (10 * X.depth).astype(int) / 10)
    truth = np.exp(eta) if likelihood in ("lognormal", "poisson") else eta
    y = rng.poisson(truth) if likelihood == "poisson" else truth * rng.lognormal(0, 0.03, 200)
    settings = {"filter": "matern(smoothness=1)", "laplacian": "uniform", "correction": "off"}
    settings |= {"n_modes": 20} if engine == "dense" else {}
    model = fh.FHRegressor(
        fh.Graph(nx.path_graph(200)),
        covariates=["depth"],
        terms=[Steps()],
        likelihood=likelihood,
        **settings,
    )
    # Without the term, the error would be a third of the truth's logarithm or of itself.
    assert rms(model.fit(X, y).predict(X) / truth - 1) < (0.1 if likelihood == "poisson" else 0.03)
    assert (
        model.covariate_coef_.shape == (1,) and len(set(model.settings_["terms"][0].weights)) == 2
    )


def test_a_model_with_a_users_term_is_saved_and_its_settings_refit_it(tmp_path):
    rng = np.random.default_rng(1)
    X = rng.random((120, 3))
    y = X[:, 0] + np.cos(6 * X[:, 2]) + rng.normal(0, 0.1, 120)
    model = fh.FHRegressor(covariates=[2], terms=[Steps()]).fit(X, y)
    fh.save(model, tmp_path / "model")
    again = fh.FHRegressor(covariates=[2], **model.settings_).fit(X, y)
    for other in (again, fh.load(tmp_path / "model")):
        np.testing.assert_allclose(other.predict(X), model.predict(X), atol=1e-8)
    with pytest.raises(fh.InputError, match="terms must be a list"):
        fh.FHRegressor(terms=["steps"]).fit(X, y)


def test_islands_are_shrunk_toward_the_others_as_by_a_random_intercept():
    rng = np.random.default_rng(2)
    graph = nx.disjoint_union_all([nx.path_graph(3)] * 50 + [nx.path_graph(300)])
    truth = np.r_[rng.normal(0, 0.3, 50).repeat(3), np.sin(np.arange(300) / 20)]
    known = np.r_[1:150:3, 150:450]
    model = fh.FHRegressor(fh.Graph(graph)).fit(known, truth[known] + rng.standard_normal(350))
    # An island's own label has the error 1, and the best shrinkage 0.29.
    assert rms(model.predict(np.arange(0, 150, 3)) - truth[:150:3]) < 0.4


def test_a_revisited_site_is_known_far_better_than_a_new_one_beside_it():
    rng = np.random.default_rng(3)
    sites, new = rng.random((2, 80, 2))
    truth = np.sin(4 * sites[:, 0]) + rng.normal(0, 0.5, 80)
    model = fh.FHRegressor().fit(sites.repeat(4, axis=0), truth.repeat(4) + rng.normal(0, 0.1, 320))
    (there, sure), (elsewhere, unsure) = (model.predict(X, return_std=True) for X in (sites, new))
    assert rms(there - truth) < 0.07 and sure.mean() == pytest.approx(0.11, rel=0.2)
    assert rms(elsewhere - np.sin(4 * new[:, 0])) < 0.25 and unsure.mean() == pytest.approx(
        0.53, rel=0.2
    )


def test_few_sites_with_many_visits_report_the_error_at_new_sites():
    rng = np.random.default_rng(4)
    X = rng.uniform(0, 1000, (8, 2)).repeat(30, axis=0) + rng.standard_normal((240, 2))
    y = rng.standard_normal(8).repeat(30) + rng.normal(0, 0.05, 240)
    assert fh.FHRegressor().fit(X, y).report_["targets"][0]["validation_rmse"] > y.std() / 3


@pytest.mark.parametrize("filter", ["auto", "tension"])
def test_a_plane_goes_on_beyond_its_labels(filter):
    rng = np.random.default_rng(5)
    X, new = rng.random((250, 2)), rng.random((50, 2)) * [0.5, 1] + [1.1, 0]
    model = fh.FHRegressor(filter=filter).fit(X, X @ [10, 1] + rng.normal(0, 0.1, 250))
    assert rms(model.predict(new) - new @ [10, 1]) < 0.15


def test_a_frame_of_longitude_and_latitude_lies_on_the_globe():
    rng = np.random.default_rng(6)
    east, lat = rng.uniform(-10, 10, (2, 100))
    frame, y = pd.DataFrame({"Lat": lat, "Lon": east % 360 - 180}), np.sin(east / 4)
    on_globe = fh.FHRegressor(fh.PointCloud(frame, lonlat=True)).fit(frame, y)
    np.testing.assert_allclose(
        fh.FHRegressor().fit(frame, y).predict(frame + 0.3), on_globe.predict(frame + 0.3)
    )
    assert not fh.FHRegressor().fit(1e4 * frame, y).space_.lonlat  # these are no degrees
