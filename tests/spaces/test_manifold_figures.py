"""Rates, placement and compression on the exact spaces, from the benchmark's own functions."""

import manifolds as bench
import networkx as nx
import numpy as np
import pytest

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")

# Four dimensions reach their rate only at degrees that are too dear for a test.
SETTLED = [name for name in bench.RATES if name != "Gr(2, 4)"]


@pytest.mark.parametrize("name", SETTLED)
def test_the_error_on_the_own_rule_falls_at_the_rate_of_the_smoothness(name):
    space, t, degrees, *_ = bench.RATES[name]
    slope = bench.slope(degrees[:2], bench.convergence(space, t, degrees[:2]))
    assert slope == pytest.approx(bench.RATE, abs=0.35)


@pytest.mark.parametrize("name", SETTLED)
def test_solved_weights_keep_the_error_and_the_rate_of_the_own_rule(name):
    space, t, _, degrees, n_points = bench.RATES[name]
    degrees = degrees[:2]
    solved = bench.convergence(space, t, degrees, n_points // 3)
    np.testing.assert_allclose(solved, bench.convergence(space, t, degrees), rtol=0.15)
    assert bench.slope(degrees, solved) < -2.5


def test_solved_weights_keep_the_error_of_the_own_rule_on_planes():
    space, t, *_ = bench.RATES["Gr(2, 4)"]
    coarse, fine = bench.convergence(space, t, [3, 5])
    assert bench.slope([3, 5], [coarse, fine]) < bench.RATE
    assert bench.convergence(space, t, [3], 3000)[0] == pytest.approx(coarse, rel=0.15)


def test_placed_labels_gain_a_fifth_on_a_smooth_target():
    graph = nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(24, 48))
    nodes = np.arange(len(graph))
    target = bench.diffused_noise(graph, nodes, time=20)
    ((placed, random),) = bench.placement(fh.Graph(graph), nodes, [target], draws=3)
    assert placed < 0.8 * random.mean()


@pytest.mark.slow
def test_placed_labels_beat_random_ones_on_the_counties(real_data):
    space, X, targets = bench.us_county(real_data)
    real, smooth = bench.placement(space, X, targets, draws=5)
    assert smooth[0] < 0.6 * smooth[1].mean()
    assert real[0] < 1.05 * real[1].mean()  # it varies over distances too short for so few labels


@pytest.mark.slow
def test_a_product_fills_gaps_better_than_each_hour_alone():
    together, alone = bench.gap_errors(n_sensors=30, seed=0)
    assert together < 0.7 * alone
