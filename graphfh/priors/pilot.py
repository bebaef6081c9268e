"""A pilot fit: a Gaussian process on a few blocks of labels, by restricted maximum likelihood.

The likelihood tells a range, a noise and a direction from far fewer labels than held-out errors
do, and has gradients. It only proposes: validation still decides.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import expm, expm_frechet, orth
from scipy.optimize import minimize

from graphfh.base.indices import shuffled
from graphfh.spaces import KERNELS, Axes, Stretch

# So many labels make one block. More are cut into smaller ones, which costs far less.
_ONE_BLOCK, _BLOCK, _BLOCKS = 300, 48, 32
# Fewer labels tell neither a range nor a direction.
_FEWEST = 15
# On the deviance. A Gaussian kernel loses much where it is wrong, so it needs strong evidence.
_CHARGES = {"matern": 0.0, "rough": 2.0, "gaussian": 10.0}
# Of the noise over the field's variance. The least keeps a smooth kernel's matrix definite.
_NOISES = 1e-8, 1e2
# Neighbourhoods of a usual size still span a stretch of this ratio.
_MOST_RATIO = 8.0
# A slighter stretch gains less than another Laplacian costs.
_LEAST_RATIO = 1.25
# The prior's deviation of a stretch, as a share of the most: a ratio near 1.7 is usual.
_USUAL_STRETCH = 0.2
# A column can be made to count this much less than its spread would have it.
_MOST_SCALE = 100.0


@dataclass(frozen=True)
class Pilot:
    shape: str
    length: float  # in the stretched metric
    noise: float  # of a label of mean weight, over the field's variance
    deviance: float  # −2 log likelihood, with the charges for its shape and its stretch
    stretch: Stretch | None = None


def pilots(
    axes: Axes, sites: np.ndarray, terms: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> list[Pilot]:
    """The best fit in the space's own metric; and then any stretched one that is better.

    `terms` are the linear ones at the sites, the constant first.
    """
    if len(sites) < _FEWEST + terms.shape[1] - 1:
        return []
    if not (blocks := _Blocks.of(axes.points[sites], terms, y, weights)):
        return []
    best, spread, stretched = blocks.best_shape(), axes.points[sites].std(axis=0), []
    for form, turns in axes.forms.items():
        start, room = np.zeros(len(turns)), np.log(_MOST_RATIO) / 2
        if form == "scales":
            start = np.log(spread.max() / np.where(spread > 0, spread, spread.max()))
            room = np.log(_MOST_SCALE)
        pilot, theta = blocks.fit(best.shape, turns, start, room)
        stretched.append((pilot.deviance, form, theta))
    if not stretched or min(stretched)[0] >= best.deviance:
        return [best]
    _, form, theta = min(stretched)
    stretch = axes.stretch(form, theta)
    if max(stretch.ratio, 1 / min(stretch.scales, default=1)) < _LEAST_RATIO:
        return [best]
    blocks = replace(blocks, points=blocks.points @ axes.matrix(stretch))
    return [best, replace(blocks.best_shape(), stretch=stretch)]


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Each has a level and a variance of its own, so the field need not be alike everywhere."""

    points: np.ndarray  # (blocks, labels, columns)
    terms: np.ndarray  # (blocks, labels, terms), orthonormal
    y: np.ndarray  # (blocks, labels, targets)
    noises: np.ndarray  # (blocks, labels)

    @classmethod
    def of(
        cls, points: np.ndarray, terms: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> Self | None:
        members, least = _members(points), 1e-9 * np.ptp(y)
        terms = orth(terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300), 1e-9)
        y = y - terms @ (terms.T @ y)
        members = members[np.ptp(y[members], axis=1).max(axis=1) > least]
        # A small block may not tell the covariates apart, so all share the slopes just taken off.
        own = (
            terms[members] if members.size == len(y) <= _ONE_BLOCK else np.ones((*members.shape, 1))
        )
        if not len(members):
            return None
        near, values = points[members], y[members] - y[members].mean(axis=1, keepdims=True)
        values /= np.sqrt(np.mean(values**2, axis=(1, 2), keepdims=True))
        # The optimiser would magnify the last digits, which differ with the rows' order and ranks.
        noises = (weights.mean() / weights[members]).astype(np.float32).astype(float)
        return cls(near - near[:, :1], own.round(7), values.round(7), noises)

    def best_shape(self) -> Pilot:
        none = np.empty((0, *[self.points.shape[2]] * 2))
        fits = [self.fit(shape, none, np.empty(0), 0)[0] for shape in KERNELS]
        return min(fits, key=lambda pilot: pilot.deviance)

    def fit(
        self, shape: str, turns: np.ndarray, theta: np.ndarray, room: float
    ) -> tuple[Pilot, np.ndarray]:
        """With a stretch exp(Σθ·turns), whose θ stays within `room` of where it starts."""
        points = self.points @ expm(np.tensordot(theta, turns, 1))
        widths = np.log(np.linalg.norm(points, axis=2).mean(axis=1))
        bounds = [(widths.min() - 4, widths.max() + 2), np.log(_NOISES)]
        bounds += [(each - room, each + room) for each in theta]
        start = np.r_[widths.mean() - 1, np.log(0.1), theta]
        options = {"ftol": 1e-5, "gtol": 1e-3, "maxfun": 60}
        count = self.noises.size
        pull = np.r_[0, 0, np.ones(len(theta))] / (count * (_USUAL_STRETCH * room) ** 2 or 1)

        def shrunk(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self._deviance(x, shape, turns)
            return value + pull @ (x - start) ** 2, gradient + 2 * pull * (x - start)

        found = minimize(shrunk, start, jac=True, bounds=bounds, options=options)
        deviance = count * found.fun + 2 * len(theta) + _CHARGES[shape]
        length, noise = np.exp(found.x[:2]).tolist()
        return Pilot(shape, length, noise, deviance), found.x[2:]

    def _deviance(self, x: np.ndarray, shape: str, turns: np.ndarray) -> tuple[float, np.ndarray]:
        """For each label, with its gradient. `x` is the logs of length and noise, and θ."""
        size, exponent = self.noises.shape[1], np.tensordot(x[2:], turns, 1)
        metric = expm(2 * exponent) * np.exp(-2 * x[0])
        inner = self.points @ metric @ self.points.mT
        lengths = np.einsum("bii->bi", inner)
        squares = np.maximum(lengths[:, None] + lengths[..., None] - 2 * inner, 0)
        K, noise = 1 + KERNELS[shape].less_one(squares), np.exp(x[1]) * self.noises
        K[:, np.arange(size), np.arange(size)] += noise
        inverse = np.linalg.inv(K)
        linear, free = inverse @ self.terms, size - self.terms.shape[2]
        inverse -= linear @ np.linalg.solve(known := self.terms.mT @ linear, linear.mT)
        dual = inverse @ self.y
        misfit = np.sum(dual * self.y, axis=(1, 2), keepdims=True)
        value = np.sum(np.linalg.slogdet(K)[1] + np.linalg.slogdet(known)[1])
        value += free * np.log(abs(misfit)).sum()
        by_entry = inverse - free / misfit * (dual @ dual.mT)
        by_square = by_entry * KERNELS[shape].slope(squares)
        by_square[:, np.arange(size), np.arange(size)] = 0.0
        pull = by_square.sum(axis=2)[..., None] * self.points - by_square @ self.points
        by_metric = 2 * np.einsum("bic,bid->cd", self.points, pull)
        by_exponent = 2 * np.exp(-2 * x[0]) * expm_frechet(2 * exponent, by_metric)[1]
        by_noise = np.einsum("bii,bi", by_entry, noise)
        gradient = np.r_[
            -2 * np.vdot(by_metric, metric), by_noise, np.tensordot(turns, by_exponent)
        ]
        return value / self.noises.size, gradient / self.noises.size


def _members(points: np.ndarray) -> np.ndarray:
    """Blocks of neighbouring labels: among all, and among ever fewer, to see long ranges."""
    count = len(points)
    if count <= _ONE_BLOCK:
        return np.arange(count)[None]
    order = shuffled(points)
    sizes = count // 4 ** np.arange(int(np.log(count / _BLOCK) / np.log(4)) + 1)
    members = []
    for size in sizes:
        some, is_free = order[:size], np.ones(size, dtype=bool)
        for _ in range(min(-(-_BLOCKS // len(sizes)), int(size) // _BLOCK)):
            apart = np.linalg.norm(points[some] - points[some[is_free.argmax()]], axis=1)
            block = np.argsort(np.where(is_free, apart, np.inf), kind="stable")[:_BLOCK]
            members.append(some[block])
            is_free[block] = False
    return np.array(members)
