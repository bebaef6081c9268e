"""Embeddings against true coordinates and dense solvers."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll

import graphfh as fh


def rank_correlation(a, b):
    return abs(spearmanr(a, b)[0])


def test_independent_coordinates_are_a_rolls_length_and_width_also_from_a_file(tmp_path):
    X, length = make_swiss_roll(2000, noise=0.1, random_state=11)
    model = fh.LaplacianEigenmap(independent=True).fit(X)
    found = model.transform(X)
    assert rank_correlation(found[:, 0], length) > 0.95
    assert rank_correlation(found[:, 1], X[:, 1]) > 0.95
    assert (
        rank_correlation(fh.LaplacianEigenmap(model.space_).fit().transform(X)[:, 1], X[:, 1]) < 0.2
    )
    fh.save(model, tmp_path / "model.npz")
    assert_allclose(fh.load(tmp_path / "model.npz").transform(X), found)


def test_on_a_grid_they_are_its_exact_modes_and_a_third_is_said_to_be_missing():
    graph = nx.grid_2d_graph(43, 10)
    space, (x, y) = fh.Graph((nx.laplacian_matrix(graph), np.ones(430))), np.transpose(graph.nodes)
    with pytest.warns(fh.TrustWarning, match="only 2 of the lowest"):
        model = fh.LaplacianEigenmap(space, n_components=3, independent=True).fit()
    waves = np.cos(np.pi * np.column_stack([(x + 0.5) / 43, (y + 0.5) / 10, (2 * x + 1) / 43]))
    assert_allclose(abs(model.transform(np.arange(430))), np.sqrt(2) * abs(waves), atol=0.01)
    assert model.modes_.tolist() == [1, 5, 2]


def test_with_all_modes_distances_are_those_of_the_heat_kernel():
    space = fh.Graph(nx.karate_club_graph())
    found = (
        fh.LaplacianEigenmap(space, n_components=33, diffusion_time=2).fit().transform(range(34))
    )
    heat = expm(-2 * space.stiffness.toarray() / space.mass[:, None])
    assert_allclose(pdist(found), pdist(heat / np.sqrt(space.mass / space.mass.sum())), atol=1e-9)
    with pytest.warns(fh.TrustWarning, match="leaves nothing of the modes"):
        fh.LaplacianEigenmap(space, diffusion_time=1e4).fit()


def test_a_graphs_small_components_lie_at_the_origin_and_leave_the_rest_unchanged():
    main = nx.grid_2d_graph(15, 9)
    whole = nx.disjoint_union_all([main, nx.path_graph(12), nx.path_graph(2), nx.empty_graph(3)])
    with pytest.warns(fh.TrustWarning, match="17 of the 152 nodes are in small components"):
        found = fh.LaplacianEigenmap(fh.Graph(whole)).fit().transform(range(152))
    alone = fh.LaplacianEigenmap(fh.Graph(whole.subgraph(range(135)))).fit().transform(range(135))
    assert_allclose(abs(found[:135]), abs(alone), atol=1e-9)
    assert not found[135:].any()


def test_large_components_are_still_told_apart():
    space = fh.Graph(nx.disjoint_union(nx.path_graph(30), nx.path_graph(10)))
    first = fh.LaplacianEigenmap(space).fit().transform(range(40))[:, 0]
    assert np.ptp(first[:30]) == np.ptp(first[30:]) == 0 and first[0] * first[-1] < 0


@pytest.mark.parametrize("size", [4, 40])
def test_a_far_clump_lies_at_the_nearest_point_whether_or_not_it_has_links(size):
    rng = np.random.default_rng(0)
    sheet = rng.random((500, 2)) * [1.6, 1]
    X = np.vstack([sheet, [50, 0.5] + 0.1 * rng.random((size, 2))])
    with pytest.warns(fh.TrustWarning, match=f"{size} of the .* nodes are in small components"):
        found = fh.LaplacianEigenmap().fit_transform(X)
    assert_allclose(abs(found[:500]), abs(fh.LaplacianEigenmap().fit_transform(sheet)), atol=0.05)
    assert_allclose(found[500:, 0], found[sheet[:, 0].argmax(), 0], atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion_time": -1}, "diffusion_time must be"),
        ({"independent": "yes"}, "independent must be"),
        ({"space": fh.Torus(2), "metric": "cosine"}, "a space was given"),
        ({"n_neighbors": 1}, "n_neighbors must be"),
        ({"n_components": 9, "independent": True}, "needs 10 nodes"),
    ],
)
def test_settings_that_make_no_sense_are_refused(options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.LaplacianEigenmap(**options).fit(np.random.default_rng(0).random((6, 2)))


@pytest.mark.slow
def test_the_modes_of_a_curved_solid_on_landmarks_follow_its_true_coordinates():
    rng = np.random.default_rng(0)
    truth = rng.random((120_000, 5)) * [1.2, 1.15, 1.1, 1.05, 1]
    X = np.cos(truth @ rng.normal(0, 2, (5, 50)) + rng.uniform(0, 7, 50))
    X += 0.03 * rng.standard_normal(X.shape)

    def unexplained(model):
        design = np.column_stack([np.ones(5000), model.fit(X).transform(X[:5000])])
        return np.linalg.lstsq(design, truth[:5000])[1].sum() / 5000 / truth.var(axis=0).sum()

    found = unexplained(fh.LaplacianEigenmap(n_components=10))
    assert found < 0.05
    assert found < unexplained(fh.LaplacianEigenmap(fh.PointCloud(X), n_components=10))


@pytest.mark.parametrize("independent", [False, True])
def test_few_frames_of_a_circling_spot_form_one_loop(independent):
    turns = np.exp(2j * np.pi * np.arange(30) / 30)
    pixels = np.add.outer(*np.outer([1, 1j], np.linspace(-1.5, 1.5, 40))).ravel()
    # A second spot circles three times as fast, so frames a third of a turn apart look alike.
    spots = [np.exp(-(abs(pixels - at[:, None]) ** 2) / 0.1) for at in (turns, 0.4 * turns**3)]
    frames = spots[0] + 0.6 * spots[1]
    z = fh.LaplacianEigenmap(independent=independent).fit_transform(frames) @ [1, 1j]
    steps = np.angle(np.roll(z, -1) / z)
    np.testing.assert_allclose(steps, np.sign(steps[0]) * 2 * np.pi / 30, rtol=0.5)


def test_a_grid_is_no_chain():
    cloud = fh.PointCloud(np.indices((20, 15)).reshape(2, -1).T * [1, 1.2])
    assert fh.LaplacianEigenmap(cloud).fit().space_ is cloud
