"""Frames and series are matched by their labels, and categories have a term for each level."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

RNG = np.random.default_rng(0)
PLACES = pd.DataFrame({"lon": RNG.uniform(-70, 70, 90), "lat": RNG.uniform(10, 60, 90)})
Y = np.sin(PLACES.lon.to_numpy() / 40)
ROAD = nx.path_graph("dbface")
SOILS = np.array(["loam", "clay", "sand"])[np.arange(90) % 3]
EFFECT = np.array([2.0, 0, 5])[np.arange(90) % 3]


def small(space=None, **more):
    return fh.FHRegressor(space, n_modes=16, filter="flattop", **more)


def edges(graph):
    return {(graph.nodes[i], graph.nodes[j]) for i, j in np.argwhere(graph.stiffness.toarray() < 0)}


def test_the_labels_of_an_adjacency_frame_name_the_nodes():
    frame, truth = nx.to_pandas_adjacency(ROAD), edges(fh.Graph(ROAD))
    shuffled, no_index = frame[sorted(frame)], frame.reset_index(drop=True)
    for given in (frame, shuffled, no_index, xr.DataArray(shuffled), pl.DataFrame(dict(frame))):
        assert edges(fh.Graph(given)) == truth
    assert edges(fh.Graph(frame, nodes=sorted(frame))) == truth
    assert fh.Graph(pl.DataFrame(frame.to_numpy())).nodes == list(range(6))
    with pytest.raises(fh.InputError, match="must name the same nodes"):
        fh.Graph(frame.rename(columns={"a": "z"}))


def test_a_frame_whose_labels_are_no_numbers_still_takes_positions(tmp_path):
    graph = fh.Graph(nx.to_pandas_adjacency(ROAD))
    fh.save(small(graph).fit(range(6), np.arange(6.0)), tmp_path / "model.npz")
    model = fh.load(tmp_path / "model.npz")
    assert_array_equal(model.predict([0, 3]), model.predict(["d", "a"]))
    with pytest.raises(fh.InputError, match="unknown node 0"):
        fh.Graph(ROAD).locate([0])


def test_numbered_nodes_are_matched_with_a_header_of_text():
    path = nx.path_graph([2, 0, 3, 1])
    frame = nx.to_pandas_adjacency(path)[[0, 1, 2, 3]].rename(columns=str)
    assert edges(fh.Graph(frame)) == edges(fh.Graph(path))


@pytest.mark.parametrize("holder", [lambda series: series, xr.DataArray])
def test_a_series_on_the_nodes_is_matched_by_its_index(holder):
    graph, values = fh.Graph(ROAD), np.arange(1.0, 7)
    given = holder(pd.Series(values, list(ROAD)).sort_index())
    stiffness = pd.DataFrame(graph.stiffness.toarray(), list(ROAD), list(ROAD)).sort_index(axis=1)
    assert_array_equal(graph.filter(given, 1), graph.filter(values, 1))
    assert_array_equal(fh.Graph(ROAD, measure=given).mass, values)
    assert_array_equal(fh.Graph((stiffness, given)).mass, values)
    assert graph.rule().integrate(given) == pytest.approx(3.5)
    assert fh.Rule(graph.rule().points, values).integrate(given) == values @ values
    assert_allclose(small(graph).fit(list(ROAD), given).coef_, small(graph).fit(ROAD, values).coef_)
    pairs = [(stiffness, given), (graph.stiffness, values)]
    assert_allclose(*(fh.eigen.lowest(*pair, k=3).values for pair in pairs), atol=1e-12)


def test_an_index_of_row_numbers_is_positions_and_one_of_other_nodes_is_refused():
    graph, values = fh.Graph(ROAD), np.arange(6.0)
    assert_array_equal(graph.filter(pd.Series(values), 1), graph.filter(values, 1))
    unlabelled, named = fh.Graph(nx.to_numpy_array(ROAD)), pd.Series(values, list("uvwxyz"))
    assert_array_equal(unlabelled.filter(named, 1), graph.filter(values, 1))
    with pytest.raises(fh.InputError, match=r"the index of signal .* has 'z'"):
        graph.filter(pd.Series(values, list("abcdez")), 1)


def test_a_frame_of_covariates_alone_has_its_nodes_in_its_index():
    frame = pd.DataFrame({"z": [3.0, 1, 4, 1, 5, 9]}, list("abcdef"))
    model = small(fh.Graph(ROAD), covariates="z").fit(frame, 2 * frame.z)
    assert_allclose(model.predict(frame[::-1]), 2 * frame.z[::-1], atol=1e-6)


def test_y_follows_the_index_of_x_unless_that_may_be_mere_row_numbers():
    X, truth = PLACES.rename(index="site{}".format), small(fh.Sphere()).fit(PLACES, Y)
    y = pd.Series(Y, X.index).sort_values()
    assert_allclose(small(fh.Sphere()).fit(X, y).coef_, truth.coef_)
    assert_allclose(truth.cv_residual(X, y), truth.cv_residual(X, Y))
    with pytest.raises(fh.InputError, match="may only number them"):
        small(fh.Sphere()).fit(PLACES, pd.Series(Y).sort_values())


@pytest.mark.parametrize(
    "names", [("lat", "lon"), ("Latitude", "LONG"), ("decimalLatitude", "decimalLongitude")]
)
@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, xr.DataArray, xr.Dataset])
def test_latitude_may_come_first_if_it_is_named(names, library):
    swapped, plain = PLACES[["lat", "lon"]].set_axis(names, axis=1), PLACES.to_numpy()
    X = library(swapped)
    assert_array_equal(fh.PointCloud(X, lonlat=True).mass, fh.PointCloud(plain, lonlat=True).mass)
    for space in (fh.Sphere(), fh.PointCloud(plain, lonlat=True)):
        assert_array_equal(space.locate(X), space.locate(plain))
        model, truth = small(space).fit(X, Y), small(space).fit(plain, Y)
        # An array has the columns of the fit.
        for found in (model.predict(X), model.predict(swapped.to_numpy()), truth.predict(X)):
            assert_allclose(found, truth.predict(plain))


def test_each_factor_of_a_product_finds_its_columns_by_name():
    space, X = fh.Product(fh.Sphere(), fh.Torus(1)), PLACES.assign(hour=Y)
    truth = small(space).fit(X.to_numpy(), Y).coef_
    for given in (X[["lat", "lon", "hour"]], (X[["lat", "lon"]], Y)):
        assert_allclose(small(space).fit(given, Y).coef_, truth)


def test_columns_are_matched_between_a_saved_space_a_fit_and_a_prediction(tmp_path):
    X = PLACES.set_axis(["u", "v"], axis=1)
    truth = small(fh.PointCloud(X)).fit(X, Y)
    fh.save(truth, tmp_path / "model.npz")
    cloud = fh.load(tmp_path / "model.npz").space_
    assert_allclose(small(cloud).fit(X[["v", "u"]], Y).predict(X), truth.predict(X))
    embedding = fh.LaplacianEigenmap(cloud).fit()
    assert_array_equal(embedding.transform(X[["v", "u"]]), embedding.transform(X))
    with pytest.raises(fh.InputError, match="give them the same names"):
        small(cloud).fit(X.set_axis(["v", "w"], axis=1), Y)
    with pytest.raises(fh.InputError, match="X lacks 'v'"):
        truth.predict(X.set_axis(["u", "w"], axis=1))


@pytest.mark.parametrize("space", [None, fh.Sphere()], ids=repr)
@pytest.mark.parametrize("kind", [small, fh.FHClassifier, fh.LaplacianEigenmap])
def test_a_refit_on_an_array_forgets_the_frames_names(kind, space):
    model = kind(space).fit(PLACES[:20], Y[:20] > 0)
    assert model.feature_names_in_.tolist() == ["lon", "lat"] and model.n_features_in_ == 2
    model.fit(fh.Sphere().sample(20, 0), Y[:20] > 0)
    assert not hasattr(model, "feature_names_in_") and model.n_features_in_ == 3


def terms(model):
    found = model.report_["targets"][0]["covariates"]
    return {term["name"]: round(term["coefficient"], 4) for term in found}


@pytest.mark.parametrize("space", [None, fh.Sphere()], ids=repr)
@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (PLACES.assign(k=SOILS), {"k=loam": 2, "k=sand": 5}),
        (
            pl.DataFrame(PLACES).with_columns(k=pl.Series(SOILS, dtype=pl.Categorical)),
            {"k=loam": 2, "k=sand": 5},
        ),
        (
            PLACES.assign(k=pd.Categorical(SOILS, ["peat", "sand", "loam", "clay"])),
            {"k=loam": -3, "k=clay": -5},
        ),
        (PLACES.assign(k=pd.Categorical(np.arange(90) % 3 + 9)), {"k=10": -2, "k=11": 3}),
        (np.column_stack([PLACES, SOILS]), {"column 2=loam": 2, "column 2=sand": 5}),
    ],
)
def test_a_category_has_a_term_for_each_level_but_the_first(X, expected, space):
    model = small(space, covariates=[2]).fit(X, EFFECT)
    assert terms(model) == expected
    assert_allclose(model.predict(X[:2]), EFFECT[:2], atol=1e-4)


def test_a_boolean_has_one_term_and_may_later_be_given_as_0_and_1():
    X = PLACES.assign(wet=SOILS == "clay")
    model = small(covariates="wet").fit(X, 3.0 * X.wet)
    assert terms(model) == {"wet=true": 3}
    assert_array_equal(model.predict(X.astype(float)), model.predict(X))


def test_an_unseen_or_missing_level_and_a_stray_word_are_refused_with_their_row():
    model = small(covariates="k").fit(PLACES.assign(k=SOILS), EFFECT)
    for cell, message in [("peat", "no labelled row .* 'peat' in 'k'"), (None, ".* is missing")]:
        with pytest.raises(fh.InputError, match=f"row 1: {message}"):
            model.predict(PLACES[:2].assign(k=["clay", cell]))
    with pytest.raises(fh.InputError, match=r"row 89: .*'high', which is not a number"):
        small(covariates="k").fit(PLACES.assign(k=[*Y[1:], "high"]), EFFECT)


def test_a_model_with_levels_predicts_in_python_and_by_the_command_whichever_fitted_it(graphfh):
    table = PLACES.assign(soil=SOILS, wet=Y > 0, t=EFFECT + Y)[["soil", "lat", "t", "wet", "lon"]]
    table.to_csv("soils.csv", index=False)
    fixed = "--space sphere --modes 16 --filter flattop"
    graphfh(f"fit soils.csv --target t --covariates soil,wet {fixed} -o command.npz --plot fit.png")
    X = table.drop(columns="t").astype({"soil": "category"})
    model = small(fh.Sphere(), covariates=["soil", "wet"]).fit(X, table.t)
    fh.save(model, "python.npz")
    for path in ("command.npz", "python.npz"):
        graphfh(f"predict {path} soils.csv -o out.csv")
        assert terms(fh.load(path)) == terms(model)
        assert_allclose(pd.read_csv("out.csv").prediction, model.predict(X), atol=1e-7)
        assert_allclose(fh.load(path).predict(X), model.predict(X), atol=1e-7)


@pytest.mark.parametrize(("classes", "warns"), [([-1, 0, 1], True), ([-1, 1], False)])
def test_minus_one_among_classes_counted_from_0_draws_a_warning(classes, warns):
    with warnings.catch_warnings(record=True, action="always") as said:
        fh.FHClassifier(fh.Sphere(), n_modes=4).fit(PLACES, np.resize(classes, 90))
    assert any("-1 in y" in str(w.message) and "X_all" in str(w.message) for w in said) == warns
