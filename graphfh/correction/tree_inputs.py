"""What the correction's trees know of a node, with no trace of the label that tests them.

Leaving out a node's own label is not enough. Among the leaves of one hub, the mean of the others
falls as a leaf's own label rises, and trees learn to read the label back from it. So a fold that
tests the trees is left out of the inputs of the cells that train them, too.
"""

import numpy as np

from graphfh.correction.cells import Cells
from graphfh.correction.trees import rounded
from graphfh.model import FOLDS
from graphfh.spaces import Network

# The labels are averaged over walks of so many steps.
_HOPS = (1, 2, 4)
# The leading components of many features; a few are taken as they are.
_MOST_FEATURES = 16
# Keeps a mean of no labels at 0. It lies far above the rounding of the sums that are subtracted.
_NO_WEIGHT = 1e-7


class TreeInputs:
    """`sources` names the source of each column."""

    def __init__(
        self, network: Network, cells: Cells, linear: np.ndarray, sample: np.ndarray, rows: int
    ) -> None:
        """`linear` is the fit's linear terms at the cells, and only the `sample` may train."""
        self.cells, nodes = cells, len(network.degree)
        fixed = {"structure": network.structure, "features": _features(network)}
        self.fixed = rounded(np.hstack([_standard(part) for part in fixed.values()]))
        # A mean of covariates says little of a function of them, so they need a row to a cell.
        covariates = cells.covariates[:, : None if rows == len(cells) else 0]
        self.spread = np.sqrt(cells.load @ covariates**2)
        self.covariates = rounded(covariates / self.spread)
        labels = _labels(network, cells, linear)
        sizes = {name: part.shape[1] for name, part in fixed.items()}
        sizes |= {"labels": 1 + len(_HOPS) * labels.shape[1], "covariates": covariates.shape[1]}
        self.sources = np.repeat(list(sizes), list(sizes.values()))

        # Halves of folds lose fewer labels, but a group must leave whole.
        halves = 1 if cells.is_grouped else 2
        part = cells.fold * halves + (cells.hashes % np.uint64(halves)).astype(int)
        weighted = (
            np.column_stack([np.ones(len(cells)), labels]) * cells.votes[:, None] * len(cells)
        )
        shape, self._share = (len(_HOPS), weighted.shape[1]), 1 / (FOLDS * halves)
        self._total, self._own = np.zeros((nodes, *shape)), np.zeros((len(cells), *shape))
        self._by_fold = np.zeros((FOLDS, len(sample), *shape))
        for number in np.unique(part).tolist():
            inside, sums = part == number, np.zeros((nodes, shape[1]))
            sums[cells.site[inside]] = weighted[inside]
            walked = np.stack([sums := network.walk @ sums for _ in range(max(_HOPS))], axis=1)
            walked = walked[:, np.subtract(_HOPS, 1)]
            self._total += walked
            self._own[inside] = walked[cells.site[inside]]
            self._by_fold[number // halves] += walked[cells.site[sample]]
        self.sample = sample

    def of_nodes(self) -> np.ndarray:
        """From all the labels, and without the covariates."""
        return np.hstack([self.fixed, _means(self._total, 1.0)])

    def held_out(self, rows: np.ndarray) -> np.ndarray:
        return self._of_cells(rows, 0.0, 1 - self._share)

    def training(self, places: np.ndarray, fold: int) -> np.ndarray:
        """At some places in the sample, for the trees that a fold tests."""
        kept = 1 - self._share - 1 / FOLDS
        return self._of_cells(self.sample[places], self._by_fold[fold, places], kept)

    def _of_cells(self, rows: np.ndarray, hidden: np.ndarray | float, kept: float) -> np.ndarray:
        sites = self.cells.site[rows]
        labels = _means(self._total[sites] - self._own[rows] - hidden, kept)
        return np.hstack([self.fixed[sites], labels, self.covariates[rows]])


def _means(sums: np.ndarray, kept: float) -> np.ndarray:
    """The share of labelled neighbours, and the mean labels at each number of hops."""
    means = sums[..., 1:] / (sums[..., :1] + _NO_WEIGHT)
    return rounded(np.hstack([sums[:, 0, :1] / kept, means.reshape(len(sums), -1)]))


def _labels(network: Network, cells: Cells, linear: np.ndarray) -> np.ndarray:
    """For numbers also what is left of each, beside its linear terms and its node's degree."""
    labels = cells.y
    if labels.shape[1] == 1:
        degree, around = network.structure[cells.site, :2].T
        root = np.sqrt(cells.votes)[:, None]
        terms = np.column_stack([np.ones(len(cells)), degree, degree**2, around])
        left = cells.y - linear
        left -= terms @ np.linalg.lstsq(root * terms, root * left, rcond=1e-8)[0]
        labels = np.hstack([labels, left])
    return labels / np.sqrt(cells.votes @ np.square(cells.y).mean(axis=1))


def _features(network: Network) -> np.ndarray:
    if (features := network.features) is None:
        return np.empty((len(network.degree), 0))
    if len(features) <= _MOST_FEATURES:
        return np.hstack(network.filtered(features.columns(np.arange(len(features)))))
    return np.hstack(network.filtered(network.components[:, :_MOST_FEATURES]))


def _standard(columns: np.ndarray) -> np.ndarray:
    """A column that varies by rounding alone becomes 0."""
    return (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-9)
