"""Counts, shares and amounts with zeros: real surveys, intervals on made data, and the cost.

    python tests/benchmarks/counts.py [--small] [SECTION ...]

GPBoost is optional.
"""

import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import peers
import sets
from measure import Timed, measure, print_table, run_sections
from scipy import special, stats

import graphfh as fh
from graphfh.estimators import rows_at

LEVELS = np.arange(1, 20) / 20
KINDS = ["poisson", "negbin", "binomial", "tweedie", "lognormal", "circular", "below"]


def pcod():
    """The table, X, y, the exposure, and the model."""
    rows = sets.table("pcod", "points.csv")
    depth = np.log(rows.depth)
    X = rows[["X", "Y"]].assign(depth=depth, square=depth**2, year=rows.year.astype("category"))
    model = fh.FHRegressor(likelihood="tweedie", covariates=["depth", "square", "year"])
    return rows, X, rows.density, None, model


def gambia():
    rows, covariates = sets.table("gambia", "points.csv"), ["green", "netuse"]
    model = fh.FHRegressor(likelihood="binomial", covariates=covariates)
    return rows, rows[["x", "y", *covariates]], rows.positive, rows.tested, model


def scotland():
    import networkx as nx

    rows, edges = (sets.table("scotland", f"{name}.csv") for name in ("nodes", "edges"))
    graph = nx.empty_graph(rows.county)
    graph.add_edges_from(edges.to_numpy()[:, :2])
    model = fh.FHRegressor(fh.Graph(graph), covariates=["AFF"])
    return rows, rows[["county", "AFF"]], rows.cases, rows.expected, model


def crps(quantiles, y):
    missed = np.asarray(y)[:, None] - quantiles
    return 2 * np.mean(missed * (LEVELS - (missed < 0)), axis=1)


def cross_validated(survey, split):
    """The CRPS, the 90 % intervals' cover, and the largest mean over the largest rate seen."""
    rows, X, y, exposure, model = survey()
    scores, inside, peak = np.empty(len(y)), np.empty(len(y)), 0
    for test in ((rows[split] == fold).to_numpy() for fold in rows[split].unique()):
        known, new = (None if exposure is None else exposure[each] for each in (~test, test))
        model.fit(X[~test], y[~test], exposure=known)
        quantiles = model.predict_quantiles(X[test], LEVELS, new)
        scores[test] = crps(quantiles, y[test])
        inside[test] = (quantiles[:, 0] <= y[test]) & (y[test] <= quantiles[:, -1])
        peak = max(
            peak, model.predict(X[test]).max() / np.max(y[~test] / (1 if new is None else known))
        )
    return scores.mean(), inside.mean(), peak


def surveys(small):
    table = []
    for survey in [gambia] if small else [pcod, gambia, scotland]:
        for split in ["fold", "block"][: 1 if small else 2]:
            score, cover, peak = cross_validated(survey, split)
            table.append([survey.__name__, split, f"{score:.4g}", f"{cover:.0%}", f"{peak:.2f}"])
    print_table(["Survey", "Split", "CRPS", "90 % cover", "Largest mean over largest rate"], table)


