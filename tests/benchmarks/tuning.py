"""What a tuned fit with error bars costs, and what its shortcuts lose.

    python tests/benchmarks/tuning.py [--small] [SECTION ...]

Each fit has a process of its own. Its time has the space, the tuning and a prediction with `std`
at every unlabelled point, but not the imports. GPBoost is optional, and takes a quarter of an hour.
"""

import tempfile
import time
import warnings
from functools import partial
from unittest.mock import patch

import network_sets
import numpy as np
import pandas as pd
import peers
import rows
import sets
from gaps import argo, crps, heaton, rms
from measure import Timed, measure, print_table, run_sections
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, cKDTree

import graphfh as fh
from graphfh.base.indices import narrow
from graphfh.engines import AutomaticSolver, SparsePrecision

# Each with its noise. The last two are mostly noise, and rough in one corner alone.
TARGETS = {
    "smooth": (lambda xy: 2 * np.sin(7 * xy[:, 0]) * np.cos(5 * xy[:, 1]), 0.3),
    "rough": (sets.rough_field, 0.1),
    "faint": (lambda xy: 0.15 * np.sin(7 * xy[:, 0]) * np.cos(5 * xy[:, 1]), 0.3),
    "local": (lambda xy: 3 * sets.rough_field(xy) * np.exp(-((xy - 0.3) ** 2).sum(1) / 0.03), 0.1),
}


def plane(n, target="smooth", share=0.1, holes=0.0, seed=0):
    """A Delaunay graph: what makes the space, the points, their values, and which are labelled."""
    rng, (field, noise) = np.random.default_rng(seed), TARGETS[target]
    xy = rng.random((n, 2))
    a, b = Delaunay(xy).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T
    near = np.linalg.norm(xy[a] - xy[b], axis=1) < 5 / np.sqrt(n)
    y, is_known = field(xy) + noise * rng.standard_normal(n), rng.random(n) < share
    apart = cKDTree(rng.random((30, 2))).query(xy)[0]
    is_known &= apart >= np.quantile(apart, holes)
    return partial(fh.Graph, network_sets.joined(a[near], b[near], n)), np.arange(n), y, is_known


def hubs(n):
    rng = np.random.default_rng(0)
    W, y = network_sets.hubs(n, rng), rng.standard_normal(n)
    for _ in range(2):
        y = network_sets.around(W, y) + 0.3 * y
    y = network_sets.unit(y) + network_sets.unit(np.log1p(W.sum(axis=1))) / 2
    return partial(fh.Graph, W), np.arange(n), network_sets.noisy(y, rng), rng.random(n) < 0.1


def solid(n):
    rng = np.random.default_rng(0)
    X = rng.random((n, 3))
    y = network_sets.noisy(sets.rough_field(X, 60), rng, 0.1)
    return partial(fh.PointCloud, X), X, y, rng.random(n) < 0.1


def many_columns(n, with_unlabelled):
    """Five dimensions, bent into 50 columns, with a hundredth labelled."""
    rng = np.random.default_rng(0)
    Z, is_known = rng.standard_normal((n, 5)), np.arange(n) < n // 100
    X = np.tanh(Z @ rng.standard_normal((5, 50)) / 2) + 0.05 * rng.standard_normal((n, 50))
    y = network_sets.noisy(np.sin(Z[:, 0]) + Z[:, 1] * Z[:, 2] / 2, rng, 0.1)
    return partial(fh.PointCloud, X if with_unlabelled else X[is_known]), X, y, is_known


