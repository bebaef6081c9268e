"""Masks, dates, tuples and sparse matrices mean the same to every public function."""

import datetime

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

P = np.random.default_rng(0).random((60, 2))
Y = np.sin(3 * P[:, 0]) + P[:, 1]
TORUS, PATH, CLOUD = fh.Torus(2), fh.Graph(nx.path_graph(60)), fh.PointCloud(P)
BASIS, EVEN = TORUS.basis(degree=1), np.full(60, 1 / 60)
SQUARE = fh.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])


def small(space=None, **more):
    return fh.FHRegressor(space, n_modes=14, filter="flattop", **more)


def masked(array):
    """Row 3 is hidden, with a good value under the mask."""
    hidden = np.ma.array(array, copy=True)
    hidden[3] = np.ma.masked
    return hidden


# Each takes points, and gives numbers that depend on them.
ON_POINTS = {
    "fit": lambda X: small().fit(X, Y).predict(P),
    "fit on a space": lambda X: small(TORUS).fit(X, Y).predict(P),
    "predict": lambda X: small(CLOUD).fit(P, Y).predict(X),
    "classify": lambda X: fh.FHClassifier(TORUS, n_modes=14).fit(X, Y > 1).predict_proba(X),
    "embed": lambda X: fh.LaplacianEigenmap().fit(X).transform(X),
    "cloud": lambda X: fh.PointCloud(X).mass,
    "mesh": lambda X: fh.Mesh(X, [[0, 1, 2]]).mass,
    "on a mesh": lambda X: SQUARE.basis(n_modes=2)(X),
    "sphere": lambda X: fh.Sphere().basis(degree=1)(X),
    "cube": lambda X: fh.Cube(2).basis(degree=1)(X),
    "lines": lambda X: fh.Grassmannian(1, 2).basis(n_modes=3)(X),
    "product": lambda X: fh.Product(fh.Torus(1), fh.Cube(1)).basis(n_modes=3)(X),
    "moments": lambda X: fh.Moments.of(BASIS, X, Y).b,
    "rule": lambda X: fh.Rule(X, EVEN).marcinkiewicz_zygmund(BASIS),
    "solve": lambda X: fh.quadrature.solve(TORUS, X, degree=0).weights,
    "kernel weights": lambda X: fh.quadrature.kernel_weights(TORUS, X, smoothness=2).weights,
    "place": lambda X: TORUS.locate(fh.quadrature.place(TORUS, 3, candidates=X).points),
    "kernel": lambda X: fh.theory.kernel(TORUS, X, P[:2], degree=1),
    "target": lambda X: fh.datasets.wendland_wu(X),
}
each_function = pytest.mark.parametrize("function", ON_POINTS.values(), ids=ON_POINTS)


@each_function
def test_a_masked_coordinate_is_refused_with_its_row(function):
    with pytest.raises(fh.InputError, match=r"row 3: a coordinate is missing"):
        function(masked(P))


@each_function
def test_tuples_frames_and_empty_masks_give_what_the_array_does(function):
    x, y = P.T
    frame, truth = pd.DataFrame({"a": x, "b": y}), function(P)
    for X in [(x, y), (frame.a, frame.b), frame, pl.DataFrame(P), xr.DataArray(P), np.ma.array(P)]:
        assert_allclose(function(X), truth, atol=1e-9)


