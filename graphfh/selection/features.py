"""Choosing the linear terms that features give, beside the field of a given prior.

The terms are the features' leading components, and the single columns that stand out, each under
the network's three filters. A penalty for each band of components and each filter sets the rank
and the smoothing at once.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from graphfh.base.machine import slices
from graphfh.model import Features, Solution, Sums
from graphfh.selection.shrinkage import Shrinkage, shrinkage
from graphfh.spaces import Network

# In log likelihood: what useless features gain by luck about once in a hundred fits.
_LUCK = 3.0
# The chance that a search among useless columns picks any.
_FALSE_PICK = 0.01
_MOST_PICKS, _PICKING_ROUNDS, _PROBES = 32, 3, 48
# So many components make the first band, and each later one has as many as all before it.
_FIRST_BAND = 8
# Up to so many columns are all taken, if the last band has this ratio of signal to noise.
_MOST_COLUMNS, _TELLING = 640, 0.4
# Nodes times terms: in one solve, and in a fit, which keeps several copies for each fold.
_SOLVED_ENTRIES, _KEPT_ENTRIES = 2**21, 6e6
_FEWEST_KEPT = 12
# With so many labels a term, taking the slopes as known flatters the RMSE by 2 % at most.
_AMPLE = 50
# With more labels than this for each term, the penalties matter little.
_LABELS_A_TERM = 10
# A fit that leaves this share of the variance is exact.
_EXACT = 1e-12


def are_few(rows: float, features: Features) -> bool:
    """Whether the labels are so few that the features' penalties matter much."""
    return rows < _LABELS_A_TERM * features.size


