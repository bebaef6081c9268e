"""Other likelihoods than the normal, joint draws, and the errors of regions' means.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/noise.py [--small] [SECTION ...]

All fits use the default settings but for the likelihood, on one thread.
"""

import time
from functools import partial

import networkx as nx
import numpy as np
import sets
from gaps import crps, heaton, rms
from measure import print_table, run_sections
from scipy.sparse import kronsum
from scipy.spatial.distance import cdist
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor

import graphfh as fh

COVARIANCES = {
    "exponential": lambda r: np.exp(-r / 0.3),
    "Matérn 3/2": lambda r: (1 + r / 0.1) * np.exp(-r / 0.1),
    "Gaussian": lambda r: np.exp(-((r / 0.25) ** 2)),
}


def process(X, covariance, rng):
    K = COVARIANCES[covariance](cdist(X, X)) + 1e-8 * np.eye(len(X))
    return np.linalg.cholesky(K) @ rng.standard_normal(len(X))


def problems(small):
    """Name, space, points, labels, and what predictions are scored against."""
    rng, n = np.random.default_rng(0), 200 if small else 2000
    X = rng.random((n, 2))
    for name, noise in [("Gaussian", 0.1), ("exponential", 0.0)]:
        f = process(X, name, rng)
        yield f"{name} process, noise {noise}", None, X, f + noise * rng.standard_normal(n), f
    if small:
        return
    X = sets.sphere_points(n, rng)
    f = np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1])
    yield "`Sphere`, noise 0.1", fh.Sphere(2), X, f + 0.1 * rng.standard_normal(n), f
    if sets.has_real_data():
        for name in ("pems", "us_county"):
            W, nodes, y = sets.graph(name)
            yield name, fh.Graph(W), nodes, y, y
        rows = sets.table("sic97", "points.csv")
        y = rows.rainfall.fillna(rows.truth).to_numpy()
        yield "sic97", None, rows[["x", "y"]].to_numpy(), y, y
        X, y = sets.cloud("fsaverage5")
        yield "fsaverage5", None, X, y, y


def robust(small):
    """3 % of the labels are moved by 5 to 15 standard deviations: either way, or all upward."""
    table = []
    for name, space, X, y, truth in problems(small):
        (train, test), rng = sets.split(len(y), 0), np.random.default_rng(1)
        wrong = rng.permutation(len(train))[: round(0.03 * len(train))]
        size = y.std() * rng.uniform(5, 15, len(wrong))
        both, upward = y[train].copy(), y[train].copy()
        both[wrong] += size * rng.choice([-1, 1], len(wrong))
        upward[wrong] += size
        fits = [(y[train], "gaussian"), (both, "gaussian"), (y[train], "robust")]
        fits += [(both, "robust"), (upward, "robust")]
        errors, seconds = [], []
        for labels, likelihood in fits:
            start = time.process_time()
            model = fh.FHRegressor(space, likelihood=likelihood).fit(X[train], labels)
            seconds.append(time.process_time() - start)
            errors.append(rms(model.predict(X[test]) - truth[test]))
        lower, upper = model.predict_interval(X[test])
        cover = np.mean((lower <= y[test]) & (y[test] <= upper))
        ratios = [f"{error / errors[0]:.2f}" for error in errors[1:]]
        cost = f"{seconds[-1] / seconds[0]:.1f}"
        table.append([name, f"{errors[0]:.3g}", *ratios, f"{cover:.0%}", cost])
    header = ["Set", "Clean RMSE", "Default, spoilt", "`robust`, clean", "`robust`, spoilt"]
    print_table([*header, "`robust`, spoilt upward", "90 % cover", "Time"], table)