def real(name, small=False):
    """Points that are neither labelled nor tested have NaN."""
    if name == "twitch_engb":
        W, nodes, y = sets.graph(name)
        is_known = np.isin(np.arange(len(y)), sets.split(len(y), 0)[0])
        return partial(fh.Graph, W), nodes, y, is_known
    if name == "argo":
        X, y, split, _ = argo(small)
        return partial(fh.PointCloud, X, lonlat=True), X, y, np.asarray(split == "train")
    X, y, is_known, _ = heaton(small)
    if name == "heaton":
        return partial(fh.PointCloud, X), X, y, is_known
    is_known = is_known & (np.random.default_rng(1).random(len(y)) < 0.3)
    X, y, is_known = (each[heaton(small)[2]] for each in (X, y, is_known))
    return partial(fh.PointCloud, X, landmarks=len(X)), X, y, is_known


def scored(begin, mean, std, truth):
    """RMSE and CRPS, with the time so far."""
    seconds, is_tested = time.perf_counter() - begin, np.isfinite(truth)
    mean, std, truth = mean[is_tested], std[is_tested], truth[is_tested]
    return Timed((rms(mean - truth), crps(mean, std, truth)), seconds)


def fitted(case, is_exhaustive=False):
    warnings.simplefilter("ignore")
    (space, X, y, is_known), estimator = case(), fh.FHRegressor
    if is_exhaustive:
        patch("graphfh.selection.fields.sketch_of", return_value=None).start()
        patch("graphfh.selection.candidates.excerpt_of", return_value=None).start()
    begin = time.perf_counter()
    model = estimator(space()).fit(X[is_known], y[is_known])
    return scored(begin, *model.predict(X[~is_known], return_std=True), y[~is_known])


def superlu(case):
    """With the options that suit a definite matrix, which make it several times quicker."""
    space, _, _, is_known = case()
    L = space().stiffness
    K = narrow(sparse.diags_array(1.0 * is_known) + 100 * L @ L).tocsc()
    begin = time.perf_counter()
    splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return Timed(None, time.perf_counter() - begin)


def gpboost(case, on_globe, threads):
    _, X, y, is_known = case()
    X, begin = sets.on_globe(X) if on_globe else X, time.perf_counter()
    found = peers.gpboost(X[is_known], y[is_known], X[~is_known], threads=threads)
    return scored(begin, *found, y[~is_known])