class _Remainder:
    """R: the weighted residual that a field and the covariates leave of a function on the nodes."""

    def __init__(self, sums: Sums, field: Solution | None) -> None:
        """With no field, only the level is fitted beside the covariates."""
        sums = field.sums if field else sums
        first, own = sums.first, slice(1, sums.first)
        self.field, self.sums = field, sums
        self.seen = sums.seen
        self.load = sums.cross[:, :1]
        left = self._left(sums.cross / np.where(self.load, self.load, 1))
        products = sums.products - sums.total(sums.means.T @ (sums.cross[self.seen] - left))
        self.beside_field = products[first:, first:].trace()
        unit = np.sqrt(np.outer(*[sums.products.diagonal()[own]] * 2))
        self._covariance = np.linalg.pinv(products[own, own] / unit, 1e-12, hermitian=True) / unit
        self._of_covariates = left[:, own]
        slopes = self._covariance @ products[own, first:]
        self.of_y = left[:, first:] - self._of_covariates @ slopes
        self.total = self.beside_field - np.vdot(products[own, first:], slopes)

    def _left(self, values: np.ndarray) -> np.ndarray:
        left, nodes = values[self.seen], self.sums.span.whole_size
        for some in slices(values.shape[1], max(_SOLVED_ENTRIES // nodes, 1)):
            if field := self.field:
                right = field.span.from_outer(self.load * values[:, some])
                left[:, some] -= field.span.at_sites(self.seen) @ field.factor.solve(right, False)
        return self.load[self.seen] * left

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """At the labelled sites, for functions whose mean there is 0."""
        slopes = self._covariance @ self.sums.total(self._of_covariates.T @ values[self.seen])
        return self._left(values) - self._of_covariates @ slopes


class _Candidates:
    """Terms under trial. Each has a filter, and a band whose terms share a penalty under it."""

    def __init__(self, network: Network, remainder: _Remainder, rows: int) -> None:
        self.network, self.remainder, self.rows = network, remainder, rows
        self.values = np.empty((len(network.degree), 0))
        self.left = np.empty((len(remainder.seen), 0))
        self.filters = self.bands = self.sources = np.empty(0, int)

    def add(self, columns: np.ndarray, bands: Any, sources: Any, mix: Any = None) -> None:
        """Under each filter, or under one `mix` of them. `bands` count from 0."""
        filtered, filters = self.network.filtered(columns), np.arange(3)
        if mix is not None:
            filtered, filters = [np.tensordot(mix, filtered, 1)], abs(mix).argmax(keepdims=True)
        more = np.hstack(filtered)
        more -= self.remainder.sums.total(self.remainder.load.T @ more)
        self.values = np.hstack([self.values, more])
        self.left = np.hstack([self.left, self.remainder(more)])
        bands = bands + self.bands.max(initial=-1) + 1
        self.filters = np.r_[self.filters, np.repeat(filters, len(bands))]
        self.bands = np.r_[self.bands, np.tile(bands, len(filters))]
        self.sources = np.r_[self.sources, np.tile(sources, len(filters))]

    def fit(self) -> tuple[Shrinkage, np.ndarray]:
        """With each term's ZᵀRZ."""
        remainder, groups = self.remainder, 3 * self.bands + self.filters
        known = self.values[remainder.seen].T
        gram, sums = map(remainder.sums.total, (known @ self.left, known @ remainder.of_y))
        fit = shrinkage((gram + gram.T) / 2, sums, remainder.total, self.rows, groups)
        return fit, gram.diagonal()


def choose_features(network: Network, sums: Sums, field: Solution | None) -> Features | None:
    """For the targets of some sums; None if they explain no more than luck would."""
    features, remainder = network.features, _Remainder(sums, field)
    assert features is not None
    if not remainder.total > _EXACT * sums.products.diagonal()[sums.first :].sum():
        return None
    # A term's source is its column's number, or beyond those its component's.
    tried, count = _Candidates(network, remainder, int(sums.rows)), len(features)
    numbers = np.arange(rank := network.components.shape[1])
    bands = np.log2(numbers.clip(_FIRST_BAND / 2) / _FIRST_BAND * 2).astype(int)
    tried.add(network.components, bands, count + numbers)
    is_last, picked, residual = tried.bands == bands[-1], numbers[:0], remainder.of_y
    for turn in range(_PICKING_ROUNDS):
        picks = _outstanding(network, remainder.sums, residual, picked)
        if len(picks := picks[: min(_MOST_PICKS, rank) - len(picked)]):
            tried.add(features.columns(picks), np.arange(len(picks)), picks)
        elif turn:
            break
        (fit, sizes), picked = tried.fit(), np.r_[picked, picks]
        residual = remainder.of_y - tried.left @ fit.coef
    if fit.gain < _LUCK:
        return None
    # Where even the last components matter, so will the directions beyond them.
    signal = (fit.variance * sizes)[: 3 * rank][is_last].reshape(3, -1).mean(axis=1)
    most = min(_MOST_COLUMNS, _KEPT_ENTRIES / network.size)
    if signal.max() > _TELLING and network.is_reduced and count <= most:
        # They get one filter: the mix of the three that the components' slopes have in common.
        units = np.sqrt(sizes[: 3 * rank].reshape(3, -1).mean(axis=1).clip(1e-300))
        slopes = fit.coef[: 3 * rank].reshape(3, -1) * units[:, None]
        mix = np.linalg.eigh(slopes @ slopes.T)[1][:, -1] * units.max() / units
        tried.add(features.columns(np.arange(count)), features.octaves, np.full(count, -1), mix)
        fit, sizes = tried.fit()
    return _kept(tried, fit, np.square(fit.coef).sum(axis=1) * sizes, features.names)


def _kept(tried: _Candidates, fit: Shrinkage, strength: np.ndarray, names: list[str]) -> Features:
    sums, none = tried.remainder.sums, np.zeros(len(tried.values))
    kept = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
    # Where memory limits the terms, the labels are usually many, and choosing by them is safe.
    kept = kept[: max(int(_KEPT_ENTRIES / tried.network.size), _FEWEST_KEPT)]
    shares = np.bincount(tried.filters[kept], strength[kept], 3) / strength[kept].sum()
    sources = dict.fromkeys(tried.sources[kept].tolist())
    facts = {
        "components": sum(source >= len(names) for source in sources),
        "single_columns": [names[source] for source in sources if 0 <= source < len(names)],
        "all_columns": -1 in sources,
        "filters": dict(zip(Network.FILTERS, shares.round(3).tolist(), strict=True)),
    }
    entries = tried.network.size * tried.values.shape[1]
    if entries > _SOLVED_ENTRIES and tried.rows > _AMPLE * len(kept):
        # Each term costs a solve in every fold, and so many labels leave no doubt of their sum.
        scale = np.sqrt(tried.rows / tried.remainder.total)
        return Features(tried.values @ fit.coef * scale, none, facts, weights=(1.0,))
    values = tried.values[:, kept] * np.sqrt(fit.variance[kept])
    if len(kept) <= sums.labels:
        return Features(values, none, facts, weights=(1.0,))
    known = np.vstack(sums.span.holders.gather(values[sums.seen]))
    shown = values @ np.linalg.qr(known.T)[0]  # the same fit, from a term for each label
    unseen = np.vecdot(values, values) - np.vecdot(shown, shown)
    return Features(shown, unseen.clip(0), facts, weights=(1.0,))


def _outstanding(
    network: Network, sums: Sums, residual: np.ndarray, picked: np.ndarray
) -> np.ndarray:
    """The columns that go with the residual, at a node or at its neighbours; the strongest first.

    Each sum is set against its spread under random signs, so a rare word cannot win by one node.
    """
    features, back, seen = network.features, network.walk.T, sums.seen
    assert features is not None
    values = np.zeros((len(network.degree), residual.shape[1]))
    values[seen] = residual / max(sums.span.holders.gather(abs(residual).max(initial=1e-300)))
    level = _FALSE_PICK / (4 * len(features) * residual.shape[1])
    spread = np.sqrt(features.sums_of_squares(values**2).clip(1e-12))
    excess = (abs(features.sums(values)) / spread).max(axis=1) / -ndtri(level)
    probes = np.zeros((len(values), _PROBES))
    probes[seen] = sums.span.signs(seen, _PROBES)
    # One spread serves all the targets: that of the largest residual at each node.
    probes *= abs(values).max(axis=1, keepdims=True)
    spread = np.sqrt(np.mean(features.sums(back @ probes) ** 2, axis=1).clip(1e-12))
    around = abs(features.sums(back @ values)).max(axis=1) / spread / -stdtrit(_PROBES, level)
    excess = np.maximum(excess, around).round(9)  # so that copies of a column tie
    excess[picked] = 0.0
    return np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