def lognormal(small):
    """Zinc on meuse, over five shuffles of five folds. CRPS is that of the intervals' quantiles."""
    rows, table = sets.table("meuse", "points.csv"), []
    X, y = rows[["x", "y"]].to_numpy(), rows.zinc.to_numpy()
    coverages = np.linspace(0.01, 0.99, 50)
    levels = np.r_[0.5 - coverages / 2, 0.5 + coverages / 2][:, None]
    for likelihood in ("gaussian", "lognormal"):
        scores = []
        for seed in range(1 if small else 5):
            for train, test in list(KFold(5, shuffle=True, random_state=seed).split(X))[
                : 1 if small else 5
            ]:
                model = fh.FHRegressor(likelihood=likelihood).fit(X[train], y[train])
                mean, std = model.predict(X[test], return_std=True)
                ends = np.hstack([model.predict_interval(X[test], p) for p in coverages])
                missed = y[test] - ends.reshape(len(levels), -1)
                lower, upper = model.predict_interval(X[test], 0.95)
                scores.append([
                    np.mean((mean - y[test]) ** 2),
                    2 * np.mean(missed * (levels - (missed < 0))),
                    crps(mean, std, y[test]),
                    np.mean((lower <= y[test]) & (y[test] <= upper)),
                    np.mean(lower < 0),
                ])  # fmt: skip
        mse, own, normal, cover, negative = np.mean(scores, axis=0)
        figures = [f"{value:.1f}" for value in (mse**0.5, own, normal)]
        table.append([f"`{likelihood}`", *figures, f"{cover:.1%}", f"{negative:.0%}"])
    header = ["Likelihood", "RMSE", "CRPS", "CRPS of a normal with `std`", "95 % cover"]
    print_table([*header, "Bounds below 0"], table)


def poisson(small):
    """Counts of a log-Gaussian rate. Rates under a hundredth of the mean are raised to that."""
    table = []
    cases = [
        ("Gaussian", 0.3, 1.0, 1000, False),
        ("Matérn 3/2", 0.8, 1.0, 1000, False),
        ("exponential", 0.5, 1.0, 1000, False),
        ("Matérn 3/2", 0.1, 1.5, 1000, False),
        ("Matérn 3/2", 0.5, 1.0, 1000, True),
        ("Matérn 3/2", 30, 1.0, 500, False),
    ]
    for covariance, mean, spread, n, is_exposed in cases[: 1 if small else None]:
        scores, n = [], 200 if small else n
        for seed in range(10, 11 if small else 13):
            rng = np.random.default_rng(seed)
            X = rng.random((n + 1000, 2))
            rate = np.exp(spread * process(X, covariance, rng))
            rate *= mean / rate.mean()
            exposure = rng.lognormal(-0.5, 1, len(X)) if is_exposed else np.ones(len(X))
            y = rng.poisson(rate * exposure) / exposure
            fitted = [
                fh.FHRegressor(likelihood=name).fit(
                    X[:n], y[:n], exposure[:n] if is_exposed else None
                )
                for name in ("gaussian", "poisson")
            ]
            grid = {"n_neighbors": [3, 5, 8, 12, 20, 30, 50, 80, 120]}

            def score(model, X, y, least=mean / 100):
                return -mean_poisson_deviance(y, model.predict(X).clip(least))

            knn = GridSearchCV(KNeighborsRegressor(), grid, scoring=score).fit(X[:n], y[:n])
            rates = [*(model.predict(X[n:]) for model in [*fitted, knn]), rate[n:]]
            lower, upper = fitted[1].predict_interval(X[n:])
            usual = np.exp(np.log(exposure[:n]).mean())
            fresh = rng.poisson(rate[n:] * usual) / usual
            deviance = partial(mean_poisson_deviance, y[n:], sample_weight=exposure[n:])
            cover = np.mean((lower - 1e-9 <= fresh) & (fresh <= upper + 1e-9))
            scores.append([*(deviance(each.clip(mean / 100)) for each in rates), cover])
        *deviances, cover = np.mean(scores, axis=0)
        name = f"{covariance}, mean {mean}, {n:,} labels{', exposures' * is_exposed}"
        table.append([name, *(f"{value:.3f}" for value in deviances), f"{cover:.0%}"])
    print_table(["Counts", "Default", "`poisson`", "Tuned kNN", "True rate", "90 % cover"], table)


