import numpy as np
import pytest

import graphfh as fh
from tests.benchmarks.sets import icosphere, sphere_points

RNG = np.random.default_rng(0)
UV, NEW = RNG.random((700, 2)), RNG.uniform(0.1, 0.9, (200, 2))
SPHERE = np.repeat([n * (n + 1.0) for n in range(7)], 2 * np.arange(7) + 1)
FIXED = "matern(smoothness=2, alpha=0.1, kappa=0)"


def field(uv):
    return np.sin(4 * uv[:, 0]) + uv[:, 1] ** 2


def error(model, X=NEW, uv=NEW):
    return np.sqrt(np.mean((model.predict(X) - field(uv)) ** 2))


@pytest.mark.parametrize(("ratio", "allowed"), [(1, 0.03), (20, 0.06)])
def test_the_spheres_eigenvalues_and_area_are_found_at_any_density(ratio, allowed):
    cloud = fh.PointCloud(sphere_points(20_000, np.random.default_rng(0), ratio))
    np.testing.assert_allclose(cloud.basis(n_modes=49).eigenvalues[1:], SPHERE[1:], rtol=allowed)
    assert cloud.dim == 2 and cloud.mass.sum() == pytest.approx(4 * np.pi, rel=0.01)


def test_the_extension_is_of_higher_order_than_a_weighted_mean():
    errors = []
    for rows in (300, 4800):
        X = np.random.default_rng(1).random((rows, 2))
        model = fh.FHRegressor(filter=fh.filters.Matern(1, 1e-12), laplacian="volume+linear")
        errors.append(error(model.fit(X, field(X))))
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.7  # a weighted mean has the order 1


@pytest.mark.parametrize(
    ("points", "dim"),
    [
        (UV[:, :1], 1),
        (UV[:, :1] * [1, 2, 3], 1),
        (np.column_stack([UV, np.full(700, 5)]), 2),
        (UV @ RNG.standard_normal((2, 300)), 2),
        (icosphere(3)[0], 2),
        (
            np.indices((30, 30)).reshape(2, -1).T
            @ np.eye(2, 3)
            @ np.linalg.qr(RNG.random((3, 3)))[0],
            2,
        ),
        (RNG.random((3000, 3)), 3),
    ],
)
def test_the_intrinsic_dimension_is_found(points, dim):
    assert fh.PointCloud(points).dim == dim


def test_a_surface_in_hundreds_of_columns_fits_as_the_flat_one():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((300, 2)))[0].T
    flat, turned = (fh.FHRegressor(filter=FIXED).fit(X, field(UV)) for X in (UV, UV @ turn))
    np.testing.assert_allclose(turned.predict(NEW @ turn), flat.predict(NEW), atol=1e-3)


def test_copies_of_a_point_are_one_node_and_all_count():
    X, y = np.vstack([UV, np.tile(UV[0], (99, 1))]), np.r_[field(UV), np.full(99, 10.0)]
    model = fh.FHRegressor(filter=fh.filters.Matern(1, 1e-9)).fit(X, y)
    assert len(model.space_.mass) == 700
    assert model.predict(UV[:1])[0] == pytest.approx((990 + y[0]) / 100)


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_a_few_points_fit_and_equal_points_give_the_mean(rows):
    y = np.arange(float(rows))
    assert np.isfinite(fh.FHRegressor().fit(UV[:rows], y).predict(NEW, return_std=True)).all()
    np.testing.assert_allclose(
        fh.FHRegressor().fit(np.ones((rows, 2)), y).predict([[1, 1]]), y.mean()
    )


@pytest.mark.slow
def test_map_coordinates_with_centimetre_spacing_fit_as_centred_ones():
    corner = np.array([500_000.123, 4_500_000.123])
    centred, mapped = (fh.FHRegressor().fit(c + 0.3 * UV, field(UV)) for c in (0, corner))
    np.testing.assert_allclose(
        mapped.predict(corner + 0.3 * NEW), centred.predict(0.3 * NEW), atol=1e-5
    )


@pytest.mark.slow
def test_an_outlier_and_a_far_cluster_do_not_spoil_the_rest():
    X = np.vstack([UV, 100 + UV[:80], [[-1e6, 3e5]]])
    model = fh.FHRegressor().fit(X, np.r_[field(UV), 5 + UV[:80, 0], 0])
    assert error(model) < 0.003 and model.predict([[100.5, 100.5]])[0] == pytest.approx(
        5.5, abs=0.02
    )


@pytest.mark.slow
def test_scan_lines_are_joined_across():
    X = np.stack(np.meshgrid(np.linspace(0, 1, 400), np.linspace(0, 1, 11)), axis=-1).reshape(-1, 2)
    known = abs(X[:, 1] - 0.5) > 0.01
    model = fh.FHRegressor(fh.PointCloud(X)).fit(X[known], field(X[known]), groups=X[known, 1])
    assert model.report_["space"]["components"] == 1 and error(model, X[~known], X[~known]) < 0.03


def test_a_far_query_gets_a_wide_error_bar_and_a_warning():
    model = fh.FHRegressor().fit(UV, field(UV))
    with pytest.warns(fh.TrustWarning, match="2 points lie far"):
        mean, std = model.predict([[1e300, 0], [9, 9]], return_std=True)
    assert (abs(mean - field(UV).mean()) < std).all()
    assert np.isfinite(std).all() and (std >= 0.999 * field(UV).std()).all()


def test_missing_coordinates_are_refused_with_the_first_row_and_the_count():
    with pytest.raises(fh.InputError, match=r"row 1: .*2 such rows"):
        fh.PointCloud([[0, 0], [np.nan, 1], [2, 2], [np.inf, 0]])


def test_every_spelling_of_a_longitude_is_one_point():
    places = [[-160.1, 5], [199.9, 5], [180, 9], [-180, 9], [10, 90], [-77, 90], [379, 0], [19, 0]]
    assert len(fh.PointCloud(places, lonlat=True).mass) == 4
    with pytest.raises(fh.InputError, match="swapped"):
        fh.PointCloud([[10, 120]], lonlat=True)


@pytest.mark.slow
def test_columns_in_different_units_get_scales_or_a_warning_that_standardizing_ends():
    X = UV * [1, 1e5]
    with pytest.warns(fh.TrustWarning, match="standardize"):
        fh.FHRegressor(laplacian="knn10").fit(X, field(UV))
    model = fh.FHRegressor().fit(X, field(UV))
    assert not model.report_["warnings"] and error(model, NEW * [1, 1e5]) < 0.003
    model = fh.FHRegressor(fh.PointCloud(X, standardize=True)).fit(X, field(UV))
    assert not model.report_["warnings"] and error(model, NEW * [1, 1e5]) < 0.003


def test_a_users_laplacian_gives_the_modes_and_ours_the_extension():
    vertices, faces = icosphere(3)
    mesh = fh.Mesh(vertices, faces)
    basis = fh.PointCloud(vertices, laplacian=(mesh.stiffness, mesh.mass)).basis(n_modes=4)
    np.testing.assert_allclose(basis.eigenvalues, mesh.basis(n_modes=4).eigenvalues)
    np.testing.assert_allclose(np.sum(basis(fh.Sphere().sample(50, 0)) ** 2, axis=1), 4, rtol=5e-3)
