"""Accuracy with default settings, beside tuned peers on the same splits.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/accuracy.py [--small] [SECTION ...]

All runs on one thread. Times are processor seconds for one split, with tuning and prediction.
"""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import peers
import sets
from gaps import crps
from measure import print_table, run_sections
from sklearn.datasets import load_digits

import graphfh as fh

# The half-width of a 90 % interval, in standard deviations.
Z_90 = 1.645


def ours(space, X, y, X_test, groups=None):
    return fh.FHRegressor(space).fit(X, y, groups=groups).predict(X_test, return_std=True)


def compare(methods, splits):
    """For each method: the mean test RMSE, seconds, coverage and CRPS.

    Without error bars there is no coverage, and CRPS is the mean absolute error.
    """
    results = {name: [] for name in methods}
    for X, y, X_test, truth in splits:
        for name, method in methods.items():
            begin = time.process_time()
            answer = method(X, y, X_test)
            seconds = time.process_time() - begin
            values, std = answer if isinstance(answer, tuple) else (answer, np.nan)
            covered = np.mean(abs(values - truth) <= Z_90 * std)
            errors = values - truth
            score = crps(values, std, truth) if isinstance(answer, tuple) else abs(errors).mean()
            results[name].append([np.sqrt(np.mean(errors**2)), seconds, covered, score])
    return {name: np.mean(rows, axis=0) for name, rows in results.items()}


def report(results):
    """A table of errors and times, then our ratio to the best peer of each set."""
    first = next(iter(results.values()))
    mine = [name for name in first if name.startswith("graphfh")]
    rows = [
        [name, *(f"{e:.5g} / {score:.5g} ({s:.1f} s)" for e, s, _, score in result.values())]
        for name, result in results.items()
    ]
    print_table(["Set: RMSE / CRPS", *first], rows)
    rows = []
    for name, result in results.items():
        best = min((peer for peer in result if peer not in mine), key=lambda peer: result[peer][0])
        for method in mine:
            error, seconds = result[method][:2] / result[best][:2]
            cells = [f"{error:.3f}", f"{seconds:.2f}", f"{result[method][2]:.1%}"]
            rows.append([name, method, best, *cells])
    print_table(["Set", "Fit", "Best peer", "Error ratio", "Time ratio", "90 % cover"], rows)


def splits_of(X, y, seeds, train=None):
    for seed in seeds:
        a, b = sets.split(len(y), seed, train)
        yield X[a], y[a], X[b], y[b]


def mean(X, y, X_test):
    return np.full(len(X_test), y.mean())


def graphs(small):
    results = {}
    for name in sets.GRAPHS[: 1 if small else None]:
        W, nodes, y = sets.graph(name)
        methods = {
            "Mean": mean,
            "Harmonic": partial(peers.harmonic, W),
            "Tikhonov": partial(peers.tikhonov, W),
            "Matérn, plain": partial(peers.graph_matern, W, normalised=False),
            "Matérn, normalised": partial(peers.graph_matern, W, normalised=True),
            "graphfh": lambda *split, W=W: ours(fh.Graph(W), *split),
        }
        results[name] = compare(methods, splits_of(nodes, y, sets.seeds(small)))
    report(results)


def cloud_methods(lonlat=False):
    def placed(method):
        """Peers get longitude and latitude as points of the sphere too."""
        return lambda X, y, X_test: method(sets.on_globe(X), y, sets.on_globe(X_test))

    rivals = {
        "kNN": peers.knn,
        "Forest": peers.forest,
        "Boosting": peers.boosting,
        **{f"Ridge, {k}": partial(peers.kernel_ridge, kernels=[k]) for k in peers.KERNELS},
        **({"GPBoost": peers.gpboost} if peers.HAS_GPBOOST else {}),
    }
    return {
        "Mean": mean,
        **{name: placed(method) if lonlat else method for name, method in rivals.items()},
        "graphfh": lambda X, y, new: ours(fh.PointCloud(X, lonlat=lonlat), X, y, new),
        "graphfh, all points": lambda X, y, new: ours(
            fh.PointCloud(np.vstack([X, new]), lonlat=lonlat), X, y, new
        ),
    }


def clouds(small):
    results = {}
    for name in sets.CLOUDS[: 1 if small else None]:
        X, y = (part[: 642 if small else None] for part in sets.cloud(name))
        results[name] = compare(
            cloud_methods(name == "airs_co2"), splits_of(X, y, sets.seeds(small))
        )
    report(results)


