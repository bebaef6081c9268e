"""The real sets, from the folder in GRAPHFH_DATA, and the generated ones."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import ConvexHull, Delaunay

GRAPHS = ["pems", "chameleon", "us_county"]
CLOUDS = ["fsaverage5", "california_housing", "airs_co2"]


def has_real_data():
    return Path(os.environ.get("GRAPHFH_DATA", "unset")).is_dir()


def table(name, file):
    return pd.read_csv(Path(os.environ["GRAPHFH_DATA"]) / name / file)


def graph(name):
    """The weight matrix, the labelled nodes and their targets."""
    nodes, edges = table(name, "nodes.csv"), table(name, "edges.csv")
    ends = [pd.Index(nodes.node).get_indexer(edges[end]) for end in ("source", "target")]
    weights = edges.get("weight", np.ones(len(edges)))
    W = sparse.csr_array((weights, ends), shape=(len(nodes),) * 2)
    labelled = np.flatnonzero(nodes.target.notna())
    return W + W.T, labelled, nodes.target.to_numpy()[labelled]


def cloud(name):
    rows = table(name, "points.csv").to_numpy()
    return rows[:, :-1], rows[:, -1]


def seeds(small):
    """The seeds of the splits that a figure is averaged over."""
    return range(1 if small else 5)


def split(count, seed, train=None):
    """30 % train, or 70 % of a small set."""
    order = np.random.default_rng(seed).permutation(count)
    train = train or int(count * (0.7 if count <= 2000 else 0.3))
    return order[:train], order[train:]


def swiss_roll(n, rng, turns=1.5):
    """scikit-learn's roll; with more turns, the same radii are wound more tightly."""
    u, h = rng.random(n), 21 * rng.random(n)
    radius, angle = 1.5 * np.pi * (1 + 2 * u), 2 * np.pi * turns * u + 1.5 * np.pi
    X = np.column_stack([radius * np.cos(angle), h, radius * np.sin(angle)])
    return X, np.sin(1.5 * angle) * np.cos(h / 7)


def sphere_points(n, rng, ratio=1):
    """Density linear in z, and `ratio` times as high at one pole as at the other."""
    X = rng.standard_normal((4 * n, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X[ratio * rng.random(4 * n) < 1 + (ratio - 1) * (X[:, 2] + 1) / 2][:n]


def uneven_sphere(n, rng):
    X = sphere_points(n, rng, 20)
    return X, np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 2] ** 2


def torus_knot(n, rng):
    t = 2 * np.pi * rng.random(n)
    ring = 2 + 0.5 * np.cos(7 * t)
    return np.column_stack(
        [ring * np.cos(3 * t), ring * np.sin(3 * t), 0.5 * np.sin(7 * t)]
    ), np.sin(5 * t)


def two_sheets(n, rng):
    xy, side = rng.random((n, 2)), rng.integers(0, 2, n)
    gap = 6 / np.sqrt(n)  # about four spacings
    return np.column_stack([xy, gap * side]), (2 * side - 1) * np.sin(5 * xy[:, 0]) + xy[:, 1]


GENERATED = {
    "Swiss roll, 1½ turns": swiss_roll,
    "Swiss roll, 4 turns": partial(swiss_roll, turns=4),
    "sphere, 20:1": uneven_sphere,
    "torus knot": torus_knot,
    "two sheets": two_sheets,
}


def surface(n, rng, rough):
    """A curved surface in 3-D, and a target of unit variance on it."""
    uv = rng.random((n, 2))
    X = np.column_stack([uv, 0.3 * np.sin(3 * uv[:, 0]) * np.cos(4 * uv[:, 1])])
    if rough:
        return X, rough_field(uv)
    return X, 2 * np.sin(2 * np.pi * uv[:, 0]) * np.cos(2 * np.pi * uv[:, 1])


def rough_field(X, highest=600):
    """Waves of all lengths, with the spectrum of a Brownian surface, and unit variance."""
    rng = np.random.default_rng(1)
    frequency = np.geomspace(4, highest, 48)
    waves = rng.standard_normal((48, X.shape[1]))
    waves *= (frequency / np.linalg.norm(waves, axis=1))[:, None]
    height, phase = np.sqrt(2 / frequency / np.sum(1 / frequency)), rng.uniform(0, 2 * np.pi, 48)
    parts = np.array_split(X, 1 + len(X) // 20_000)
    return np.concatenate(
        [np.cos((part @ waves.T + phase).astype("f4")) @ height for part in parts]
    )


def on_globe(degrees):
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def icosphere(levels):
    """The vertices and faces of an icosahedron whose edges are halved so many times."""
    golden = (1 + 5**0.5) / 2
    X = np.array(
        [np.roll([0, a, b * golden], k) for a in (1, -1) for b in (1, -1) for k in range(3)]
    )
    for level in range(levels + 1):
        X = X / np.linalg.norm(X, axis=1, keepdims=True)
        faces = ConvexHull(X).simplices
        edges = np.unique(np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1), axis=0)
        X = np.vstack([X, X[edges].sum(axis=1)]) if level < levels else X
    return X, faces


def terrain(n, rng):
    xy = rng.random((n, 2))
    return xy, rough_field(xy, highest=2000)


def globe(n, rng):
    xyz = sphere_points(n, rng)
    lonlat = np.degrees([np.arctan2(xyz[:, 1], xyz[:, 0]), np.arcsin(xyz[:, 2])]).T
    return lonlat, rough_field(xyz)


FIELDS = {
    "smooth": partial(surface, rough=False),
    "rough": partial(surface, rough=True),
    "terrain": terrain,
    "globe": globe,
}


def sensor_network(sensors, times):
    """A planar graph's edges, and a travelling wave on it with noise and 30 % gaps."""
    rng = np.random.default_rng(0)
    xy = rng.random((sensors, 2))
    pairs = Delaunay(xy).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    edges = pd.DataFrame(np.unique(np.sort(pairs), axis=0), columns=["source", "target"])
    phase = 2 * np.pi * np.arange(times) / times
    values = 60 + 20 * np.sin(6 * xy[:, :1] + phase) * np.cos(5 * xy[:, 1:] - 2 * phase)
    values = (values + 2 * rng.standard_normal(values.shape)).round(2)
    values[rng.random(values.shape) < 0.3] = np.nan
    table = pd.DataFrame(values, columns=[f"t{time:03}" for time in range(times)])
    return edges, table.reset_index(names="node")