@pytest.mark.parametrize("name", ON_POINTS)
def test_a_cloud_takes_a_sparse_matrix_of_points_and_the_others_refuse_it_as_sparse(name):
    function = ON_POINTS[name]
    if name in ("fit", "predict", "embed", "cloud"):
        assert_allclose(function(sparse.csr_array(P)), function(P), atol=1e-9)
    else:
        with pytest.raises(fh.InputError, match="X is sparse"):
            function(sparse.csr_array(P))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small(TORUS).fit(P, masked(Y)), "row 3: y is NaN or masked"),
        (lambda: small(TORUS).fit(P, list(masked(Y))), "row 3: y is NaN or masked"),
        (lambda: small(TORUS).fit(list(masked(P)), Y), "row 3: a coordinate"),
        (lambda: small(TORUS).fit(P, Y, masked(EVEN)), "row 3: the weight is missing"),
        (lambda: small(PATH).fit(masked(np.arange(60)), Y), "row 3: the node is missing"),
        (
            lambda: small(covariates=[2]).fit(np.ma.column_stack([P, masked(Y)]), Y),
            "row 3: the covariate",
        ),
        (lambda: fh.FHClassifier(TORUS).fit(P, masked(Y > 1)), "row 3: y has no class"),
        (lambda: fh.FHClassifier(TORUS).fit(P, masked(["a", "b"] * 30)), "row 3: y has no class"),
        (lambda: fh.Moments.of(BASIS, P, masked(Y)), "row 3: y is NaN"),
        (lambda: PATH.filter(masked(Y), 1), "a finite value on each"),
        (lambda: fh.Rule(P, masked(EVEN)), "finite numbers"),
        (lambda: fh.Graph(masked(np.ones((5, 5)))), "has the weight nan"),
        (lambda: fh.Graph(nx.path_graph(60), measure=masked(EVEN)), "node 3 has nan"),
        (lambda: fh.eigen.lowest(masked(np.eye(5)), k=1), "row 3 of the stiffness"),
        (lambda: fh.eigen.lowest(np.eye(60), masked(EVEN), k=1), "node 3 has the mass nan"),
    ],
)
def test_a_mask_is_refused_wherever_nan_is(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()


def test_a_mask_is_a_gap_wherever_nan_is_one():
    hidden = np.ma.column_stack([masked(Y), Y])
    model = small(TORUS).fit(P, hidden)
    assert_array_equal(model.coef_, small(TORUS).fit(P, hidden.filled(np.nan)).coef_)
    assert [target["labelled_rows"] for target in model.report_["targets"]] == [59, 60]
    assert np.isnan(fh.Rule(P, EVEN).integrate(masked(Y)))
    figures = (fh.plot.fit(model, P, y) for y in (hidden, hidden.filled(np.nan)))
    dots = [figure.axes[1].collections[-1].get_offsets() for figure in figures]
    assert len(dots[0]) == 59 and np.array_equal(*dots)


def test_the_masked_corners_of_a_face_are_padding():
    corners = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
    faces = np.ma.masked_equal([[0, 1, 2, 3], [1, 4, 2, -1]], -1)
    assert fh.Mesh(corners, faces).mass.sum() == pytest.approx(1.5)


DAYS = pd.date_range("2021-03-01", periods=60)
SAME_DAYS = [
    *(DAYS.to_numpy().astype(f"datetime64[{unit}]") for unit in ("D", "h", "s", "ns")),
    DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo").as_unit("ns"),
    DAYS.to_period("D"),
    pl.Series(DAYS.to_numpy()).cast(pl.Date),
    list(DAYS.date),
    list(DAYS.to_pydatetime()),
]


@pytest.mark.parametrize("space", [fh.PointCloud(DAYS), fh.Graph(nx.path_graph(DAYS))], ids=repr)
def test_the_same_instant_is_the_same_point_in_any_unit_zone_or_library(space):
    model = small(space).fit(DAYS, np.sin(np.arange(60) / 20))
    for days in SAME_DAYS:
        assert_array_equal(model.predict(days), model.predict(DAYS))
    with pytest.raises(fh.InputError, match=r"row 1: .* is missing"):
        model.predict(pd.DatetimeIndex([DAYS[0], pd.NaT]))


@pytest.mark.parametrize(
    "space", [None, fh.Product(PATH, fh.Cube(1, (DAYS[0], DAYS[-1])))], ids=repr
)
def test_dates_beside_other_columns_keep_their_meaning(space):
    frame = pd.DataFrame({"node": np.arange(60)[::-1], "day": DAYS.as_unit("s")})
    model = small(space).fit(frame, Y)
    assert_allclose(model.predict(frame.assign(day=DAYS.as_unit("ns"))), model.predict(frame))


def test_a_duration_as_a_covariate_has_one_slope_in_any_unit():
    frame = pd.DataFrame(P).assign(age=DAYS - DAYS[0]).rename(columns=str)
    slopes = [
        small(TORUS, covariates="age")
        .fit(frame.astype({"age": unit}), np.arange(60))
        .covariate_coef_
        for unit in ("timedelta64[s]", "timedelta64[ns]")
    ]
    assert_allclose(slopes, datetime.timedelta(microseconds=1) / datetime.timedelta(days=1))


def test_a_tuple_of_points_is_still_rows():
    for points in (tuple(P), tuple(map(tuple, P)), tuple(P.tolist())):
        assert_array_equal(fh.PointCloud(points).mass, CLOUD.mass)
    model = small().fit(P, Y)
    assert_allclose(model.predict(tuple(P[:3])), model.predict(P[:3]))
    assert_array_equal(fh.PointCloud((list(P[:, 0]), list(P[:, 1]))).mass, CLOUD.mass)


def test_a_tuple_of_grids_or_of_uneven_columns_is_refused():
    with pytest.raises(fh.InputError, match="ravel"):
        fh.PointCloud(tuple(np.meshgrid(range(5), range(5))))
    with pytest.raises(fh.InputError, match="60 and 59 rows"):
        fh.PointCloud((P[:, 0], P[1:, 1]))


@pytest.mark.parametrize("holder", [np.array, list, pd.Series, pl.Series])
@pytest.mark.parametrize("space", [PATH, SQUARE], ids=repr)
def test_a_boolean_mask_is_not_the_nodes_0_and_1(space, holder):
    with pytest.raises(fh.InputError, match="Boolean mask"):
        small(space).fit(holder([True, False, True, True]), Y[:4])
