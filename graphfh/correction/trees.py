"""Extremely randomised trees: grown by scikit-learn, and kept as plain arrays."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from graphfh.base.machine import slices
from graphfh.base.stored import Stored

# A leaf holds 2 cells, and one more for each so many that train: that bounds the trees' size.
_CELLS_A_STEP, _TRIED_SHARE = 2500, 0.8
# Inputs are rounded to this many parts of their spread. Sums over ranks differ in their last
# digits, which would otherwise settle the ties between splits.
_PARTS = 2**12
_WALKED_ENTRIES = 2**20


def rounded(values: np.ndarray) -> np.ndarray:
    """For values of a size near 1."""
    return np.rint(np.clip(values, -_PARTS, _PARTS) * _PARTS).astype(np.float32) / _PARTS


def grow(
    inputs: np.ndarray, y: np.ndarray, weights: np.ndarray, count: int, seed: int
) -> list[Any]:
    from sklearn.ensemble import ExtraTreesRegressor

    leaf = 2 + len(y) // _CELLS_A_STEP
    forest = ExtraTreesRegressor(
        count, min_samples_leaf=leaf, max_features=_TRIED_SHARE, random_state=seed % 2**32
    )
    forest.fit(inputs, y[:, 0] if y.shape[1] == 1 else y, weights)
    return [tree.tree_ for tree in forest.estimators_]


def mean_of(trees: list[Any], inputs: np.ndarray) -> np.ndarray:
    inputs = np.ascontiguousarray(inputs, np.float32)
    return reduce(add, (tree.value[tree.apply(inputs), :, 0] for tree in trees)) / len(trees)


@dataclass(frozen=True, eq=False)
class Forest(Stored):
    """A correction that depends on the covariates, less its value at their means."""

    inputs: np.ndarray  # of each node; the covariates follow them
    spread: np.ndarray  # of the covariates
    factor: np.ndarray  # on the trees' mean, at each node
    at_means: np.ndarray
    roots: np.ndarray
    column: np.ndarray  # that a branch tests; below 0 at a leaf
    threshold: np.ndarray
    children: np.ndarray  # for values up to the threshold, and beyond
    value: np.ndarray

    def __post_init__(self) -> None:
        branches = np.flatnonzero(self.column >= 0)
        if (self.children[branches] <= branches[:, None]).any():
            raise ValueError("a tree has a cycle")

    @classmethod
    def of(cls, trees: list[Any], **others: np.ndarray) -> Self:
        """`others` are the fields before the trees' own."""
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [
            np.column_stack([tree.children_left, tree.children_right]) + root
            for tree, root in zip(trees, roots, strict=True)
        ]
        column = np.concatenate([tree.feature for tree in trees]).astype(np.int16)
        threshold = np.concatenate([tree.threshold for tree in trees])
        value = np.concatenate([tree.value[..., 0] for tree in trees])
        own = {"roots": roots, "column": column, "threshold": threshold, "value": value}
        return cls(**others, **own, children=np.vstack(children).astype(np.int32))

    def at(self, sites: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """The covariates are taken less their means."""
        values = np.empty((len(sites), self.value.shape[1]))
        for rows in slices(len(sites), _WALKED_ENTRIES // len(self.roots)):
            inputs = np.hstack([self.inputs[sites[rows]], rounded(covariates[rows] / self.spread)])
            values[rows] = self.value[self._leaves(inputs)].mean(axis=1)
        return self.factor[sites, None] * (values - self.at_means[sites])

    def _leaves(self, inputs: np.ndarray) -> np.ndarray:
        """Of shape (rows, trees)."""
        place = np.tile(self.roots, len(inputs))
        moving = np.arange(len(place))
        while len(moving := moving[self.column[place[moving]] >= 0]):
            here = place[moving]
            beyond = inputs[moving // len(self.roots), self.column[here]] > self.threshold[here]
            place[moving] = self.children[here, beyond.astype(np.intp)]
        return place.reshape(len(inputs), -1)
