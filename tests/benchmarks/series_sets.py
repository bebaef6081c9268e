"""Sensor networks with gaps, real and generated, and the simple ways of filling them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sets
from scipy import sparse
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import graphfh as fh

STEPS_A_DAY = {"molene": 24, "metr_la": 288}


@dataclass
class Network:
    """Arrays are (stations, times). `gaps` holds a mask for each kind of gap."""

    space: fh.Space
    places: np.ndarray
    weights: np.ndarray  # of the graph that the peers use
    times: np.ndarray
    Y: np.ndarray
    gaps: dict

    @property
    def seen(self):
        return ~np.any(list(self.gaps.values()), axis=0)

    def rows(self, cells):
        station, column = np.nonzero(cells)
        return np.column_stack([self.places[station], self.times[station, column]])

    def fit(self, **options):
        model = fh.FHRegressor(self.space, time=-1, **options)
        return model.fit(self.rows(self.seen), self.Y[self.seen])


def usual_gaps(shape, day, seed, singles=0.3):
    """A tenth of the stations, a tenth of the station-days, and some of the other cells."""
    (n, count), rng = shape, np.random.default_rng(seed)
    unseen = np.zeros(shape, bool)
    unseen[rng.choice(n, round(n / 10), replace=False)] = True
    days = np.repeat(rng.random((n, -(-count // day))) < 0.1, day, axis=1)[:, :count] & ~unseen
    single = (rng.random(shape) < singles) & ~days & ~unseen
    return {"single readings": single, "outages": days, "unseen stations": unseen}


def real(name, seed=0):
    series, edges = sets.table(name, "series.csv"), sets.table(name, "edges.csv")
    ends = [
        pd.Index(series.columns).get_indexer(edges[end].astype(str)) for end in edges.columns[:2]
    ]
    n, Y = series.shape[1], series.to_numpy(float).T
    weights = sparse.coo_array((edges.weight, ends), (n, n)).toarray()
    weights += weights.T
    times = np.broadcast_to(np.arange(Y.shape[1], dtype=float), Y.shape)
    gaps = usual_gaps(Y.shape, STEPS_A_DAY[name], seed)
    return Network(fh.Graph(weights), np.arange(n), weights, times, Y, gaps)


def generated(
    n=40,
    count=600,
    seed=0,
    *,
    memory=12,
    noise=0.2,
    period=24,
    cycle=1.0,
    smooth=False,
    clock="even",
    on_graph=False,
    singles=0.3,
    day=24,
    more=None,
):
    """A wide slow field, a narrow quick one, levels, a cycle whose size varies, and noise.

    `clock` is 'even', 'uneven' or 'own'. `more` is 'blackouts', 'late starts' or 'regions'.
    """
    rng = np.random.default_rng(seed)
    xy = rng.random((n, 2))
    apart = cdist(xy, xy)
    wide, narrow = (
        np.linalg.cholesky((1 + apart / r) * np.exp(-apart / r) + 0.02 * np.eye(n))
        for r in (0.3, 0.07)
    )
    fine = 1 if clock == "even" else 10
    ticks = np.broadcast_to(np.arange(count), (n, count))
    if fine > 1:
        own = [np.sort(rng.choice(fine * count, count, replace=False)) for _ in range(n)]
        ticks = np.array(own if clock == "own" else own[:1] * n)

    def process(root, memory):
        burn = int(5 * memory * fine)
        x = rng.standard_normal((n, burn + fine * count))
        keep = np.exp(-(1 + smooth) / (memory * fine))
        for _ in range(1 + smooth):
            x = lfilter([1], [1, -keep], x)
        return np.take_along_axis(root @ (x[:, burn:] / x.std()), ticks, axis=1)

    times, Y = ticks / fine, process(wide, memory) + 0.5 * process(narrow, memory / 3)
    phase, size = 2 * np.pi * times / period, 1 + 0.3 * wide @ rng.standard_normal((n, 1))
    Y += cycle * size * (np.sin(phase) + 0.4 * np.cos(2 * phase))
    Y += 10 + wide @ rng.standard_normal((n, 1)) + 0.2 * rng.standard_normal((n, 1))
    Y += noise * rng.uniform(0.6, 1.4, (n, 1)) * rng.standard_normal(Y.shape)

    gaps = usual_gaps(Y.shape, day, seed + 1000, singles)
    if more:
        lost, column = np.zeros(Y.shape, bool), np.arange(count)
        for start, station in zip(rng.integers(count, size=8), rng.permutation(n), strict=False):
            during = (start <= column) & (column < start + day // 2)
            lost |= {
                "blackouts": during,
                "regions": np.outer(
                    apart[station] < 0.35, np.convolve(during, np.ones(day))[:count]
                )
                > 0,
                "late starts": np.outer(np.arange(n) == station, column < 0.8 * count),
            }[more]
        lost &= ~gaps["unseen stations"]
        gaps = {"single readings": gaps["single readings"] & ~lost, more: lost} | {
            "unseen stations": gaps["unseen stations"]
        }
    is_near = apart <= np.sort(apart, axis=1)[:, [min(5, n - 1)]]
    is_near = (is_near | is_near.T) & (apart > 0)
    weights = is_near * np.exp(-((apart / apart[is_near].mean()) ** 2))
    space, places = (fh.Graph(weights), np.arange(n)) if on_graph else (fh.PointCloud(xy), xy)
    return Network(space, places, weights, times, Y, gaps)


def linear_in_time(network):
    filled = np.full(network.Y.shape, np.nan)
    for station, seen in enumerate(network.seen):
        if seen.any():
            times = network.times[station]
            filled[station] = np.interp(times, times[seen], network.Y[station, seen])
    return filled


def soft_impute(network, rounds=40):
    """Mazumder, Hastie and Tibshirani (2010), with the threshold chosen on held-out readings."""
    seen, Y = network.seen, network.Y
    with np.errstate(invalid="ignore"):
        level = np.sum(Y * seen, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    centred = np.where(seen, Y - level, 0)
    top = np.linalg.norm(centred, 2)

    def filled(known, share):
        guess = 0 * centred
        for _ in range(rounds):
            X = np.where(known, centred, guess)
            values, vectors = np.linalg.eigh(X @ X.T)
            guess = (
                vectors * (1 - share * top / np.sqrt(values.clip(1e-9))).clip(0) @ (vectors.T @ X)
            )
        return guess

    held = seen & (np.random.default_rng(0).random(Y.shape) < 0.1)
    errors = {s: np.sum((filled(seen & ~held, s) - centred)[held] ** 2) for s in (0.01, 0.03, 0.1)}
    return level + filled(seen, min(errors, key=errors.get))


def neighbours_mean(network):
    """Of the readings at the same step; where no neighbour has one, of all the stations'."""
    seen = network.seen
    weights = network.weights + 1e-9 * (1 - np.eye(len(seen)))
    sums, counts = weights @ (network.Y * seen), weights @ seen
    return np.where(counts > 0, sums / np.maximum(counts, 1e-300), network.Y[seen].mean())


PEERS = {
    "Linear in time": linear_in_time,
    "Soft-impute": soft_impute,
    "Mean of the neighbours": neighbours_mean,
}
