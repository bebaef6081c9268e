"""Networks with hubs and features, beside a forest and a graph convolution on the same splits.

    GRAPHFH_DATA=FOLDER python tests/benchmarks/features.py [--small] [SECTION ...]

All runs on one thread. Times are processor seconds for one split, with tuning and prediction.
"""

import time

import network_peers as peers
import network_sets
import numpy as np
import sets
from gaps import crps
from measure import measure, print_table, run_sections

import graphfh as fh

Z_90 = 1.645
# From the authors' logs (Jia and Benson, 2020), on their own splits.
C_GNN = {"income": 0.791, "education": 0.706, "unemployment": 0.781, "election": 0.691}


def ours(W, F, train, y, test, **options):
    """The mean, the error bar, and the error that the fit reports."""
    model = fh.FHRegressor(fh.Graph(W, features=F), **options).fit(train, y)
    return *model.predict(test, return_std=True), model.report_["targets"][0]["validation_rmse"]


def field(W, F, *split):
    return ours(W, None, *split, correction="off")


def our_classes(W, F, train, y, test, **options):
    return fh.FHClassifier(fh.Graph(W, features=F), **options).fit(train, y).predict_proba(test)


REGRESSORS = {
    "Forest": peers.forest,
    "Convolution": peers.convolution,
    "Field alone": field,
    "graphfh": ours,
}
CLASSIFIERS = {
    "Forest": peers.forest_classes,
    "Convolution": peers.convolution_classes,
    "Field alone": lambda W, F, *split: our_classes(W, None, *split, correction="off"),
    "graphfh": our_classes,
}


def timed(method, *arguments):
    begin = time.process_time()
    return method(*arguments), time.process_time() - begin


def scores(method, W, F, y, train, test):
    """RMSE, CRPS, seconds, R², the reported RMSE, and the cover in all and by fifths of degree."""
    (mean, std, reported), seconds = timed(method, W, F, train, y[train], test)
    error, covered = np.mean((mean - y[test]) ** 2), abs(mean - y[test]) <= Z_90 * std
    fifths = np.array_split(covered[np.argsort(W.sum(axis=1)[test], kind="stable")], 5)
    first = np.sqrt(error), crps(mean, std, y[test]), seconds, 1 - error / y[test].var(), reported
    return [*first, covered.mean(), *map(np.mean, fifths)]


def compare(cases, methods=REGRESSORS):
    """Each case is a list of (W, features, y, train, test)."""
    errors, bars = [], []
    for name, splits in cases.items():
        found = [np.mean([scores(m, *s) for s in splits], axis=0) for m in methods.values()]
        errors.append([name, *(f"{f[0]:#.4g} / {f[1]:#.4g} ({f[2]:.1f} s)" for f in found)])
        reported, cover, *fifths = found[-1][4:]
        fifths = f"{100 * min(fifths):.0f}–{max(fifths):.0%}"
        bars.append([name, f"{reported / found[-1][0]:.3f}", f"{cover:.1%}", fifths])
    print_table(["RMSE / CRPS", *methods], errors)
    print_table(["Set", "Reported over true RMSE", "90 % cover", "By fifths of degree"], bars)


def calibration_error(chances, y):
    """The expected one, in 15 bins of the top probability (Guo et al., 2017)."""
    top, right = chances.max(axis=1), chances.argmax(axis=1) == y
    return abs(np.bincount(np.minimum(15 * top, 14).astype(int), top - right)).sum() / len(y)


def compare_classes(cases):
    def score(method, W, F, y, train, test):
        chances, seconds = timed(method, W, F, train, y[train], test)
        right = np.mean(chances.argmax(axis=1) == y[test])
        return right, calibration_error(chances, y[test]), seconds

    rows = []
    for name, splits in cases.items():
        found = [np.mean([score(m, *s) for s in splits], axis=0) for m in CLASSIFIERS.values()]
        rows.append([name, *(f"{a:.1%} / {error:.3f} ({time:.1f} s)" for a, error, time in found)])
    print_table(["Accuracy / calibration error", *CLASSIFIERS], rows)


def real(names, seeds):
    """No features. The splits are those of accuracy.py."""
    cases = {}
    for name in names:
        W, nodes, values = sets.graph(name)
        y = np.zeros(W.shape[0])
        y[nodes] = values
        halves = (sets.split(len(nodes), seed) for seed in seeds)
        cases[name] = [(W, None, y, nodes[a], nodes[b]) for a, b in halves]
    return cases


def hubs(small):
    methods = {name: method for name, method in REGRESSORS.items() if method is not field}
    compare(real(["pems"] if small else ["chameleon", "twitch_engb"], sets.seeds(small)), methods)


def maps(small):
    compare(real(["pems", "us_county"][: 1 if small else None], sets.seeds(small)))


def citations(small):
    W, F, y, parts = network_sets.cora_planetoid()
    cases = {"Standard split": [(W, F, y, parts["train"], parts["test"])]}
    if not small:
        rngs = (np.random.default_rng(1000 + seed) for seed in sets.seeds(small))
        cases["20 a class, at random"] = [(W, F, y, *network_sets.by_class(y, 20, r)) for r in rngs]
    compare_classes(cases)


def counties(small):
    """Each of four attributes from the other six, with 60 % of the labels."""
    (W, table), rows = network_sets.county2012(), []
    for name in list(C_GNN)[: 1 if small else None]:
        F, y = table.drop(columns=name).to_numpy(float), table[name].to_numpy(float)
        halves = [sets.split(len(y), seed, int(0.6 * len(y))) for seed in sets.seeds(small)]
        found = [[scores(m, W, F, y, *h)[3] for h in halves] for m in REGRESSORS.values()]
        rows.append([C_GNN[name], *np.mean(found, axis=1)])
    names = [*list(C_GNN)[: len(rows)], "Mean"]
    rows = [[f"{value:.3f}" for value in row] for row in [*rows, np.mean(rows, axis=0)]]
    print_table(["R²", "C-GNN", *REGRESSORS], [[n, *r] for n, r in zip(names, rows, strict=True)])


def made(makers, small):
    size = 300 if small else 2000
    halves = sets.split(size, 0, size * 3 // 10)
    chosen = list(makers.items())[: 1 if small else None]
    return {name: [(*make(size, np.random.default_rng(100)), *halves)] for name, make in chosen}


def generated(small):
    """2,000 nodes, of which 30 % train."""
    compare(made(network_sets.USEFUL, small))
    compare_classes(made(network_sets.CLASSES, small))


def useless(small):
    """Features and structure that say nothing should cost nothing."""
    compare(made(network_sets.USELESS, small))


def fit_large(size, columns):
    rng = np.random.default_rng(0)
    W, F, y = network_sets.topics(size, rng, columns, classes=5)
    train, test = sets.split(size, 0, size // 10)
    chances, seconds = timed(our_classes, W, F, train, y[train], test)
    return np.mean(chances.argmax(axis=1) == y[test]), seconds


def large(small):
    """Five classes with words, and labels on a tenth of the nodes. The peak includes the data."""
    size, columns = (600, 300) if small else (200_000, 10_000)
    run = measure(fit_large, size, columns, threads=1)
    row = [f"{size:,}", f"{columns:,}", f"{run.result[0]:.1%}", f"{run.result[1]:.0f}"]
    header = ["Nodes", "Features", "Accuracy", "Processor seconds", "Peak, GB"]
    print_table(header, [[*row, f"{run.peak_bytes / 1e9:.2f}"]])


if __name__ == "__main__":
    on_real_data = [hubs, maps, citations, counties]
    run_sections(__doc__, [*on_real_data, generated, useless, large], on_real_data)
