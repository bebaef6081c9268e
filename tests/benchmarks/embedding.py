"""Embeddings: Swiss rolls, many points in 50 columns beside pynndescent, and gradients.

    python tests/benchmarks/embedding.py [rolls] [large] [gradients] [--small] [--points N]

`large` needs `pip install pynndescent`.
"""

import argparse
import sys
import time
from importlib.util import find_spec

import numpy as np
from measure import Timed, measure, print_table, run_sections
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from sklearn.datasets import make_swiss_roll
from sklearn.neighbors import kneighbors_graph

import graphfh as fh
from graphfh.base.machine import core_count

COLUMNS, MODES, NEIGHBOURS = 50, 10, 15
FIXED = {"filter": "matern(smoothness=2, alpha=1e-6, kappa=0)", "laplacian": "volume+linear"}
PATIENCE = 600  # seconds
# The sides of the box of true coordinates, and the noise in each column.
SHAPES = {
    "surface": ([1.4, 1.0], 0.01),
    "solid in 5 dimensions": ([1.2, 1.15, 1.1, 1.05, 1.0], 0.03),
}


def rank_correlation(a, b):
    return abs(spearmanr(a, b)[0])


def rolls(small):
    """The worst of ten rolls, with noise 0.05."""
    rows = []
    for size in [600] if small else [1000, 1500, 2000, 5000]:
        found = []
        for seed in range(300, 301 if small else 310):
            X, length = make_swiss_roll(size, noise=0.05, random_state=seed)
            graph, scores = kneighbors_graph(X, NEIGHBOURS, mode="distance"), []
            for given, metric in [(X, "euclidean"), (graph, "precomputed")]:
                Y = fh.LaplacianEigenmap(metric=metric, independent=True).fit_transform(given)
                scores += [rank_correlation(Y[:, 0], length), rank_correlation(Y[:, 1], X[:, 1])]
            found.append(scores)
        plain = fh.LaplacianEigenmap(n_components=5).fit_transform(X)
        given = fh.LaplacianEigenmap(n_components=5, metric="precomputed")
        apart = abs(abs(given.fit_transform(cdist(X, X))) - abs(plain)).max()
        rows.append([size, *(f"{x:.3f}" for x in np.min(found, axis=0)), f"{apart:.0e}"])
    header = ["Length", "Width", "Length, from a graph", "Width, from a graph"]
    print_table(["Points", *header, "All distances against coordinates"], rows)


def curved_box(size, shape):
    """Random waves of the true coordinates, plus noise."""
    (sides, noise), rng = SHAPES[shape], np.random.default_rng(0)
    waves, phases = rng.normal(0, 2, (len(sides), COLUMNS)), rng.uniform(0, 7, COLUMNS)
    truth, X = rng.random((size, len(sides))) * sides, np.empty((size, COLUMNS))
    for start in range(0, size, 50_000):
        clean = np.cos(truth[start : start + 50_000] @ waves + phases)
        X[start : start + 50_000] = clean + noise * rng.standard_normal(clean.shape)
    return X, truth


def explained(modes, truth):
    """The lowest correlation of a true coordinate with its best combination of the modes."""
    design = np.column_stack([np.ones(len(modes[:100_000])), modes[:100_000]])
    truth = truth[:100_000]
    rest = truth - design @ np.linalg.lstsq(design, truth)[0]
    return float(np.sqrt(1 - rest.var(axis=0) / truth.var(axis=0)).min())


def ours(size, shape):
    X, truth = curved_box(size, shape)
    few = fh.PointCloud(X[:500], landmarks=99)
    fh.LaplacianEigenmap(few).fit().transform(X[:70_000])  # compiles
    begin = time.perf_counter()
    modes = fh.LaplacianEigenmap(n_components=MODES).fit_transform(X)
    seconds = time.perf_counter() - begin
    return Timed((explained(modes[:, : truth.shape[1]], truth), explained(modes, truth)), seconds)


def peer(size, shape):
    """The normalised adjacency's top eigenvectors, at the tolerance that UMAP asks for."""
    from pynndescent import NNDescent

    X, truth = curved_box(size, shape)
    X = X.astype(np.float32)
    NNDescent(X[:5000], n_neighbors=NEIGHBOURS, n_jobs=-1)  # compiles
    begin = time.perf_counter()
    near = NNDescent(X, n_neighbors=NEIGHBOURS, n_jobs=-1, random_state=0).neighbor_graph[0]
    searched = time.perf_counter() - begin
    links = sparse.csr_array((np.ones(near.size), near.ravel(), NEIGHBOURS * np.arange(size + 1)))
    links = links + links.T
    scale = sparse.diags_array(links.sum(axis=1) ** -0.5)
    walk = sparse.csc_array(scale @ links @ scale)
    # The quicker way for each: a surface's factors are sparse, and a solid's gaps are wide.
    how = {"sigma": 1 + 1e-8} if shape == "surface" else {"which": "LA", "ncv": 60}
    values, vectors = eigsh(walk, MODES + 1, tol=1e-4, **how)
    seconds, modes = time.perf_counter() - begin, scale @ vectors[:, np.argsort(-values)[1:]]
    scores = explained(modes[:, : truth.shape[1]], truth), explained(modes, truth)
    return Timed((*scores, searched), seconds)


def large(small):
    size = 3000 if small else OPTIONS.points
    print(f"{size:,} points in {COLUMNS} columns, {MODES} modes, on {core_count()} threads.\n")
    has_peer = find_spec("pynndescent") and not small
    for shape in SHAPES:
        rows = []
        for name, method in [
            ("graphfh, 50,000 landmarks", ours),
            ("pynndescent and eigsh, all points", peer),
        ][: 1 + bool(has_peer)]:
            run = measure(method, size, shape, threads=core_count(), timeout=PATIENCE)
            if not run.finished:
                rows.append([name, f"over {PATIENCE}", "", "", ""])
                continue
            leading, ten, *searched = run.result
            seconds = f"{run.seconds:.1f}" + "".join(f" (search {s:.1f})" for s in searched)
            peak = f"{run.peak_bytes / 1e9:.2f}"
            rows.append([name, seconds, peak, f"{leading:.4f}", f"{ten:.4f}"])
        print_table([shape.capitalize(), "Seconds", "GB", "Leading modes", "All ten"], rows)


def gradients(small):
    """Of exp(x)·sin(2y) + z² on the unit sphere, given as a cloud, at 1,000 new points."""
    rng, rows = np.random.default_rng(0), []
    for size in [300] if small else [250, 1000, 4000, 16_000]:
        points = fh.Sphere().sample(size + 1000, rng)
        x, y, z = points.T
        f = np.exp(x) * np.sin(2 * y) + z**2
        slope = np.column_stack([f - z**2, 2 * np.exp(x) * np.cos(2 * y), 2 * z])
        slope = (slope - np.vecdot(slope, points)[:, None] * points)[size:]
        errors = []
        for noise, settings in [(0, FIXED), (0, {}), (0.05, {})]:
            model = fh.FHRegressor(**settings).fit(
                points[:size], f[:size] + rng.normal(0, noise, size)
            )
            error = np.linalg.norm(model.gradient(points[size:]) - slope) / np.linalg.norm(slope)
            errors.append(f"{error:.1e}")
        rows.append([f"{size:,}", *errors])
    print_table(["Points", "Interpolation on the nodes", "Tuned", "Tuned, noise 0.05"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--points", type=int, default=1_000_000)
    OPTIONS, sys.argv[1:] = parser.parse_known_args()
    run_sections(__doc__, [rolls, large, gradients], real=[])
