"""Validation by blocks, whose held-out labels lie as far from the rest as the blanks do."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from graphfh.engines import AutomaticSolver
from graphfh.fitting.error_bars import inward
from graphfh.fitting.gaps import HELD, Gaps
from graphfh.fitting.least_squares import LeastSquares
from graphfh.fitting.rows import ALL
from graphfh.fitting.validation import capped
from graphfh.priors import Prior

# Off the sites, a row lends a little weight to a dozen of them. Less than this share of the usual
# load is no label.
_LEAST_LOAD = 0.3
# The sets of blocks times the sites. Calibration has twice as many sets, and ranking at most
# three times this cost.
_SITE_SOLVES, _FEW = 50_000, 3
# Blocks reach at least so many times as far as leave-one-out does, for points that are yet unknown.
_LEAST_REACH = 16
# An error at one size of gap rests on at least so many held-out labels.
_FEWEST_HELD = 30


class Blocks:
    """The rows of each site count as one label there, so any sites can be held out."""

    def __init__(self, fits: LeastSquares, solver: AutomaticSolver) -> None:
        self.moments, self._solver = fits.moments, solver
        sums = self.moments._sums.sum(axis=0)
        load = np.sort(sums[sums[:, 0] > 0, 0])
        load = load.clip(max=np.quantile(load, 0.9))  # a few heavy rows do not set what is usual
        usual = load[np.searchsorted(np.cumsum(load), load.sum() / 2)]
        labelled = np.flatnonzero(sums[:, 0] > (0 if fits.on_sites else _LEAST_LOAD * usual))
        self.gaps = Gaps.of(self.moments.basis.outer_span.links, labelled)
        self.load, self.means = sums[labelled, 0], sums[labelled] / sums[labelled, :1]
        between = (self.means.T * self.load) @ self.means
        self._within = self.moments._mean_products(ALL) - between / self.load.sum()
        fewest = np.clip(8 * _SITE_SOLVES // len(sums), 1, _FEW)  # a large set holds many blocks
        self.count = int(np.clip(_SITE_SOLVES // len(sums), fewest, 10))
        # The sets that rank priors are the first of those that calibrate, or fewer of their own.
        few = -(-3 * _SITE_SOLVES // len(sums))
        self._ranking = range(self.count) if few >= _FEW else range(2 * _FEW, 2 * _FEW + few)
        self._fold = cache(self._held_out)

    @property
    def holes(self) -> np.ndarray:
        """The gaps of some points in the holes between the sites, which may be asked for too."""
        bridge = self.moments.basis.outer_span.bridge
        return bridge.holes if bridge else np.empty(0)

    def _held_out(self, number: int) -> tuple[LeastSquares, np.ndarray, np.ndarray]:
        """The moments of the labels that one set of blocks keeps; the others, and their gaps."""
        gaps = self.gaps
        reach = np.quantile(gaps.blanks, 0.99) if len(gaps.blanks) else 0.0
        if number in self._ranking and self._ranking.start:
            # So few sets hold only one or two of the deepest blocks, which would rank by luck.
            reach = np.quantile(gaps.blanks, 0.75)
        elif not gaps.exceed_left_out:
            reach = max(reach, _LEAST_REACH * gaps.usual, self.holes.max(initial=0))
        # The edges of the gaps are too few places to choose a prior by, but they check its errors.
        at_blanks = gaps.exceed_left_out and self.count <= number < 2 * self.count
        gap = gaps.blocks(self.moments._seed + number, reach, at_blanks)
        held = np.flatnonzero((gap > 0) & (gap < np.inf))
        return self.without(gap > 0), held, gap[held]

    def without(self, is_held: np.ndarray) -> LeastSquares:
        """Fits, on the fold 0, of all but some of the labels."""
        gaps, size = self.gaps, len(self.gaps.gap)
        load, sums = self.load * ~is_held, np.zeros((size, self.means.shape[1]))
        sums[gaps.labelled] = load[:, None] * self.means
        products = (self.means.T * load) @ self.means + self._within * load.sum()
        gram = sparse.diags_array(sums[:, 0], format="csr")
        # The held-out fold has its weight alone, which keeps α's meaning.
        none = np.diag(np.eye(len(products))[0]) * (self.load.sum() - load.sum())
        kept = replace(self.moments, _sums=sums[None], _grams=[gram])
        kept = replace(kept, _products=np.array([products, none]))
        return LeastSquares(kept, self._solver)

    @cached_property
    def evidence(self) -> float:
        """About how many blocks are held out: the labels within a gap's width err together."""
        gaps = self.gaps
        together = max(np.quantile(gaps.blanks, 0.95) / (2 * gaps.usual), 1) ** 2
        held = len(gaps.labelled) * min(len(self._ranking) * HELD, 1)
        return max(held / together, _FEWEST_HELD)

    def missed(self, prior: Prior, sets: range) -> tuple[np.ndarray, ...]:
        """For the labels that some sets of blocks hold out: place, gap, and squared errors."""

        def of_set(number: int) -> tuple[np.ndarray, ...]:
            fits, held, gap = self._fold(number)
            solution = fits.solve(prior, (0,))
            fitted = solution.span.at_sites(self.gaps.labelled[held]) @ solution.coef
            contrast = solution.contrast
            within = np.einsum("ct,ct->t", contrast, self._within @ contrast).clip(0)
            labels = self.means @ contrast
            fitted = fitted.clip(labels.min(axis=0), labels.max(axis=0))  # as a prediction is
            return held, gap, (labels[held] - fitted) ** 2 + within

        found = self._fold(sets[0])[0].on_each(prior, of_set, sets)
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def by_gap(self, held: np.ndarray, gap: np.ndarray, squares: np.ndarray) -> list[np.ndarray]:
        """For gaps in steps of √2: the mean gap, the mean of the squares, and their weight."""
        order = np.argsort(gap, kind="stable")
        steps = np.floor(2 * np.log2(gap[order] / self.gaps.usual) + 0.25)
        starts = [0]
        for start in np.flatnonzero(np.diff(steps)).tolist():
            if min(start + 1 - starts[-1], len(gap) - start - 1) >= _FEWEST_HELD:
                starts.append(start + 1)
        weight = capped(self.load)[held[order], None]
        total, gaps, errors = (
            np.add.reduceat(weight * each, starts) for each in (1, gap[order, None], squares[order])
        )
        return [(gaps / total)[:, 0], errors / total, total[:, 0]]

    def error_at_blanks(self, prior: Prior) -> np.ndarray:
        """The squared mean of the blanks' RMSEs, as in CRPS: the few deepest blocks do not rule."""
        knots, mse, _ = self.by_gap(*self.missed(prior, self._ranking))
        rmse = [np.interp(self.gaps.blanks, knots, each).mean() for each in np.sqrt(mse).T]
        return np.square(rmse)

    def curve(self, prior: Prior, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gaps, and the errors there where the noise is at its mean. They are made to rise."""
        held, gap, squares = self.missed(prior, range(2 * self.count))
        knots, mse, total = self.by_gap(
            held, gap, squares / inward(local[held], gap, self.gaps.usual)
        )
        return knots, np.column_stack([isotonic_regression(e, weights=total).x for e in mse.T])
