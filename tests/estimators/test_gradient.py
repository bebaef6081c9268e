"""Gradients against closed forms."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull, Delaunay

import graphfh as fh
from graphfh.spaces import lonlat_to_xyz, xyz_to_lonlat

SPARSE = {"filter": "matern(smoothness=2, alpha=1e-6, kappa=0)"}


def cubic(X):
    """A polynomial in the first and last columns, and its gradient."""
    x, z, slope = X[:, 0], X[:, -1], np.zeros(X.shape)
    slope[:, 0] += 3 * x**2 - 2 * z
    slope[:, -1] += 1 - 2 * x
    return x**3 - 2 * x * z + z, slope


def on_sphere(X):
    values, slope = cubic(X)
    return values, slope - np.vecdot(slope, X)[:, None] * X


def waves(X):
    slope = np.cos(X @ [2, -1])[:, None] * [2, -1] - np.sin(X[:, [1]]) * [0, 1]
    return np.sin(X @ [2, -1]) + np.cos(X[:, 1]), slope


def exact_fit(space, f, degree=4):
    rule = space.rule(4 * degree)
    model = fh.FHRegressor(space, degree=degree, filter="sharp", method="quadrature")
    return model.fit(rule.points, f(np.asarray(rule.points))[0], sample_weight=rule.weights)


def relative_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.mark.parametrize(
    ("space", "f", "edge"),
    [
        (fh.Torus(2), waves, [0, 0]),
        (fh.Sphere(), on_sphere, [0, 0, 1]),
        (fh.Sphere(3), on_sphere, [0, 0, 0, -1]),
        (fh.Cube(2, bounds=[(0, 3), (-1, 0.5)]), cubic, [3, -1]),
        (fh.Ball(3), cubic, [1, 0, 0]),
        (fh.Ball(2), cubic, [0, -1]),
        (fh.Simplex(2), cubic, [0, 1]),
        (fh.Simplex(3), cubic, [1, 0, 0]),
        (fh.Product(fh.Torus(1), fh.Torus(1), scale=0.9), waves, [0, 0]),
    ],
    ids=lambda value: repr(value) if isinstance(value, fh.Space) else "",
)
def test_a_polynomials_gradient_is_exact_up_to_the_boundary(space, f, edge):
    X = np.vstack([space.sample(50, 0), edge])
    np.testing.assert_allclose(exact_fit(space, f).gradient(X), f(X)[1], rtol=0, atol=1e-9)


def test_on_subspaces_it_is_the_tangent_part_of_a_linear_function():
    space, A = fh.Grassmannian(2, 4), np.diag([1.0, 2, -1, 0])
    model = exact_fit(space, lambda P: (np.sum(P * A, axis=(1, 2)), None), degree=3)
    P = space.sample(5, 0)
    true = P @ A @ (np.eye(4) - P) + (np.eye(4) - P) @ A @ P
    np.testing.assert_allclose(model.gradient(P), true.reshape(5, 16), rtol=0, atol=1e-9)


def test_degrees_and_long_vectors_give_the_change_in_their_own_units_and_order():
    model, X = exact_fit(fh.Sphere(), on_sphere), fh.Sphere().sample(20, 0)
    np.testing.assert_allclose(model.gradient(6371 * X), on_sphere(X)[1] / 6371, atol=1e-12)
    degrees = xyz_to_lonlat(X)
    true = np.column_stack(
        [
            (cubic(lonlat_to_xyz(degrees + h))[0] - cubic(lonlat_to_xyz(degrees - h))[0]) / 0.02
            for h in 0.01 * np.eye(2)
        ]
    )
    np.testing.assert_allclose(model.gradient(degrees), true, atol=1e-7)
    frame = pd.DataFrame({"lat": degrees[:, 1], "lon": degrees[:, 0]})
    np.testing.assert_allclose(model.gradient(frame), true[:, ::-1], atol=1e-7)
    nodes = fh.Sphere().sample(1500, 1)
    cloud = fh.PointCloud(xyz_to_lonlat(nodes), lonlat=True)
    model = fh.FHRegressor(cloud, **SPARSE).fit(xyz_to_lonlat(nodes), cubic(nodes)[0])
    assert relative_error(model.gradient(frame), true[:, ::-1]) < 0.03


@pytest.mark.parametrize("kind", ["cloud", "mesh", "cosine"])
def test_the_error_on_a_sampled_sphere_falls_with_the_number_of_points(kind):
    new, errors = fh.Sphere().sample(200, 1), []
    for size in (200, 1600):
        X, lengths = fh.Sphere().sample(size, 0), np.ones((200, 1))
        space = fh.Mesh(X, ConvexHull(X).simplices) if kind == "mesh" else fh.PointCloud(X)
        if kind == "cosine":
            space, lengths = fh.PointCloud(3 * X, metric=kind), np.arange(1, 201)[:, None]
        model = fh.FHRegressor(space, **SPARSE).fit(X, cubic(X)[0])
        errors.append(relative_error(model.gradient(new * lengths) * lengths, on_sphere(new)[1]))
    assert errors[1] < min(errors[0] / 2.5, 0.07)


@pytest.mark.slow
def test_a_tuned_fit_of_many_exact_values_is_no_worse_than_one_of_fewer():
    new, errors = fh.Sphere().sample(200, 1), []
    for size in (1000, 11_000):
        X = fh.Sphere().sample(size, 0)
        model = fh.FHRegressor().fit(X, cubic(X)[0])
        errors.append(relative_error(model.gradient(new), on_sphere(new)[1]))
    assert errors[1] < errors[0]


def test_a_flat_mesh_gives_a_planes_slope_at_every_vertex_for_each_target():
    X = np.random.default_rng(0).random((60, 2))
    slopes, mesh = np.array([[2.0, 0], [-1, 5]]), fh.Mesh(X, Delaunay(X).simplices)
    model = fh.FHRegressor(mesh, filter="matern(smoothness=1, alpha=1e-12)").fit(X, X @ slopes)
    np.testing.assert_allclose(model.gradient(np.arange(60)), [slopes] * 60, atol=1e-6)


def test_standardized_columns_covariates_and_a_logarithm_leave_the_users_units():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((800, 3)) * [1000, 1, 1], columns=["a", "z", "b"])
    y = np.exp(frame.a / 1000 - 2 * frame.b + frame.z)
    cloud = fh.PointCloud(frame[["a", "b"]], standardize=True)
    model = fh.FHRegressor(cloud, covariates=["z"], likelihood="lognormal").fit(frame, y)
    found = model.gradient(frame[["b", "z", "a"]]) / y.to_numpy()[:, None]
    np.testing.assert_allclose(np.median(found, axis=0), [-2, 1e-3], rtol=0.01)


def test_a_space_without_coordinates_says_so():
    model = fh.FHRegressor(fh.Graph(nx.path_graph(9)), **SPARSE).fit(range(9), np.arange(9.0))
    with pytest.raises(fh.InputError, match="a gradient needs coordinates"):
        model.gradient([3])
