"""The engine for readings at any places and times: each point is kriged from a few near it.

The covariance is a sum of Matérn terms in space and time. A term's range over its memory is
the speed at which time counts as distance.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from graphfh.base.stored import Stored

# Whether each term of a tuned covariance has the smoothness 3/2, or 1/2.
SMOOTH = (False, False, True)


@dataclass(frozen=True, eq=False)
class Covariance(Stored):
    terms: np.ndarray  # a column for each: its variance, range, memory and last axis's stretch
    noise: float
    smooth: tuple[bool, ...] = SMOOTH

    @property
    def total(self) -> float:
        return float(self.terms[0].sum())


class Kriged(NamedTuple):
    weights: np.ndarray  # on each point's neighbours
    mean: np.ndarray
    variance: np.ndarray  # of a new reading
    local: np.ndarray  # how much more than expected the neighbours vary


class Stencils:
    """Points, each with its neighbours. Arrays are (points, neighbours), and offsets from them."""

    def __init__(self, x: np.ndarray, t: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        self.y, self.weights, self.size = y, weights, y.shape[1] + 1
        self.a, self.b = a, b = np.triu_indices(self.size, 1)
        self.pair = np.full((self.size, self.size), len(a))
        self.pair[a, b] = self.pair[b, a] = np.arange(len(a))
        x, t = np.pad(x, [(0, 0), (1, 0), (0, 0)]), np.pad(t, [(0, 0), (1, 0)])
        gram, last = x[..., :-1] @ x[..., :-1].transpose(0, 2, 1), x[..., -1]
        own = gram.diagonal(0, 1, 2)
        across = (own[:, a] + own[:, b] - 2 * gram[:, a, b]).clip(0)
        self.squares = np.array([across, (last[:, a] - last[:, b]) ** 2, (t[:, a] - t[:, b]) ** 2])

    def _kriged(self, prior: Covariance) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Any]]:
        """K⁻¹k, K⁻¹y and the variance; and for each term, what its derivatives need."""
        pairs, parts = np.zeros((len(self.y), len(self.a) + 1)), []
        for (variance, length, memory, stretch), smooth in zip(
            prior.terms.T, prior.smooth, strict=True
        ):
            factors = np.array([1 / length, stretch / length, 1 / memory]) ** 2
            distance = np.sqrt(np.tensordot(factors, self.squares, 1) + 1e-200)
            fall = variance * np.exp(-np.minimum(distance, 100))
            pairs[:, :-1] += (value := fall * (1 + distance) if smooth else fall)
            parts.append((variance, smooth, factors, value, fall, distance))
        pairs[:, -1] = prior.total
        K, k = pairs.take(self.pair[1:, 1:], axis=1), pairs[:, : self.size - 1]
        np.einsum("nii->ni", K)[:] += prior.noise / self.weights + 1e-10 * prior.total
        w, alpha = np.moveaxis(np.linalg.solve(K, np.stack([k, self.y], axis=2)), 2, 0)
        return w, alpha, np.maximum(prior.total - np.vecdot(w, k), 0) + prior.noise, parts

    def predict(self, prior: Covariance) -> Kriged:
        w, alpha, variance, _ = self._kriged(prior)
        local = (np.vecdot(alpha, self.y) + 1) / self.size
        return Kriged(w, np.vecdot(w, self.y), variance, local)

    def loss(self, prior: Covariance, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Minus twice the log score, and then its gradient in the logarithms of the terms and the
        noise."""
        w, alpha, variance, parts = self._kriged(prior)
        variance += prior.noise * (1 / weights - 1)
        error = y - np.vecdot(w, self.y)
        # With u = (1, −w): the variance is uᵀKu, and the error changes by −uᵀ·dK·α.
        u, alpha = np.column_stack([np.ones(len(y)), -w]), np.pad(alpha, [(0, 0), (1, 0)])
        pull = (1 - error**2 / variance)[:, None] * u - 2 * error[:, None] * alpha
        pull /= variance[:, None]
        on_pairs, on_own = u[:, self.a] * pull[:, self.b] + u[:, self.b] * pull[:, self.a], u * pull
        slopes = []
        for size, smooth, factors, value, fall, distance in parts:
            steep = on_pairs * (fall if smooth else fall / distance)
            across, last, time = factors * (self.squares.reshape(3, -1) @ steep.ravel())
            on_size = np.vdot(on_pairs, value) + size * on_own.sum()
            slopes.append([on_size, across + last, time, -last])
        noise = prior.noise * np.sum(on_own / np.column_stack([weights, self.weights]))
        loss = np.sum(np.log(variance) + error**2 / variance)
        return np.r_[loss, np.transpose(slopes).ravel(), noise]