def generated(small):
    """200 labels among 20,000 points, with noise of 0.02 on the labels alone."""
    results = {}
    for name, make in list(sets.GENERATED.items())[: 1 if small else None]:
        X, y = make(800 if small else 20_000, np.random.default_rng(0))
        noise = 0.02 * np.random.default_rng(1).standard_normal(200)
        splits = (
            (A, b + noise, *test) for A, b, *test in splits_of(X, y, sets.seeds(small), train=200)
        )
        results[name] = compare(cloud_methods(), splits)
    report(results)


def classes(small):
    """Ten labels a class. Each peer gets the best of its settings on the test rows."""
    if not find_spec("graphlearning"):
        return print("Skipped classes: install graphlearning, which needs a compiler.\n")
    digits = load_digits()
    cases = {"digits": (digits.data[: 400 if small else None], digits.target, fh.PointCloud)}
    if sets.has_real_data() and not small:
        W, _, subjects = sets.graph("cora")
        cases["cora"] = (W, np.unique(subjects, return_inverse=True)[1], fh.Graph)
    rows = []
    for name, (given, y, make_space) in cases.items():
        y, scores = y[: given.shape[0]], []
        X = given if make_space is fh.PointCloud else np.arange(len(y))
        for seed in sets.seeds(small):
            order = np.random.default_rng(seed).permutation(len(y))
            train = np.concatenate([order[y[order] == c][:10] for c in np.unique(y)])
            test = np.setdiff1d(order, train)
            model = fh.FHClassifier(make_space(given)).fit(X[train], y[train])
            answers = [peer(given, train, y[train]) for peer in (peers.spreading, peers.poisson)]
            answers.append([model.predict(X)])
            scores.append([[np.mean(a[test] == y[test]) for a in each] for each in answers])
        best = [np.mean(each, axis=0).max() for each in zip(*scores, strict=True)]
        rows.append([name, *(f"{score:.1%}" for score in best)])
    print_table(["Set", "`LabelSpreading`", "Poisson learning", "graphfh"], rows)


def groups(small):
    """Blocks of 0.25° of California, of which 30 % train."""
    X, y = (part[:: 20 if small else 1] for part in sets.cloud("california_housing"))
    block = np.unique(np.floor(X / 0.25), axis=0, return_inverse=True)[1].ravel()
    table = np.column_stack([X, block])
    held = [np.isin(block, sets.split(block.max() + 1, seed)[1]) for seed in sets.seeds(small)]
    methods = {
        "Mean": mean,
        "kNN": lambda X, y, new: peers.knn(X[:, :2], y, new[:, :2], X[:, 2]),
        "graphfh": lambda X, y, new: ours(None, X[:, :2], y, new[:, :2], X[:, 2]),
        "graphfh, all points": lambda A, y, new: ours(
            fh.PointCloud(X), A[:, :2], y, new[:, :2], A[:, 2]
        ),
    }
    splits = [(table[~out], y[~out], table[out], y[out]) for out in held]
    report({"california_housing, blocks": compare(methods, splits)})


def laplacians(small):
    """The largest relative error of the unit sphere's first 49 eigenvalues, unscaled."""
    truth = np.repeat([n * (n + 1.0) for n in range(7)], 2 * np.arange(7) + 1)
    rng, size = np.random.default_rng(0), 2000 if small else 20_000
    spaces = {
        f"{size:,} uniform points": fh.PointCloud(sets.sphere_points(size, rng)),
        f"{size:,} points, density 20:1": fh.PointCloud(sets.sphere_points(size, rng, 20)),
        "Subdivided icosahedron": fh.Mesh(*sets.icosphere(3 if small else 5)),
    }
    errors = {k: s.basis(n_modes=49).eigenvalues[1:49] / truth[1:] - 1 for k, s in spaces.items()}
    print_table(["Sphere", "Error"], [[k, f"{abs(e).max():.2%}"] for k, e in errors.items()])


if __name__ == "__main__":
    ours(None, *np.random.default_rng(0).random((2, 30, 1)), [[0.5]])  # imports are not timed
    every = [graphs, clouds, generated, classes, groups, laplacians]
    run_sections(__doc__, every, real=[graphs, clouds, groups])