def regions(small):
    """200 fields on a square, with 300 labels. In every other field a disc has none."""
    axis = (np.arange(24) + 0.5) / 24
    cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    parts = {
        "Whole square": np.ones(len(cells), bool),
        "Quarter": (cells < 0.5).all(axis=1),
        "16 cells": (abs(cells - [0.25, 0.75]) < 1 / 12).all(axis=1),
        "The disc": np.linalg.norm(cells - 0.65, axis=1) < 0.2,
    }
    spaces = {
        "Cloud of the labels": lambda X: None,
        "Cloud with the cells": lambda X: fh.PointCloud(np.vstack([X, cells])),
    }
    found = {name: [] for name in spaces}
    for seed in (1000, 1012) if small else range(1000, 1200):
        rng = np.random.default_rng(seed)
        X = rng.random((600, 2))
        X = (X[np.linalg.norm(X - 0.65, axis=1) > 0.2] if seed % 2 else X)[:300]
        f = process(np.vstack([X, cells]), list(COVARIANCES)[seed % 3], rng)
        y = f[:300] + [0.1, 0.5][seed // 6 % 2] * rng.standard_normal(300)
        name, space = list(spaces.items())[seed // 12 % 2]
        model = fh.FHRegressor(space(X)).fit(X, y)
        means = [(*model.mean_over(cells[p]), f[300:][p].mean()) for p in parts.values()]
        found[name].append([(value - truth) / error for value, error, truth in means])
    found = {"All": [z for each in found.values() for z in each], **found}
    covers = {name: np.mean(np.abs(z) < 1.645, axis=0) for name, z in found.items()}
    print_table(["90 % cover", *parts], [[k, *(f"{c:.1%}" for c in v)] for k, v in covers.items()])


def integral(small):
    """heaton's mean temperature, over the whole image and under its clouds."""
    X, y, train, test = heaton(small)
    known, table = train | test, []
    for name, space in [("All cells", fh.PointCloud(X[known])), ("Training cells", None)]:
        model = fh.FHRegressor(space).fit(X[train], y[train])
        found = [("`integral()`", model.integral(), y[known].mean())] if space else []
        found += [("`mean_over`, all", model.mean_over(X[known]), y[known].mean())]
        found += [("`mean_over`, hidden", model.mean_over(X[test]), y[test].mean())]
        for what, (value, error), truth in found:
            figures = f"{value:.3f} ± {error:.3f}", f"{truth:.3f}", f"{(value - truth) / error:.1f}"
            table.append([name, what, *figures])
    print_table(["Cloud", "Mean", "Estimate", "Truth", "Standard errors off"], table)


def draws(small):
    """Twenty draws at a million points, against `predict` with its error bars."""
    rng, table, count = np.random.default_rng(0), [], 1000 if small else 1_000_000
    side = int(count**0.5)
    X, y = sets.terrain(count // 50 + 100, rng)
    path = nx.to_scipy_sparse_array(nx.path_graph(side))
    nodes = rng.permutation(side**2)[: count // 10]
    heights = sets.rough_field(np.column_stack(np.divmod(nodes, side)) / side)
    on_grid = fh.FHRegressor(
        fh.Graph(kronsum(path, path)), filter="matern(smoothness=1, alpha=1, kappa=0)"
    )
    sphere = sets.sphere_points(len(y), rng)
    cases = [
        ("Cloud", fh.FHRegressor().fit(X, y), rng.random((count, 2))),
        ("Grid graph", on_grid.fit(nodes, heights), np.arange(side**2)),
        (
            "`Sphere`",
            fh.FHRegressor(fh.Sphere(2), degree=10).fit(sphere, sets.rough_field(sphere, 20)),
            sets.sphere_points(count, rng),
        ),
    ]
    for name, model, points in cases:
        start = time.process_time()
        mean, _ = model.predict(points, return_std=True)
        middle = time.process_time()
        drawn = model.sample_y(points, 20)
        seconds = time.process_time() - middle
        table.append([name, f"{len(points):,}", f"{seconds:.0f}", f"{middle - start:.1f}"])
        assert abs(np.mean(drawn - mean[:, None])) < drawn.std(axis=1).mean()
    print_table(["Space", "Points", "Seconds for 20 draws", "For `predict`"], table)


if __name__ == "__main__":
    every = [robust, lognormal, poisson, regions, integral, draws]
    run_sections(__doc__, every, real=[lognormal, integral])