def drawn(kind, rows, seed):
    """X with a covariate last, y, the arguments of `fit`, and the covariate's true coefficient."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.random((rows, 2)), rng.standard_normal(rows)])
    waves, phases = rng.normal(0, 4, (2, 40)), rng.uniform(0, 2 * np.pi, 40)
    eta = 0.15 * np.cos(X[:, :2] @ waves + phases).sum(axis=1) + 0.4 * X[:, 2]
    exposure = rng.integers(1, 20, rows)
    mean, more = 0.3 * exposure * np.exp(eta), {"exposure": exposure}
    if kind == "poisson":
        y = rng.poisson(mean)
    elif kind == "negbin":
        y = rng.poisson(mean * rng.gamma(2, 1 / 2, rows))
    elif kind == "binomial":
        y = rng.binomial(exposure, special.expit(eta - 0.5))
    elif kind == "tweedie":  # of the power 1.5
        y = rng.gamma(rng.poisson(0.1 * exposure * np.exp(eta / 2)), 3 * np.exp(eta / 2))
    elif kind == "lognormal":
        y, more = np.exp(rng.normal(eta, 0.5)), {}
    elif kind == "circular":
        return X, rng.normal(15 * eta, 8) % 360, {}, 6.0
    else:
        y = rng.normal(eta, 0.5)
        y, more = y.clip(-0.3), {"below": y < -0.3}
    return X, y, more, 0.4


def checked(kind, rows, seed):
    """Whether the covariate's 90 % interval holds, and new rows' randomised quantile residuals."""
    X, y, more, truth = drawn(kind, rows + 20, seed)
    model = fh.FHRegressor(likelihood=kind.replace("below", "gaussian"), covariates=[2])
    model.fit(X[20:], y[20:], **{name: each[20:] for name, each in more.items()})
    holds = abs(model.covariate_coef_[0] - truth) < 1.645 * model.covariate_std_[0]
    new = replace(rows_at(model, X[:20]), y=y[:20, None] + 0.0)
    if "exposure" in more:
        new = replace(new, exposure=more["exposure"][:20])
    if "below" in more:
        new = replace(new, below=more["below"][:20, None])
    return holds, model.posterior_.ranks(new.located(model.space_), np.random.default_rng(seed))[
        :, 0
    ]


def intervals(small):
    table = []
    for kind in KINDS:
        holds, residuals = zip(
            *(checked(kind, 200, seed) for seed in range(1 if small else 200)), strict=True
        )
        residuals = np.concatenate(residuals)
        apart, inside = (
            stats.kstest(residuals, "uniform").statistic,
            np.mean(abs(residuals - 0.5) < 0.45),
        )
        table.append([kind, f"{np.mean(holds):.1%}", f"{inside:.1%}", f"{apart:.3f}"])
    print_table(
        ["Likelihood", "The covariate's 90 % cover", "New rows'", "Kolmogorov's distance"], table
    )


def many_rows(kind, rows):
    warnings.simplefilter("ignore")
    X, y, more, _ = drawn("negbin", rows, 0)
    begin = time.perf_counter()
    fh.FHRegressor(likelihood=kind).fit(
        X[:, :2], y - 0.5 * (kind == "gaussian"), **({} if kind == "gaussian" else more)
    )
    return Timed(None, time.perf_counter() - begin)


def cost(small):
    runs = {
        kind: measure(many_rows, kind, 300 if small else 10**6, threads=1)
        for kind in ("gaussian", "poisson")
    }
    table = [
        [
            kind,
            f"{run.seconds:.1f} s",
            f"{run.seconds / runs['gaussian'].seconds:.1f}×",
            f"{run.peak_bytes / 1e9:.2f} GB",
        ]
        for kind, run in runs.items()
    ]
    print_table(["A million rows", "Time", "Over the first", "Memory"], table)


def fitted_pcod(by_peer):
    warnings.simplefilter("ignore")
    _, X, y, _, model = pcod()
    if by_peer:
        import gpboost

        terms = pd.get_dummies(X.iloc[:, 2:], drop_first=True).astype(float)
        terms = ((terms - terms.mean()) / terms.std()).assign(level=1.0)
        peer = gpboost.GPModel(
            gp_coords=X[["X", "Y"]],
            cov_function="matern",
            cov_fct_shape=1.5,
            likelihood="tweedie",
            gp_approx="vecchia",
        )
    begin = time.perf_counter()
    (partial(peer.fit, y=y, X=terms) if by_peer else partial(model.fit, X, y))()
    return Timed(None, time.perf_counter() - begin)


def beside_gpboost(small):
    if small or not peers.HAS_GPBOOST:
        return print("Skipped GPBoost: install gpboost.\n")
    ours, peer = (measure(fitted_pcod, each, threads=1).seconds for each in (False, True))
    print_table(["Fit", "graphfh", "GPBoost"], [["pcod", f"{ours:.1f} s", f"{peer:.1f} s"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fh.TrustWarning)
    run_sections(
        __doc__, [surveys, intervals, cost, beside_gpboost], real=[surveys, beside_gpboost]
    )
