"""What `lowest` promises, whatever the route."""

import doctest
from contextlib import contextmanager

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from graphfh import InputError
from graphfh.base import machine, progress
from graphfh.eigen import _lowest, _pairs, lowest


@pytest.mark.parametrize("module", [_lowest, _pairs])
def test_docstring_examples_run(module):
    assert doctest.testmod(module).failed == 0


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_asking_for_more_pairs_than_nodes_gives_all(graphs, check, n):
    stiffness, truth = graphs.path(n) if n > 1 else (sp.csr_array((1, 1)), np.zeros(1))
    check(lowest(stiffness, k=n + 5), stiffness, truth, n)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("n", [50, 1000])
def test_scale_changes_only_the_values(graphs, check, scale, n):
    stiffness, truth = graphs.cycle(n)
    mass = np.full(n, 1 / scale)
    pairs = lowest(scale * stiffness, mass, k=10)
    check(pairs, scale * stiffness, truth * scale**2, 10, mass)
    assert len(pairs.values) == 11


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32, np.float64])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array])
def test_any_storage_gives_the_float64_result(graphs, dtype, form):
    stiffness, _ = graphs.cycle(90)
    values = lowest(form(stiffness.astype(dtype)), k=5).values
    np.testing.assert_array_equal(values, lowest(stiffness.toarray(), k=5).values)


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_unsorted_duplicate_entries_add_and_stay_as_they_were(dtype):
    arrays = ([-100, 100, 100, -100, 100, -100, -100, 100], [1, 0, 0, 1, 1, 0, 0, 1], [0, 4, 8])
    stiffness = sp.csr_array((np.array(arrays[0], dtype), *map(np.array, arrays[1:])))
    np.testing.assert_allclose(lowest(stiffness, [2, 2], k=2).values, [0, 200])
    assert (stiffness.data.tolist(), stiffness.indices.tolist()) == arrays[:2]


def test_a_mass_may_be_a_vector_or_a_diagonal_matrix(graphs, check):
    stiffness, mass = graphs.knn(600), np.random.default_rng(0).lognormal(size=600)
    truth = graphs.spectrum(stiffness, mass)
    for form in (mass, sp.diags_array(mass), np.diag(mass)):
        check(lowest(stiffness, form, k=12), stiffness, truth, 12, mass)


def test_float32_row_sums_count_as_zero(graphs):
    weights = sp.triu(-graphs.knn(600), 1)
    weights.data = np.random.default_rng(0).random(weights.nnz)
    stiffness = graphs.laplacian(weights + weights.T)
    truth = graphs.spectrum(stiffness)[:9]
    assert lowest(stiffness.astype(np.float32), k=9).values[0] == 0
    for rounded in (stiffness.astype(np.float32), stiffness - 1e-6 * sp.eye_array(600)):
        np.testing.assert_allclose(lowest(rounded, k=9).values, truth, atol=2e-6)


@given(st.integers(0, 2**32), st.integers(1, 600), st.floats(0.3, 4), st.integers(1, 40))
def test_random_weighted_graphs_agree_with_lapack(graphs, check, seed, n, density, k):
    rng = np.random.default_rng(seed)
    ends = rng.integers(n, size=(2, int(density * n)))
    weights = sp.triu(sp.csr_array((rng.lognormal(size=ends.shape[1]), ends), shape=(n, n)), 1)
    stiffness, mass = graphs.laplacian(weights + weights.T), rng.lognormal(size=n)
    pairs = lowest(stiffness, mass, k=k, random_state=seed)
    check(pairs, stiffness, graphs.spectrum(stiffness, mass), k, mass)


def test_positive_off_diagonals_and_nonzero_row_sums_are_fine(graphs, check):
    stiffness, truth = graphs.product(graphs.path(25), graphs.path(30))
    check(lowest(stiffness @ stiffness, k=10), stiffness @ stiffness, truth**2, 10)
    grounded = stiffness + 0.5 * sp.eye_array(750)
    check(lowest(grounded, k=10), grounded, truth + 0.5, 10)


def test_a_nearly_cut_graph_has_a_nearly_zero_second_value(graphs, check):
    part, truth = graphs.cycle(500)
    bridge = sp.csr_array(([1e-20, 1e-20], ([0, 500], [500, 0])), shape=(1000, 1000))
    stiffness = sp.block_diag([part, part]) + graphs.laplacian(bridge)
    check(lowest(stiffness, k=8), stiffness, np.repeat(truth, 2), 8)


