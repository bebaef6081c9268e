import numpy as np
import pytest

import graphfh as fh
from tests.benchmarks.sets import icosphere

SIDE = 16
GRID = np.indices((SIDE, SIDE)).reshape(2, -1).T / (SIDE - 1)
FLAT = np.column_stack([GRID, np.zeros(len(GRID))])
CORNERS = np.flatnonzero((GRID < 1).all(axis=1))
QUADS = CORNERS[:, None] + [0, SIDE, SIDE + 1, 1]
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


@pytest.mark.slow
def test_the_icosahedron_of_10242_vertices_has_the_spheres_eigenvalues():
    truth = np.repeat([n * (n + 1.0) for n in range(7)], 2 * np.arange(7) + 1)
    found = fh.Mesh(*icosphere(5)).basis(n_modes=49).eigenvalues
    np.testing.assert_allclose(found[1:], truth[1:], rtol=0.01)


def test_a_square_of_quads_has_neumanns_eigenvalues():
    found = fh.Mesh(GRID, QUADS).basis(n_modes=4).eigenvalues
    np.testing.assert_allclose(found, np.pi**2 * np.array([0, 1, 1, 2]), rtol=0.01)


def test_a_new_point_is_projected_on_the_nearest_triangle():
    model = fh.FHRegressor(fh.Mesh(FLAT, QUADS), filter=fh.filters.Matern(1, 1e-12))
    model.fit(np.arange(len(FLAT)), GRID @ [1, 2])
    np.testing.assert_allclose(model.predict([[0.31, 0.47, 0.02], [1.03, 0.5, 0]]), [1.25, 2])


AWKWARD = {
    "unreferenced vertices": (np.vstack([[[0.52, 0.51, 0]], FLAT]), TRIANGLES + 1),
    "triangles of no area": (FLAT, np.vstack([TRIANGLES, [[0, 1, 2], [5, 5, 6]]])),
    "an edge of three faces": (
        np.vstack([FLAT, [[0.4, 0.4, 0.05]]]),
        [*TRIANGLES, [102, 103, 256]],
    ),
    "vertices repeated face by face": (
        FLAT[TRIANGLES.ravel()],
        np.arange(TRIANGLES.size).reshape(-1, 3),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_mesh_fits_and_keeps_its_numbering(name):
    vertices, faces = AWKWARD[name]
    y, known = np.cos(np.pi * vertices[:, 0]), np.arange(1, len(vertices), 3)
    model = fh.FHRegressor(fh.Mesh(vertices, faces)).fit(known, y[known])
    np.testing.assert_allclose(model.predict(np.arange(len(y))), y, atol=0.06)


def test_an_unknown_vertex_is_refused():
    with pytest.raises(fh.InputError, match="row 1: unknown vertex 256"):
        fh.FHRegressor(fh.Mesh(FLAT, QUADS)).fit([0, 256], [0, 1])
