"""Real and generated networks. A generator takes (nodes, rng) and gives (W, features, y)."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sets
from scipy import sparse
from scipy.spatial import Delaunay


def joined(a, b, size):
    W = sparse.csr_array((np.ones(len(a)), (a, b)), (size, size))
    W = sparse.triu(W + W.T, 1) > 0
    return sparse.csr_array(W + W.T).astype(float)


def _real(name):
    nodes, edges = sets.table(name, "nodes.csv"), sets.table(name, "edges.csv")
    ends = [pd.Index(nodes.node).get_indexer(edges[end]) for end in ("source", "target")]
    return joined(*ends, len(nodes)), nodes


def cora_planetoid():
    W, nodes = _real("cora_planetoid")
    F = sparse.load_npz(Path(os.environ["GRAPHFH_DATA"]) / "cora_planetoid" / "features.npz")
    parts = {name: np.flatnonzero(nodes.split == name) for name in ("train", "test")}
    return W, F, pd.factorize(nodes.target, sort=True)[0], parts


def county2012():
    W, nodes = _real("county2012")
    return W, nodes.drop(columns=["node", "filled"])


def by_class(y, count, rng):
    order = rng.permutation(len(y))
    train = np.concatenate([order[y[order] == each][:count] for each in np.unique(y)])
    return train, np.setdiff1d(order, train)


def roads(n, rng):
    """A planar graph, and a smooth field of unit variance on it."""
    xy = rng.random((n, 2))
    a, b = Delaunay(xy).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T
    near = np.linalg.norm(xy[a] - xy[b], axis=1) < 3 / np.sqrt(n)
    return joined(a[near], b[near], n), 2 * np.sin(7 * xy[:, 0]) * np.cos(5 * xy[:, 1])


def hubs(n, rng, blocks=None, mixing=None, edges=3):
    """Degrees follow a power law. An edge from block i ends in j with the chance mixing[i, j]."""
    blocks, mixing = (np.zeros(n, int), np.ones((1, 1))) if blocks is None else (blocks, mixing)
    appeal, a = rng.pareto(2, n) + 1, np.repeat(np.arange(n), edges)
    wanted, b = (rng.random((len(a), 1)) > mixing.cumsum(axis=1)[blocks[a], :-1]).sum(axis=1), 0 * a
    for block in range(len(mixing)):
        own = np.flatnonzero(blocks == block)
        b[wanted == block] = rng.choice(
            own, sum(wanted == block), p=appeal[own] / appeal[own].sum()
        )
    return joined(a, b, n)


def stars(n, rng):
    """30 hubs in a row, whose leaves are twins: the hardest case for leaks."""
    chances = 1 / np.arange(1, 31)
    hub = rng.choice(30, n - 30, p=chances / chances.sum())
    return joined(np.arange(1, n), np.r_[np.arange(29), hub], n)


def around(W, values):
    return sparse.diags_array(1 / W.sum(axis=1).clip(1)) @ (W @ values)


def noisy(signal, rng, noise=0.3):
    return signal + noise * rng.standard_normal(len(signal))


def unit(values):
    return (values - values.mean()) / values.std()


def random_words(n, columns, rng, each=20):
    entries = np.repeat(np.arange(n), each), rng.integers(columns, size=n * each)
    return sparse.csr_array((np.ones(n * each), entries), (n, columns))


def by_degree(n, rng):
    W = hubs(n, rng)
    logs = np.log(W.sum(axis=1).clip(1))
    return W, None, noisy(unit(np.tanh(logs - 2)) + unit(around(W, logs)) / 2, rng)


def few_of_many(n, rng, columns=50, gaps=0.0):
    (W, field), F = roads(n, rng), rng.standard_normal((n, columns))
    y = noisy(field + F[:, :4] @ [0.8, -0.5, 0.4, 0.3], rng)
    return W, np.where(rng.random(F.shape) < gaps, np.nan, F), y


def of_neighbours(n, rng):
    """A node follows its own features, and goes against its neighbours'."""
    W, F = hubs(n, rng), rng.standard_normal((n, 20))
    own = unit(F @ rng.standard_normal(20))
    return W, F, noisy(own - unit(around(W, own)), rng)


def curved(n, rng):
    (W, field), F = roads(n, rng), rng.standard_normal((n, 6))
    return W, F, noisy(field + abs(F[:, 0]) + F[:, 1] * (F[:, 2] > 0), rng)


def categories(n, rng):
    (W, field), codes = roads(n, rng), rng.integers([4, 60, 300], size=(n, 3))
    effects = rng.standard_normal(4)[codes[:, 0]] + rng.standard_normal(60)[codes[:, 1]]
    F = pd.DataFrame(codes, columns=["kind", "owner", "useless"]).astype("category")
    return W, F, noisy(field + effects, rng)


def words(n, rng, columns=500):
    """Every word matters a little, in a node and in its neighbours."""
    W, F = hubs(n, rng), random_words(n, columns, rng)
    own = unit(F @ rng.standard_normal(columns))
    return W, F, noisy(own + unit(around(W, own)) / 2, rng)


def topics(n, rng, columns=1000, classes=5, alike=0.7, telling=0.15):
    """Classes with words of their own. So large a share of the edges stays within a class."""
    y, eye = rng.integers(classes, size=n), np.eye(classes)
    mixing = alike * eye + (1 - alike) * (0.7 * np.roll(eye, 1, axis=1) + 0.3 / classes)
    F = random_words(n, columns, rng).tocoo()
    own = F.col // classes * classes + y[F.row]
    entries = F.row, np.where(rng.random(F.nnz) < telling, own, F.col)
    return hubs(n, rng, y, mixing, edges=2), sparse.csr_array((F.data, entries), F.shape), y


def no_words(n, rng, **options):
    W, _, y = topics(n, rng, **options)
    return W, random_words(n, 1000, rng), y


def field_beside(n, rng, make):
    W, field = roads(n, rng)
    return W, make(n, rng), noisy(field, rng)


def _levels(n, rng):
    F = pd.DataFrame(rng.integers([3, 30, 300], size=(n, 3))).astype("category")
    return F.assign(number=rng.standard_normal(n)).mask(rng.random((n, 4)) < 0.2)


USEFUL = {
    "Hubs, by degree": by_degree,
    "Roads, 4 of 50 columns": few_of_many,
    "Roads, 4 of 2,000 columns": partial(few_of_many, columns=2000),
    "Roads, a fifth of the cells missing": partial(few_of_many, gaps=0.2),
    "Roads, curved effects": curved,
    "Roads, categories": categories,
    "Hubs, against the neighbours": of_neighbours,
    "Hubs, 500 words": words,
}
CLASSES = {
    "Like links to like": topics,
    "Like links to unlike": partial(topics, alike=0.0),
    "The same, useless words": partial(no_words, alike=0.0),
    "Like to like, useless words": no_words,
}
USELESS = {
    "Noise on hubs": lambda n, rng: (hubs(n, rng), None, rng.standard_normal(n)),
    "Noise on stars": lambda n, rng: (stars(n, rng), None, rng.standard_normal(n)),
    "Noise on hubs, 2,000 words": lambda n, rng: (
        hubs(n, rng),
        random_words(n, 2000, rng),
        rng.standard_normal(n),
    ),
    "Roads": partial(field_beside, make=lambda n, rng: None),
    "Roads, 20 columns": partial(field_beside, make=lambda n, rng: rng.standard_normal((n, 20))),
    "Roads, 2,000 words": partial(field_beside, make=lambda n, rng: random_words(n, 2000, rng)),
    "Roads, categories with gaps": partial(field_beside, make=_levels),
}
