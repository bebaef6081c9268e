"""The linear terms of a fit with a time, from their products under the covariance of the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from graphfh.model import Linear, Readings, TimeColumns
from graphfh.selection.shrinkage import shrinkage

# A free slope may explain so many times the labels' spread. That only keeps its error finite.
_WEAK = 1e3
# A trend is carried on if it passes so many standard errors. A slow field often passes two.
_SURE = 3.0


class Slopes(NamedTuple):
    values: np.ndarray
    root: np.ndarray  # of their covariance

    @property
    def has_trend(self) -> bool:
        return bool(self.root[-1].any())

    def as_unsure_as(self, other: "Slopes") -> "Slopes":
        """With the other's error of the trend, if that is larger."""
        ratio = float(np.linalg.norm(other.root[-1]) / (np.linalg.norm(self.root[-1]) + 1e-300))
        return Slopes(self.values, np.vstack([self.root[:-1], max(ratio, 1) * self.root[-1]]))


@dataclass(frozen=True, eq=False)
class Design:
    """The linear columns: the covariates, those of some terms, the features, and last the time."""

    n_covariates: int
    terms: tuple[Linear, ...]  # the user's, and the bends
    own: TimeColumns
    level: float  # the labels' mean
    centre: np.ndarray
    spread: np.ndarray  # of each column, and then of the labels

    def centred(self, covariates: np.ndarray, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.hstack([covariates, self.own.design(points, times)]) - self.centre

    def at_places(self, readings: Readings) -> np.ndarray:
        """Each place's mean of the columns but the time, less their centres."""
        means = readings.by_place(readings.covariates), self.own.at_places(readings.points)
        return np.hstack(means) - self.centre[:-1]

    def slopes(self, products: np.ndarray, rows: int, trend: float | None) -> Slopes:
        """`products` are VᵀΣ⁻¹V for the columns and then the labels, with the level taken out.

        Evidence weighs each term and band of features, and decides on the `trend` if that is None.
        """
        size = len(self.centre)
        # In these coordinates the prior of every column is a multiple of the identity.
        roots = [np.linalg.inv(np.linalg.cholesky(_penalty(term))).T for term in self.terms]
        units = (self.spread[-1] + 1e-100) / (self.spread[:-1] + 1e-100)
        turn = block_diag(
            np.diag(units[: self.n_covariates]), *roots, np.eye(len(self.own.bands)), units[-1]
        )
        gram, sums = turn.T @ products[:-1, :-1] @ turn, turn.T @ products[:-1, -1:]
        groups = np.repeat(np.arange(len(self.terms)), [term.size for term in self.terms])
        groups = np.r_[groups, len(self.terms) + np.array(self.own.bands, int)]
        variance, penalised = np.full(size, _WEAK**2), np.arange(self.n_covariates, size - 1)
        variance[-1] *= trend != 0
        if len(penalised):
            variance[penalised] = 0.0
            taken = _covariance(gram, variance)
            left, rest = gram - gram @ taken @ gram, sums - gram @ taken @ sums
            total = max(products[-1, -1] - np.vdot(sums, taken @ sums), 1e-300)
            own = left[np.ix_(penalised, penalised)]
            try:
                found = shrinkage((own + own.T) / 2, rest[penalised], total, rows, groups)
                variance[penalised] = found.variance * (found.gain > 0)
            except np.linalg.LinAlgError:  # the rest leaves nothing of these columns
                pass
        covariance = _covariance(gram, variance)
        slope, doubt = (covariance @ sums)[-1, 0] ** 2, covariance[-1, -1]
        if slope > _SURE**2 * doubt:
            variance[-1] = slope - doubt
        elif trend is None:
            variance[-1] = 0.0
        covariance = _covariance(gram, variance)
        values, vectors = np.linalg.eigh(covariance)
        root = turn @ ((variance > 0)[:, None] * vectors * np.sqrt(values.clip(0)))
        return Slopes((turn @ covariance @ sums)[:, 0], root)

    def in_noise(self, products: np.ndarray, rows: float, least: float = 0.0) -> np.ndarray:
        """The products in units of the variance that the covariates leave, or of the least."""
        free = slice(self.n_covariates)
        unit = np.sqrt(products.diagonal()[free].clip(1e-300))
        sums = products[free, -1] / unit
        explained = sums @ np.linalg.pinv(products[free, free] / np.outer(unit, unit), 1e-10) @ sums
        left = max(products[-1, -1] - explained, 1e-12 * products[-1, -1], 1e-100)
        return products / max(left / max(rows - self.n_covariates, 1), least)


def _penalty(term: Linear) -> np.ndarray:
    """Its shape, which any weights that are given set. Evidence finds its strength."""
    return (
        term.precision if term.weights and all(term.weights) else np.sum(term.penalties(), axis=0)
    )


def _covariance(gram: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Under a prior of these variances, which may be 0."""
    root = np.sqrt(variance)
    matrix = root[:, None] * gram * root + np.eye(len(root))
    unit = np.sqrt(abs(matrix.diagonal()))
    return np.outer(root / unit, root / unit) * np.linalg.pinv(
        matrix / np.outer(unit, unit), hermitian=True
    )