def planar(small):
    few, many = (partial(plane, n // (1000 if small else 1)) for n in (200_000, 1_000_000))
    peer, first, second = (
        measure(*each, threads=1) for each in [(superlu, few), (fitted, few), (fitted, many)]
    )
    table = [
        ["SuperLU, 200,000 nodes", rows.cost(peer), ""],
        ["The fit, 200,000 nodes", rows.cost(first), f"{first.seconds / peer.seconds:.1f}×"],
        ["The fit, 1,000,000 nodes", rows.cost(second), f"{second.seconds / first.seconds:.1f}×"],
    ]
    print_table(["Planar graph", "Time and memory", "Over the row above"], table)


def against_exhaustive(cases):
    table = []
    for name, case in cases.items():
        ours, whole = (measure(fitted, case, each, threads=1) for each in (False, True))
        ratios = np.divide(ours.result, whole.result)
        table.append([name, *(f"{r:.4f}" for r in ratios), f"{ours.seconds / whole.seconds:.2f}"])
    print_table(["Over a search on the whole", "RMSE", "CRPS", "Time"], table)


def sketches(small):
    case = partial(plane, 200 if small else 100_000, seed=1)
    cases = {f"{target}, 10 % labelled": partial(case, target) for target in TARGETS}
    cases["rough, 1 % labelled"] = partial(case, "rough", 0.01)
    cases["rough, 60 % labelled"] = partial(case, "rough", 0.6)
    cases["rough, a quarter in holes"] = partial(case, "rough", 0.6, 0.25)
    against_exhaustive(dict(list(cases.items())[: 1 if small else None]))


def real_sketches(small):
    names = [] if small else ["heaton, clear cells, 30 % labelled", "heaton"]
    against_exhaustive({name: partial(real, name) for name in names})


def vecchia(small):
    if not peers.HAS_GPBOOST:
        return print("Skipped GPBoost: install gpboost.\n")
    table = []
    for name in [] if small else ["argo", "heaton"]:
        ours = measure(fitted, case := partial(real, name), threads=2)
        peer = measure(gpboost, case, name == "argo", 2, threads=2)
        cells = [f"{run.seconds:.1f} s; {run.result[1]:.3f}" for run in (ours, peer)]
        table.append([name, *cells, f"{peer.seconds / ours.seconds:.1f}×"])
    print_table(["Two threads: time; CRPS", "graphfh", "GPBoost", "Gain"], table)


def growth(small):
    sizes = [1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
    table = [[f"{n:,}", "", ""] for n in sizes]
    for column, case, chosen in [(1, hubs, sizes), (2, solid, sizes[1:-1])]:
        for n in chosen[: 1 if small else None]:
            run = measure(fitted, partial(case, n // 10 if small else n), threads=1)
            table[sizes.index(n)][column] = f"{run.seconds:.1f} s"
    print_table(["Nodes or points", "Graph with hubs", "Solid"], table)


def twitch(small):
    runs = [] if small else [measure(fitted, partial(real, "twitch_engb"), threads=1)]
    print_table(["Set", "Time and memory"], [["twitch_engb", rows.cost(run)] for run in runs])


def columns(small):
    table = []
    for name, with_unlabelled in [("The labelled points", False), ("All the points", True)]:
        case = partial(many_columns, 1000 if small else 200_000, with_unlabelled and not small)
        run = measure(fitted, case, threads=1)
        table.append([name, rows.cost(run), f"{run.result[0]:.4f}"])
    print_table(["The cloud, in 50 columns", "Time and memory", "RMSE"], table)


def cores(small):
    """The command on the planar graph, imports and files included."""
    space, nodes, y, is_known = plane(200 if small else 100_000)
    edges = sparse.triu(space.args[0], format="coo")
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"source": edges.row, "target": edges.col}).to_csv(f"{folder}/e.csv", index=0)
        pd.DataFrame({"node": nodes, "t": y})[is_known].to_csv(f"{folder}/n.csv", index=False)
        line = [f"{folder}/n.csv", "--graph", f"{folder}/e.csv", "--target", "t"]
        print_table(rows.ON_RANKS, [["A graph of 100,000 nodes", *rows.on_ranks(*line)[1]]])


def solvers(small):
    """The cost model, at 25 Gflop/s, beside the time of one rough solve by each solver."""
    table, scale = [], 100 if small else 1
    for name, case, n in [
        ("Plane", plane, 100_000),
        ("Hubs", hubs, 5000),
        ("Solid", solid, 10_000),
    ]:
        space, solver = case(n // scale)[0](), AutomaticSolver()
        pencil, rng = space.node_span.pencil, np.random.default_rng(0)
        load = 1.0 * (rng.random(len(pencil.measure)) < 0.1)
        gram = sparse.diags_array(load / load.sum(), format="csr")
        right = gram @ rng.standard_normal((len(load), 1))
        for s in (1, 2, 3):
            K = SparsePrecision(pencil, 10.0**s, (0.0,) * s).plus(gram)
            direct, cells = solver.direct(K, np.inf), []
            for way, flops in [
                (direct, direct.flops),
                (solver.iterative(K), solver.iteration_flops(K)),
            ]:
                for _ in range(2):  # the first has what all candidates share
                    begin = time.perf_counter()
                    way.factor(K).solve(right, precise=False)
                cells.append(f"{flops / 25e9:.2f} s; {time.perf_counter() - begin:.2f} s")
            table.append([f"{name}, {n:,}", s, *cells])
    print_table(["Model; measured", "s", "Factorisation", "Iteration"], table)


if __name__ == "__main__":
    on_real_data = [real_sketches, vecchia, twitch]
    generated = [planar, sketches, growth, columns, cores, solvers]
    run_sections(__doc__, generated + on_real_data, real=on_real_data)
