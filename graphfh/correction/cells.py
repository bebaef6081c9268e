"""What a fit misses when labels are held out, and how a second model of that is added to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.model import FOLDS, FoldSums
from graphfh.posterior import Posterior
from graphfh.selection import capped

# A second model counts if its held-out values go with the residuals by so many standard errors.
CLEAR = 2.5


@dataclass(frozen=True)
class Cells:
    """The rows of one node in one fold, as their means. Without groups a node has one cell."""

    site: np.ndarray
    fold: np.ndarray
    load: np.ndarray  # the weights, which sum to 1
    covariates: np.ndarray  # less their means
    y: np.ndarray  # less its mean
    residual: np.ndarray  # of the prediction made without the cell
    within: np.ndarray  # the rows' mean square about their cells
    hashes: np.ndarray
    is_grouped: bool

    @classmethod
    def of(cls, data: FoldSums, fit: Posterior) -> Self:
        """From the sums of the fit's own targets."""
        (target,), first = fit.targets, data.whole.first
        assert target.held_out is not None and target.held_slopes is not None
        by_fold = np.array([sums.cross for sums in data.folds])
        fold, site = np.nonzero(by_fold[..., 0] > 0)
        sums = by_fold[fold, site]
        load, means = sums[:, 0], sums / sums[:, :1]
        covariates, y, held = means[:, 1:first], means[:, first:], fold % len(target.held_out)
        linear = np.einsum("nc,nct->nt", covariates, target.held_slopes[held])
        contrast = np.vstack([np.zeros((1, y.shape[1])), -fit.slopes, np.eye(y.shape[1])])
        inside = data.whole.products - means.T @ sums
        within = np.einsum("ct,ct->t", contrast, inside @ contrast).clip(0)
        residual = y - linear - target.held_out[held, site]
        hashes = hash_rows(np.column_stack([site, fold]) + 0.0, data.seed + 3)
        return cls(site, fold, load, covariates, y, residual, within, hashes, data.is_grouped)

    def __len__(self) -> int:
        return len(self.site)

    @cached_property
    def votes(self) -> np.ndarray:
        return capped(self.load)

    def sample(self, size: int) -> np.ndarray:
        """The cells with the lowest hashes."""
        return np.argsort(self.hashes, kind="stable")[:size]

    def agreement(self, held: np.ndarray, rows: np.ndarray | slice) -> tuple[float, float]:
        """Σw·r·h for held-out values h at some cells, and its ratio to its standard error."""
        products = self.votes[rows] * np.vecdot(self.residual[rows], held)
        return products.sum(), products.sum() / max(np.linalg.norm(products), 1e-300)

    def square(self, values: np.ndarray, rows: np.ndarray | slice) -> float:
        return self.votes[rows] @ np.square(values).sum(axis=1)


def leverage(fit: Posterior, cells: Cells) -> np.ndarray:
    """At each node, the share of the fit that its own rows make."""
    variance = fit.targets[0].variance
    assert variance is not None
    return (np.bincount(cells.site, cells.load, len(variance)) * variance[:, 0]).clip(0, 1)


def added(fit: Posterior, cells: Cells, values: np.ndarray, held: np.ndarray) -> Posterior:
    """With a model of the residuals: its `values` on the nodes, and its `held`-out ones at cells.

    A labelled node has already moved toward its own rows, and gets only the rest.
    """
    fit = replace(fit, basis=fit.basis.outer_span, coef=fit.basis.to_outer(fit.coef))
    (target,) = fit.targets
    assert target.held_out is not None and target.mse is not None
    values = values * (1 - leverage(fit, cells))[:, None]
    held_out = target.held_out.copy()
    held_out[cells.fold % len(held_out), cells.site] += held
    before, after = (
        cells.votes @ r**2 + cells.within for r in (cells.residual, cells.residual - held)
    )

    def less(mse: Any) -> np.ndarray:
        """In a gap it gains no more than next to the labels, in neither amount nor share."""
        return np.maximum(mse - (before - after), mse * after / np.maximum(before, 1e-300))

    if bars := target.bars:
        target = replace(target, bars=replace(bars, mse=less(bars.mse)))
    near = None if target.near_mse is None else less(target.near_mse)
    target = replace(target, held_out=held_out, mse=less(target.mse), near_mse=near)
    return replace(fit, coef=fit.coef + values, targets=[target])


def in_folds(cells: Cells) -> np.ndarray:
    """Of shape (cells, folds): whether each fold holds the cell."""
    return cells.fold[:, None] == np.arange(FOLDS)
