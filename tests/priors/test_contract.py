"""What the fit and the tuner ask of every prior."""

import numpy as np
import pytest
from scipy import sparse

import graphfh as fh
from graphfh.filters import FlatTop, Matern, Tension
from graphfh.priors import Design, Kernel, SparseMatern, Spectral
from graphfh.priors.spectral import SpectralMatern
from graphfh.spaces import Geometry, Stretch

X = np.random.default_rng(0).random((120, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.05 * np.random.default_rng(1).standard_normal(120)
CLOUD = fh.PointCloud(X)
DESIGN = Design(CLOUD, rows=80, most_modes=100, seen=np.arange(80), on_sites=True)
PRIORS = [
    Spectral(FlatTop(), n_modes=30),
    SpectralMatern(Matern(3, 10.0, 0.1), Geometry("density"), n_modes=60),
    SparseMatern(Matern(2, 3.16, 0.0), Geometry("knn", 10)),
    SparseMatern(Tension(2, 1.0, 0.0, 0.316), Geometry("volume", stretch=Stretch(2.0, 30.0))),
    Kernel(Matern(1, 100.0), width=7, n_modes=120),
]
each_prior = pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)


@each_prior
def test_its_settings_give_the_fit_that_minimises_the_error_plus_its_penalty(prior):
    span = prior.span(CLOUD)
    phi, size = span(X[:80]), len(span)
    K = prior.penalty(span).plus(sparse.csr_array(phi.T @ phi / 80))
    scale = K.scale * np.ones((size, 1))
    coef = scale * np.linalg.solve(K.apply(np.eye(size)), scale * phi.T @ Y[:80, None] / 80)
    model = fh.FHRegressor(CLOUD, **prior.settings()).fit(X[:80], Y[:80])
    np.testing.assert_allclose(model.predict(X), (span(X) @ coef)[:, 0], atol=1e-7)


@each_prior
def test_a_move_sets_its_parameter_and_gives_another_prior(prior):
    for parameter in prior.parameters(DESIGN):
        assert prior.moved(parameter.name, prior.value(parameter.name), DESIGN) == prior
        other = next(value for value in parameter.values if value != prior.value(parameter.name))
        moved = prior.moved(parameter.name, other, DESIGN)
        assert moved.value(parameter.name) == other and moved.settings() != prior.settings()


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"filter": "matern(smoothness=2, kappa=0)"}, {}])
def test_the_tuner_comes_within_a_percent_of_the_best_alpha_on_its_lattice(given):
    def error(**settings):
        model = fh.FHRegressor(CLOUD, laplacian="volume", **settings).fit(X[:80], Y[:80])
        return model.report_["targets"][0]["validation_rmse"]

    best = min(error(filter=Matern(2, alpha)) for alpha in np.logspace(-4, 4, 33))
    assert error(**given) < 1.01 * best
