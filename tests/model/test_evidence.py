"""The terms, the solve and the evidence, against a dense Gaussian process."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist

import graphfh as fh
from graphfh.engines import AutomaticSolver
from graphfh.filters import Matern, Tension
from graphfh.model import Field, FoldSums, Levels, Model, Modes, solve, trend_of
from graphfh.selection.evidence import evidence_slopes, maximise_evidence
from graphfh.selection.kernels import Labels
from graphfh.spaces import Geometry, Stretch
from tests.model.dense import field_covariance, kriged, restricted_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

RNG = np.random.default_rng(0)
XY = RNG.random((40, 2))
VISITS = np.r_[:40, RNG.integers(0, 40, 25)]
Y = (
    np.sin(5 * XY[VISITS, 0])
    + XY[VISITS, 1]
    + RNG.normal(0, 0.2, 40)[VISITS]
    + RNG.normal(0, 0.1, 65)
)
WEIGHTS = RNG.uniform(0.5, 2, 65)
CLOUD = fh.PointCloud(XY)
ISLANDS = fh.Graph(nx.disjoint_union_all([nx.path_graph(4)] * 5 + [nx.grid_2d_graph(5, 5)]))
FREE = frozenset(["alpha", "kappa", "tau"])
SITES = Levels("sites", 0.02, is_free=True)
FILLED = Geometry("filled", stretch=Stretch(1.4, 30.0), density=0.3)
MODELS = {
    "tension": (CLOUD, Model(Field(Tension(2, 0.5, 0.2, 0.6), Geometry("volume"), FREE))),
    "third order, sites and a trend": (
        CLOUD,
        Model(
            Field(Tension(3, 2.0, 0.3, 0.4), Geometry("density"), FREE),
            (SITES, replace(trend_of(CLOUD, (0.01,)), is_free=True)),
        ),
    ),
    "filled": (
        CLOUD,
        Model(Field(Tension(2, 0.5, 0.2, 0.6), FILLED, FREE | {"stretch", "density"})),
    ),
    "islands": (
        ISLANDS,
        Model(
            Field(Tension(2, 0.5, 0.2, 0.6), Geometry("uniform"), FREE),
            (Levels("components", 0.01, is_free=True), SITES),
        ),
    ),
    "modes": (
        ISLANDS,
        Model(
            Modes(
                Matern(2.5, 3.0, 0.3), None, frozenset(["alpha", "kappa", "smoothness"]), n_modes=20
            )
        ),
    ),
}
each_model = pytest.mark.parametrize("name", MODELS)


def sums_on(space):
    X = XY[VISITS] if space is CLOUD else VISITS
    return FoldSums.of(fh.Moments.of(space.nodes_under(None), X, Y, WEIGHTS)).whole, space.locate(X)


def covariances(model, space, points):
    """Of the predictor among the rows, and of their noise."""
    span = model.field.span(space)
    if isinstance(model.field, Modes):
        H = model.field.damping(span)[1:]
        design, covariance = span.evaluate(points)[:, 1:], np.diag(H / (1 - H))
    else:
        design = span.evaluate(points)
        covariance = field_covariance(span.pencil, model.field.filter, model.levels("components"))
    for term in model.on_nodes:
        covariance += term.values(span) @ term.values(span).T / term.weights[0]
    of_sites = np.equal.outer(VISITS, VISITS) / (model.levels("sites") or np.inf)
    return design @ covariance @ design.T + of_sites, np.diag(WEIGHTS.sum() / WEIGHTS)


@each_model
def test_the_gradient_is_that_of_the_dense_restricted_likelihood(name):
    space, model = MODELS[name]
    (sums, points), engine = sums_on(space), AutomaticSolver()
    theta = np.array([each.value for each in model.parameters()])

    def dense(theta):
        V = sum(covariances(model.at(theta), space, points))
        return restricted_likelihood(V, np.ones((65, 1)), Y)

    numeric = (approx_fprime(theta, dense, 1e-3) + approx_fprime(theta, dense, -1e-3)) / 2
    gradient, _ = evidence_slopes(solve(model, sums, engine, precise=True), sums, engine)
    np.testing.assert_allclose(gradient, numeric, atol=2e-3)


@each_model
def test_a_models_settings_give_the_dense_processs_predictions(name):
    space, model = MODELS[name]
    X, ones = XY[VISITS] if space is CLOUD else VISITS, np.ones((65, 1))
    signal, noise = covariances(model, space, space.locate(X))
    fitted = fh.FHRegressor(space, **model.settings())
    expected = kriged(signal + noise, signal, ones, ones, Y)
    np.testing.assert_allclose(fitted.fit(X, Y, WEIGHTS).predict(X), expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [60, 300])
def test_the_tuned_weights_are_at_the_dense_evidences_maximum(labels):
    rng, graph = (
        np.random.default_rng(1),
        fh.Graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20))),
    )
    pencil, nodes = graph.nodes_under(None).pencil, rng.permutation(400)[:labels]

    def covariance(filter):
        return field_covariance(pencil, filter)[np.ix_(nodes, nodes)] + labels * np.eye(labels)

    y = np.linalg.cholesky(covariance(Matern(2, 3.0, 0.25))) @ rng.standard_normal(labels)

    def loss(logs):
        return -restricted_likelihood(covariance(Matern(2, *np.exp(logs))), np.ones((labels, 1)), y)

    found = (
        fh.FHRegressor(graph, filter="matern(smoothness=2)", laplacian="uniform", correction="off")
        .fit(nodes, y)
        .filter_
    )
    ours = np.log([found.alpha, found.kappa])
    best = minimize(loss, ours, method="Nelder-Mead", options={"xatol": 0.05, "fatol": 0.02}).fun
    # The true weights themselves lie below the maximum by about 1.
    assert loss(ours) < best + 0.75 < min(loss(np.add(ours, [step, 0])) for step in (2, -2))


@pytest.mark.parametrize("form", ["stretch", "scales"])
@pytest.mark.parametrize("shape", ["gaussian", "matern", "rough"])
def test_a_kernels_evidence_in_the_labels_space_is_that_of_all_the_rows(shape, form):
    labels, theta = (
        Labels.of(sums_on(CLOUD)[0], has_levels=True),
        np.array([-1.2, -2.0, -3.0, 0.0, 0.0]),
    )

    def dense(theta):
        r = cdist(*[XY[VISITS] @ labels._map(form, theta[3:])] * 2) / np.exp(theta[0])
        root = np.sqrt(3) * r
        k = {
            "gaussian": np.exp(-(r**2) / 2),
            "matern": (1 + root) * np.exp(-root),
            "rough": np.exp(-r),
        }
        noise = np.exp(theta[1]) * labels.usual_load * WEIGHTS.sum() / WEIGHTS
        V = k[shape] + np.exp(theta[2]) * np.equal.outer(VISITS, VISITS) + np.diag(noise)
        return restricted_likelihood(V, np.ones((65, 1)), Y)

    value, gradient, _ = labels._evidence(shape, form, theta)
    np.testing.assert_allclose(gradient, approx_fprime(theta, dense, 1e-6), atol=1e-3)
    moved = theta + 0.2
    assert labels._evidence(shape, form, moved)[0] - value == pytest.approx(
        dense(moved) - dense(theta)
    )


def test_the_dense_the_cholesky_and_the_krylov_engine_give_the_same_fit(monkeypatch):
    graph, rng = (
        fh.Graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 16))),
        np.random.default_rng(2),
    )
    X = np.column_stack([rng.permutation(240)[:90], rng.standard_normal(90)])
    y, new = np.sin(X[:, 0] / 20) + X[:, 1], np.column_stack([np.arange(240), np.zeros(240)])

    def predictions(filter, **more):
        rows = [(int(node), z) for node, z in X], [(int(node), z) for node, z in new]
        return (
            fh.FHRegressor(graph, filter=filter, covariates=[1], **more)
            .fit(rows[0], y)
            .predict(rows[1])
        )

    filter = Tension(2, 3.0, 0.1, 0.5)
    # On all the modes, t is in units of half the highest frequency, and not of the mean's root.
    values = graph.basis(n_modes=240).eigenvalues
    unit = np.sqrt(values[-1] / values.mean()) / 2
    dense = predictions(Tension(2, 3.0 * unit**4, 0.1 / unit, 0.5 / unit), n_modes=240)
    np.testing.assert_allclose(predictions(filter), dense, atol=1e-6)
    monkeypatch.setattr(AutomaticSolver, "direct", lambda *_: None)
    np.testing.assert_allclose(predictions(filter), dense, atol=1e-6)


def test_a_guess_from_another_laplacian_reaches_the_same_summit_in_fewer_steps():
    graph, rng = fh.Graph(nx.grid_2d_graph(30, 30)), np.random.default_rng(0)
    nodes = np.arange(900)
    y = np.sin(nodes // 30 / 5) * np.cos(nodes % 30 / 7) + 0.3 * rng.standard_normal(900)
    sums = FoldSums.of(fh.Moments.of(graph.nodes_under(None), list(graph.nodes), y)).whole

    def tuned(laplacian, like=None):
        field, steps = Field(Tension(), Geometry(laplacian), FREE).started(sums, 1.0), []
        guess = like and Model(field.like(like.field, sums, 1.0))
        engines = (AutomaticSolver(),) * 2
        return maximise_evidence(Model(field), sums, engines, steps.append, guess=guess), len(steps)

    (cold, many), (warm, few) = tuned("degree"), tuned("degree", like=tuned("uniform")[0])
    assert few <= many / 2
    fits = [solve(model, sums, AutomaticSolver()).coef for model in (cold, warm)]
    np.testing.assert_allclose(*fits, atol=0.01)
