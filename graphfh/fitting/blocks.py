"""Validation by blocks, whose held-out labels lie as far from the rest as the blanks do."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from graphfh.fitting.gaps import Gaps
from graphfh.fitting.least_squares import LeastSquares
from graphfh.fitting.rows import ALL
from graphfh.linalg import AutomaticSolver
from graphfh.priors import Prior

# Off the sites, a row lends a little weight to a dozen of them. Less than this share of the usual
# load is no label.
_LEAST_LOAD = 0.3
# The sets of blocks times the sites, for ranking candidates; calibration has twice as many.
_SITE_SOLVES = 50_000
# Blocks reach at least so many times as far as leave-one-out does, for points that are yet unknown.
_LEAST_REACH = 16
# An error at one size of gap rests on at least so many held-out labels.
_FEWEST_HELD = 30


class Blocks:
    """The rows of each site count as one label there, so any sites can be held out."""

    def __init__(self, fits: LeastSquares, solver: AutomaticSolver) -> None:
        self.moments, self._solver = fits.moments, solver
        sums = self.moments._sums.sum(axis=0)
        load = np.sort(sums[:, 0].clip(0))
        usual = load[np.searchsorted(np.cumsum(load), load.sum() / 2)]
        labelled = np.flatnonzero(sums[:, 0] > (0 if fits.on_sites else _LEAST_LOAD * usual))
        self.gaps = Gaps.of(self.moments.basis.outer_span.links, labelled)
        self.load, self.means = sums[labelled, 0], sums[labelled] / sums[labelled, :1]
        between = (self.means.T * self.load) @ self.means
        self._within = self.moments._mean_products(ALL) - between / self.load.sum()
        self.count = int(np.clip(_SITE_SOLVES // len(sums), 3, 10))
        self._fold = cache(self._held_out)

    def _held_out(self, number: int) -> tuple[LeastSquares, np.ndarray, np.ndarray]:
        """The moments of the labels that one set of blocks keeps; the others, and their gaps."""
        gaps, size = self.gaps, len(self.gaps.gap)
        reach = np.quantile(gaps.blanks, 0.99) if len(gaps.blanks) else 0.0
        reach = reach if gaps.exceed_left_out else max(reach, _LEAST_REACH * gaps.usual)
        gap = gaps.blocks(self.moments._seed + number, reach)
        load, sums = self.load * (gap == 0), np.zeros((size, self.means.shape[1]))
        sums[gaps.labelled] = load[:, None] * self.means
        products = (self.means.T * load) @ self.means + self._within * load.sum()
        gram = sparse.diags_array(sums[:, 0], format="csr")
        # The held-out fold has its weight alone, which keeps α's meaning.
        none = np.diag(np.eye(len(products))[0]) * (self.load.sum() - load.sum())
        kept = replace(self.moments, _sums=sums[None], _grams=[gram])
        kept = replace(kept, _products=np.array([products, none]))
        held = np.flatnonzero((gap > 0) & (gap < np.inf))
        return LeastSquares(kept, self._solver), held, gap[held]

    def missed(self, prior: Prior, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the labels that so many sets of blocks hold out: place, gap, and squared errors."""
        found = []
        for fits, held, gap in map(self._fold, range(count)):
            solution = fits.solve(prior, (0,))
            fitted = solution.span.at_sites(self.gaps.labelled[held]) @ solution.coef
            contrast = solution.contrast
            within = np.einsum("ct,ct->t", contrast, self._within @ contrast).clip(0)
            found.append((held, gap, (self.means[held] @ contrast - fitted) ** 2 + within))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def by_gap(self, prior: Prior, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For gaps in steps of √2: the mean gap, the mean squared errors, and their weight."""
        held, gap, squares = self.missed(prior, count)
        order = np.argsort(gap, kind="stable")
        steps = np.floor(2 * np.log2(gap[order] / self.gaps.usual) + 0.25)
        starts = [0]
        for start in np.flatnonzero(np.diff(steps)) + 1:
            if min(start - starts[-1], len(gap) - start) >= _FEWEST_HELD:
                starts.append(start)
        weight = self.weights[held[order]]
        total = np.add.reduceat(weight, starts)
        mean_gap = np.add.reduceat(weight * gap[order], starts) / total
        mse = np.add.reduceat(weight[:, None] * squares[order], starts) / total[:, None]
        return mean_gap, mse, total

    @cached_property
    def weights(self) -> np.ndarray:
        return capped(self.load)

    def error_at_blanks(self, prior: Prior) -> np.ndarray:
        knots, mse, _ = self.by_gap(prior, self.count)
        return np.array([np.interp(self.gaps.blanks, knots, each).mean() for each in mse.T])

    def curve(self, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        """The error against the gap, made to rise."""
        knots, mse, total = self.by_gap(prior, 2 * self.count)
        return knots, np.column_stack([isotonic_regression(e, weights=total).x for e in mse.T])


def capped(weights: np.ndarray) -> np.ndarray:
    return np.minimum(weights, 20 * np.median(weights))
