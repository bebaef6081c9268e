"""The paper's estimator on a mesh and a cloud, classes from few labels, and many targets.

python tests/benchmarks/research.py [convergence] [few_labels] [many_targets] [--small]
"""

import os
import time
from pathlib import Path

import meshio
import numpy as np
from measure import print_table, run_sections
from scipy import sparse
from sklearn.metrics import log_loss

import graphfh as fh

NOISE = 0.1


def data(*names):
    return Path(os.environ["GRAPHFH_DATA"], *names)


def waves(X):
    return np.sin(X[:, 0] / 12) * np.cos(X[:, 1] / 15) + np.sin(X[:, 2] / 10)


def roll(count, rng):
    """Evenly dense, and about as large as a cortex."""
    t = np.sqrt(rng.uniform(4.7**2, 14**2, count))
    return 3 * np.column_stack([t * np.cos(t), 21 * rng.random(count), t * np.sin(t)])


def convergence(small):
    """The fixed degrees lie around the tuned one, at steps of 2^(1/4)."""
    cortex, rng = meshio.read(data("fsaverage5", "mesh.ply")), np.random.default_rng(0)
    mesh, sizes = fh.Mesh(cortex.points, cortex.cells_dict["triangle"]), [2000, 8000, 32000, 128000]
    samples = {
        "Cortex": (mesh.vertices[rng.integers(len(mesh.vertices), size=sizes[-1])], mesh.vertices),
        "Swiss roll": (roll(sizes[-1], rng), roll(5000, rng)),
    }
    for name, (X, asked) in list(samples.items())[small:]:
        y, rows = waves(X) + NOISE * rng.standard_normal(len(X)), []
        for count in [1500] if small else sizes:
            space = mesh if name == "Cortex" else fh.PointCloud(X[:count])
            servers = fh.theory.max_servers(count, 2, 2, random=True)

            def error(shards=None, space=space, X=X[:count], y=y[:count], asked=asked, **options):
                model = fh.FHRegressor(space, method="quadrature", **options)
                missed = model.fit(X, y, shards=shards).predict(asked) - waves(asked)
                return np.sqrt(np.mean(missed**2)), model

            one, model = error()
            degree = model.settings_.get("degree") or model.basis_.frequencies[-1] / 2
            best = min(error(degree=degree * 2 ** (step / 4))[0] for step in range(-2, 3))
            dealt = error(n_shards=servers)[0] if servers > 1 else one
            given = error(np.arange(count) % servers)[0] if servers > 1 else one
            ratios = (f"{a / b:.2f}" for a, b in [(one, best), (dealt, one), (given, one)])
            rows.append([f"{count:,}", f"{one:.4f}", next(ratios), servers, *ratios])
        header = ["RMSE", "Over the best fixed degree's", "Servers", "Dealt", "Random shards"]
        print_table([f"{name}: rows", *header], rows)


def few_labels(small):
    """The first labels of each class in a random order, and all the points as the cloud."""
    rows = []
    for name in ["pbmc"] if small else ["usps", "coil20", "pbmc"]:
        file = np.load(data(name, f"{name}.npz"))
        X, y = file["X"].astype(float), file["y"]
        cloud, found = fh.PointCloud(X), []
        for count, seed in np.ndindex(3, 1 if small else 5):
            order = np.random.default_rng(seed).permutation(len(y))
            few = np.concatenate([order[y[order] == c][: (1, 2, 5)[count]] for c in np.unique(y)])
            rest = np.setdiff1d(order, few)
            chances = fh.FHClassifier(cloud).fit(X[few], y[few]).predict_proba(X[rest])
            loss = log_loss(y[rest], chances, labels=np.unique(y)) / np.log(chances.shape[1])
            found.append([100 * np.mean(chances.argmax(axis=1) == y[rest]), loss])
        right, loss = np.reshape(found, (3, -1, 2)).transpose(2, 0, 1)
        cells = (f"{x:.1f}" for x in right.mean(axis=1)), (f"{x:.2f}" for x in loss.max(axis=1))
        rows.append([name, *map(" / ".join, cells)])
    print_table(["1 / 2 / 5 labels", "Accuracy, %", "Worst log loss over uniform's"], rows)


def many_targets(small):
    """The genes of 490 cells, predicted at the other 210. Every 32nd is also fitted alone."""
    file = np.load(data("pbmc", "pbmc.npz"))
    genes = sparse.csr_array((file["data"], file["indices"], file["indptr"])).toarray()
    X, genes = file["X"].astype(float), genes[:, : 20 if small else None]
    train, test = np.split(np.random.default_rng(0).permutation(len(X)), [490])

    def fitted(y):
        begin = time.perf_counter()
        missed = fh.FHRegressor().fit(X[train], y[train]).predict(X[test]) - y[test]
        return np.sqrt(np.mean(missed**2, axis=0)), time.perf_counter() - begin

    alone, seconds = np.transpose([fitted(y) for y in genes.T[::32]])
    together, total = fitted(genes)
    ratios = together[::32] / alone
    figures = total / np.median(seconds), np.exp(np.log(ratios).mean()), ratios.max()
    header = ["Targets", "Time over one's", "RMSE over that alone", "Worst"]
    print_table(header, [[genes.shape[1], *(f"{x:.3g}" for x in figures)]])


if __name__ == "__main__":
    SECTIONS = [convergence, few_labels, many_targets]
    run_sections(__doc__, SECTIONS, real=SECTIONS)
