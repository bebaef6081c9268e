"""Seeded data on every space. Targets have a spread of about 1.

The draws come from `RandomState`, whose streams NumPy has promised never to change. Weights and
points are irregular, so that no eigenvalue repeats and no two neighbours tie. A row's fold is a
hash of its point's bits, so points that come through a logarithm or a power are rounded.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import RandomState
from scipy import sparse

import graphfh as fh
from tests.released.interval import Interval


@dataclass(frozen=True)
class Sample:
    space: Any
    X: Any
    y: Any
    new: Any  # where to predict: at rows, between them, and far from all


def target(coordinates, seed=0):
    rng = RandomState(seed)
    flat = np.reshape(coordinates, (len(coordinates), -1))
    waves = rng.standard_normal((flat.shape[1], 3)) / np.sqrt(flat.var(axis=0).sum())
    values = np.sin(1.5 * flat @ waves + [0, 1, 2]).sum(axis=1)
    return 3 + values / values.std() + 0.2 * rng.standard_normal(len(flat))


def on(space, X, elsewhere):
    return Sample(space, X, target(X), np.concatenate([X[:2], elsewhere]))


def nearest_neighbours(count):
    """Points of the plane, and a weighted graph that joins each to its five nearest."""
    xy = RandomState(1).rand(count, 2)
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    near = apart.argsort(axis=1).argsort(axis=1) <= 5
    return xy, sparse.csr_array(np.where((near | near.T) & (apart > 0), np.exp(-4 * apart), 0))


def graph(measure=None, labelled=40):
    xy, W = nearest_neighbours(60)
    return Sample(fh.Graph(W, measure=measure), np.arange(labelled), target(xy)[:labelled], NODES)


NODES = np.array([0, 1, 2, 41, 44, 47, 50, 53, 56, 59])
MASSES = RandomState(2).uniform(0.5, 2, 60)


def pair(W):
    return sparse.diags_array(W.sum(axis=1)) - W, MASSES


def graph_of_a_pair():
    xy, W = nearest_neighbours(60)
    return Sample(fh.Graph(pair(W)), np.arange(40), target(xy)[:40], NODES)


def graph_with_an_unlabelled_component():
    xy, W = nearest_neighbours(60)
    parts = [W, nearest_neighbours(7)[1], sparse.csr_array((1, 1))]
    space = fh.Graph(sparse.block_diag(parts, format="csr"))
    return Sample(space, np.arange(40), target(xy)[:40], np.r_[NODES[:7], 60, 64, 67])


def graph_with_names():
    xy, W = nearest_neighbours(60)
    names = np.array([f"n{node}" for node in range(60)])
    return Sample(fh.Graph(W, nodes=names.tolist()), names[:40], target(xy)[:40], names[NODES])


def expander():
    """So large and well connected that iterating is cheaper than factoring."""
    rng, count = RandomState(3), 9000
    ends = np.repeat(np.arange(count), 4), rng.randint(count, size=4 * count)
    W = sparse.csr_array((rng.uniform(0.5, 2, 4 * count) * (ends[0] != ends[1]), ends))
    W.resize((count, count))
    W = W + W.T
    y = 3 + W @ rng.standard_normal(count) / 4
    return Sample(fh.Graph(W), np.arange(3000), y[:3000], np.arange(0, count, 900))


# The last ones step away from the unit square, through the range in which a prediction fades.
AROUND = np.array([[0.31, 0.42], [0.77, 0.18], [0.02, 0.97], [1.2, 0.5], [1.6, 0.5], [2.3, 0.5]])
AROUND = np.vstack([AROUND, [[40, -30]]])


def cloud(points=90, labelled=60, **options):
    xy = RandomState(4).rand(points, 2)
    return on(fh.PointCloud(xy, **options), xy[:labelled], np.vstack([xy[-1:], AROUND]))


def cloud_of_the_rows():
    return on(None, RandomState(4).rand(60, 2), AROUND)


def cloud_with_rows_off_the_nodes():
    xy = RandomState(4).rand(260, 2)
    return on(fh.PointCloud(xy[:60]), xy[60:], AROUND)


def cloud_of_a_pair():
    xy, W = nearest_neighbours(60)
    return on(fh.PointCloud(xy, laplacian=pair(W)), xy[:40], AROUND)


def cloud_in_two_units():
    xy = RandomState(4).rand(70, 2) * [1, 500]
    return on(fh.PointCloud(xy, standardize=True), xy[:50], AROUND * [1, 500])


def cloud_in(dim):
    rng = RandomState(5)
    X = rng.rand(150, dim)
    elsewhere = np.vstack([X[-2:], rng.rand(3, dim), np.outer([1.4, 2, 30], np.ones(dim))])
    return on(fh.PointCloud(X), X[:100], elsewhere)


def curve():
    turn = 5 * (np.arange(80) + 0.6 * RandomState(6).rand(80)) / 80
    X = np.column_stack([np.cos(turn), np.sin(turn), turn / 3])
    return on(fh.PointCloud(X), X[::2], np.vstack([X[1::20], X[5::30] + 0.02, [[0, 0, 1]]]))


def lonlat(count):
    """A region across the date line."""
    lon, lat = (RandomState(7).rand(count, 2) * [80, 60] + [140, 0]).T
    return np.column_stack([(lon + 180) % 360 - 180, lat])


ON_THE_GLOBE = np.array([[179.9, 30], [-179.9, 30], [150, 55], [120, 30], [0, 90], [0, -40]])


def cloud_on_the_globe():
    return on(fh.PointCloud(lonlat(80), lonlat=True), lonlat(80)[:60], ON_THE_GLOBE)


def hill():
    """The vertices and triangles of a shaken 7 × 7 grid."""
    xy = np.indices((7, 7)).reshape(2, -1).T / 6 + 0.05 * RandomState(8).rand(49, 2)
    corners = np.array([7 * row + column for row in range(6) for column in range(6)])[:, None]
    faces = np.vstack([corners + np.array(shape) for shape in ([0, 7, 8], [0, 8, 1])])
    return lifted(xy), faces


def lifted(xy):
    return np.column_stack([xy, xy[:, 0] * (1 - xy[:, 0]) * xy[:, 1]])


def mesh():
    vertices, faces = hill()
    rows = RandomState(9).permutation(49)
    return Sample(fh.Mesh(vertices, faces), rows[:35], target(vertices)[rows[:35]], rows[31:41])


def mesh_with_rows_on_the_faces():
    return on(fh.Mesh(*hill()), lifted(RandomState(9).rand(150, 2)), lifted(AROUND))


def with_a_hole(space, points):
    """The rows leave out the points whose first coordinate is largest."""
    first = np.reshape(points, (len(points), -1))[:, 0]
    rows = np.flatnonzero(first < np.quantile(first, 0.85))
    return on(space, points[rows[4:]], points[np.r_[rows[:4], first.argsort()[[-1, -4, -9]]]])


def torus(dim, count=200):
    return with_a_hole(fh.Torus(dim), 2 * np.pi * RandomState(10).rand(count, dim))


def torus_grid():
    grid = 2 * np.pi * np.indices((12, 12)).reshape(2, -1).T / 12
    return on(fh.Torus(2), grid, 6 * AROUND)


def directions(count, width):
    X = RandomState(11).standard_normal((count, width)).round(6)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def sphere(dim, count=200):
    return with_a_hole(fh.Sphere(dim), directions(count, dim + 1))


def sphere_in_degrees():
    return on(fh.Sphere(), lonlat(150), ON_THE_GLOBE)


def cube():
    bounds = [(0, 1), (-2, 3)]
    return with_a_hole(fh.Cube(2, bounds), RandomState(12).rand(200, 2) * [1, 5] - [0, 2])


def ball(dim):
    radii = np.round(RandomState(13).rand(200, 1) ** (1 / dim), 6)
    return with_a_hole(fh.Ball(dim), radii * directions(200, dim))


def simplex(dim):
    shares = RandomState(14).dirichlet(np.ones(dim + 1), 200).round(6)
    return with_a_hole(fh.Simplex(dim), shares[:, 1:])


def projections(count, k, n):
    bases = RandomState(15).standard_normal((count, n, k))
    return bases @ np.linalg.pinv(bases)


def grassmannian(k, n):
    return with_a_hole(fh.Grassmannian(k, n), projections(200, k, n))


def graph_times_circle():
    rng, (xy, W) = RandomState(16), nearest_neighbours(12)
    nodes, angles = rng.randint(12, size=160), 2 * np.pi * rng.rand(160)
    X, y = np.column_stack([nodes, angles]), target(np.c_[xy[nodes], np.cos(angles)])
    return Sample(fh.Product(fh.Graph(W), fh.Torus(1)), X[:150], y[:150], X[-12:])


def sphere_times_interval():
    points = np.column_stack([directions(200, 3), RandomState(17).uniform(-1, 1, 200)])
    return with_a_hole(fh.Product(fh.Sphere(), fh.Cube(1), scale=1.3), points)


def interval():
    return with_a_hole(Interval(), np.pi * RandomState(18).rand(80, 1))


def on_a_rule(sample, degree):
    """The same space, with rows at the points of its own rule; and that rule's weights."""
    rule = sample.space.rule(degree)
    return Sample(sample.space, rule.points, target(rule.points), sample.new), rule.weights
