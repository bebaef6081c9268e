import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from tests.benchmarks.sets import icosphere

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

RNG = np.random.default_rng(0)
SPACES = [
    fh.Graph(nx.grid_2d_graph(8, 8)),
    fh.PointCloud(RNG.random((100, 5))),
    fh.PointCloud(RNG.uniform(-80, 80, (100, 2)) * [2, 1], lonlat=True),
    fh.Mesh(*icosphere(1)),
    *(fh.Sphere(), fh.Torus(1), fh.Ball(2), fh.Simplex(3), fh.Grassmannian(1, 3)),
    fh.Product(fh.Graph(nx.path_graph(5)), fh.Torus(1)),
]


def titles(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [panel.get_title() for panel in figure.axes]


@pytest.mark.slow
@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_every_space_shows_a_fit_its_modes_and_a_rule(space):
    X, basis = space.sample(60, 0), space.basis(n_modes=4)
    y = basis(X)[:, 1]
    model = fh.FHRegressor(space, n_modes=9, filter="flattop").fit(X, y)
    assert titles(fh.plot.fit(model, X, y)) == ["Fit", "Held-out residuals", "Error bar (std)"]
    assert len(titles(fh.plot.modes(basis, [1, 2]))) == 2
    assert "weight" in titles(fh.plot.weights(space, space.rule(4)))[0]


def test_the_dots_carry_the_predictions_at_the_given_positions():
    graph, positions = fh.Graph(nx.path_graph(20)), {node: (node, node**2) for node in range(20)}
    model = fh.FHRegressor(graph).fit(range(0, 20, 2), np.sqrt(np.arange(10)))
    dots = fh.plot.fit(model, positions=positions).axes[0].collections[-1]
    x, y = dots.get_offsets().T
    np.testing.assert_allclose([y, dots.get_array()], [x**2, model.predict(x.astype(int))])


def test_users_names_stay_text():
    X, name = RNG.random((60, 2)), r"$\broken{ cost$"
    model = fh.FHRegressor().fit(X, pd.DataFrame({name: X[:, 0]}))
    assert titles(fh.plot.fit(model))[0] == f"Fit of {name}"
    classes = np.where(X[:, 0] > 0.5, name, "_low")
    figure = fh.plot.fit(fh.FHClassifier().fit(X, classes), X, classes)
    assert titles(figure)[0] == "Predicted class"
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == [name, "_low"]


def test_many_rows_are_drawn_as_an_image_not_as_markers():
    X = np.random.default_rng(0).random((40_000, 2)) @ [[1, 0, 1], [0, 1, 0]]
    model = fh.FHRegressor(fh.PointCloud(X, landmarks=100), n_modes=9).fit(X, X[:, 0])
    assert all(
        panel.images and not panel.collections for panel in fh.plot.fit(model, X, X[:, 0]).axes
    )


def test_the_validation_plot_holds_every_candidate():
    X = RNG.random((200, 2))
    model = fh.FHRegressor().fit(X, np.sin(5 * X[:, 0]) + 0.1 * RNG.standard_normal(200))
    drawn = {
        y
        for panel in fh.plot.validation(model).axes
        for line in panel.lines
        for y in line.get_xdata()
    }
    assert drawn == {tried["rmse"] for tried in model.validation_curve_}
    with pytest.raises(fh.InputError, match="nothing was tuned"):
        fh.plot.validation(fh.FHRegressor(**model.settings_).fit(X, X[:, 0]))