def test_every_component_has_an_exact_zero_and_an_exact_indicator(graphs):
    stiffness = sp.block_diag([graphs.cycle(3)[0], sp.csr_array((1, 1)), graphs.path(700)[0]])
    mass = np.random.default_rng(0).lognormal(size=704)
    for k in (1, 8):
        pairs = lowest(stiffness, mass, k=k)
        assert pairs.values[:3].tolist() == [0, 0, 0] and len(pairs.values) == max(k, 3)
        assert sorted(np.count_nonzero(pairs.vectors[:, :3], axis=0)) == [1, 3, 700]
        assert all(len(set(vector) - {0}) == 1 for vector in pairs.vectors.T[:3])


def test_thousands_of_tiny_components_leave_the_large_one_right(graphs):
    large, truth = graphs.path(600)
    triangles = sp.kron(sp.eye_array(2000), graphs.cycle(3)[0])
    pairs = lowest(sp.block_diag([triangles, large]), k=2010)
    np.testing.assert_allclose(pairs.values, np.r_[np.zeros(2000), truth[:10]], rtol=1e-8)


def test_a_small_component_may_hold_most_of_the_pairs(graphs, check):
    (weak, low), (strong, high) = graphs.path(500), graphs.cycle(3000)
    stiffness = sp.block_diag([1e-4 * weak, strong, strong])
    check(lowest(stiffness, k=60), stiffness, np.sort(np.r_[1e-4 * low, high, high]), 60)


def test_an_earlier_result_extends_across_components(graphs, check):
    (a, first), (b, second) = graphs.path(900), graphs.cycle(1100)
    stiffness, mass = sp.block_diag([a, b]), np.full(2000, 4.0)
    start = lowest(stiffness, mass, k=20, tol=1e-3)
    for k in (5, 50):
        pairs = lowest(stiffness, mass, k=k, start=start)
        check(pairs, stiffness, np.sort(np.r_[first, second]) / 4, k, mass)


def test_the_seed_fixes_the_vectors_and_does_not_move_their_span(graphs):
    stiffness, _ = graphs.cycle(1000)
    a, b, c = (lowest(stiffness, k=6, random_state=seed).vectors for seed in (1, 1, 2))
    np.testing.assert_array_equal(a, b)
    np.testing.assert_allclose(a @ (a.T @ c), c, atol=1e-6)


@pytest.mark.parametrize(
    ("stiffness", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.eye(2) * 1j, {}, "real"),
        ([[1, 0], [0, np.nan]], {}, "row 1 .* NaN"),
        ([[0, 1], [1, 0]], {}, "row 0 .* diagonal 0"),
        ([[1, -1], [0, 1]], {}, "symmetric"),
        ([[1, 2], [2, 1]], {}, "negative eigenvalue"),
        (np.eye(2), {"mass": [1, 0]}, "node 1 has the mass 0"),
        (np.eye(2), {"mass": [1, 1, 1]}, "shape"),
        (np.eye(2), {"mass": [[2, 1], [1, 2]]}, "not diagonal"),
        (np.eye(2), {"k": 0}, "at least 1"),
        (np.eye(2), {"k": 1.5}, "whole number"),
        (np.eye(2), {"tol": 0}, "between 0 and 1"),
        (np.eye(2), {"start": lowest(np.eye(3), k=1)}, "same problem"),
    ],
)
def test_bad_input_is_refused_with_the_reason(stiffness, options, message):
    with pytest.raises(InputError, match=message):
        lowest(stiffness, **{"k": 1, **options})


def test_what_cannot_fit_is_refused_before_it_is_tried(graphs, monkeypatch, routes):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 1e8)
    with pytest.raises(InputError, match="GB of memory"):
        lowest(graphs.path(20_000)[0], k=1000)
    assert routes == []
    # Two pairs of a star come with all the copies of the second.
    with pytest.raises(InputError, match="every copy"):
        lowest(nx.laplacian_matrix(nx.star_graph(10_000)), k=2)
    assert len(routes) == 1


def test_long_work_reports_progress(graphs):
    steps = []
    token = progress.display.set(contextmanager(lambda *_: (yield steps.append)))
    try:
        lowest(graphs.cycle(1000)[0], k=5)
    finally:
        progress.display.reset(token)
    assert len(steps) > 1
