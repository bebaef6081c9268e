"""A kernel's shape, length, metric and noise by evidence, in the space of a few hundred labels.

There the covariance V = k + noise/w is small enough to invert, so all the traces are exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, expm, orth
from scipy.linalg.lapack import dpotri
from scipy.spatial.distance import pdist, squareform

from graphfh.base.hashing import hash_rows
from graphfh.filters import Matern
from graphfh.model import (
    MOST_TURN,
    USUAL_TURN,
    Kernel,
    Levels,
    Model,
    Parameter,
    Sums,
    Term,
    two_digits,
)
from graphfh.selection.ascent import ascend
from graphfh.spaces import KERNELS, Axes, Stretch

_LABELS = 400
# Beyond those that the linear terms take, so many labels are the fewest that tell a length.
_FEWEST_LABELS = 5
# In log evidence. Shapes and metrics are compared by it, so it must be well under their charges.
_TOLERANCE = 0.2
# Of the noise over the kernel's variance. The least keeps a smooth kernel's matrix definite.
_NOISES = 1e-9, 1e3
# A column can be made to count so many times more, or less, than its spread would have it.
_MOST_SCALE = 100.0
# In log evidence. A Gaussian kernel loses much where it is wrong, so it needs strong support.
_CHARGES = {"matern": 0.0, "rough": 1.0, "gaussian": 5.0}


class Found(NamedTuple):
    """A kernel's settings, and their log evidence less the charges for them."""

    shape: str
    form: str | None  # of the metric, as `Axes.forms` names it
    theta: np.ndarray  # the logarithms of the length, the noise and the sites' levels; the metric's
    evidence: float


@dataclass(frozen=True, eq=False)
class Labels:
    """The sites of the lowest hashes, which stay the same when more labels are added."""

    axes: Axes
    points: np.ndarray
    fixed: np.ndarray  # the level and the linear terms, orthonormal
    y: np.ndarray
    noises: np.ndarray  # in units of a usual site's
    usual_load: float
    within: float  # the squares within the sites, in the unit of `noises`
    revisits: float

    @classmethod
    def of(cls, sums: Sums, has_levels: bool) -> Self | None:
        """None if they are too few, or leave nothing to explain."""
        axes = sums.span.space.axes
        keys = hash_rows(sums.span.space.rule(0).points[sums.seen], 0)
        some = np.sort(np.argsort(keys)[:_LABELS])
        fixed, y = np.split(sums.means[some], [sums.first], axis=1)
        fixed = orth(fixed / np.linalg.norm(fixed, axis=0).clip(1e-300), 1e-9)
        left = y - fixed @ (fixed.T @ y)
        if len(some) < fixed.shape[1] + _FEWEST_LABELS or abs(left).max() <= 1e-9 * abs(y).max():
            return None
        usual, share = float(np.median(sums.load)), has_levels * len(some) / len(sums.seen)
        own, targets = slice(sums.first), slice(sums.first, None)
        slopes = np.linalg.lstsq(sums.within[own, own], sums.within[own, targets])[0]
        within = np.trace(sums.within[targets, targets] - sums.within[targets, own] @ slopes)
        points, noises = axes.points[sums.seen[some]], usual / sums.load[some]
        return cls(
            axes, points, fixed, left, noises, usual, share * within / usual, share * sums.revisits
        )

    def best(self) -> Found:
        """The likeliest metric under the first shape, and then the likeliest shape in it."""
        # Strands show how smooth a field is along them only, and a smooth kernel swings between.
        shape, *shapes = ["rough"] if self.axes.on_strands else _CHARGES
        first = max(
            (self._tuned(shape, form) for form in self._forms()), key=lambda each: each.evidence
        )
        others = [self._tuned(shape, first.form, first.theta) for shape in shapes]
        return max([first, *others], key=lambda each: each.evidence)

    def _forms(self) -> list[str | None]:
        """A stretch's prior shrinks it toward none. Two like columns need no scales beside it."""
        forms, spread = self.axes.forms, self.points.std(axis=0)
        if "stretch" not in forms:
            return [None, *forms]
        return [*forms] if spread.max() > np.exp(MOST_TURN) * spread.min() else ["stretch"]

    def _parameters(self, form: str | None) -> list[Parameter]:
        metric = []
        if form == "stretch":
            turn = Parameter(form, 0.0, -MOST_TURN, MOST_TURN, 0.3, USUAL_TURN)
            metric = [turn] * len(self.axes.forms[form])
        elif form == "scales":
            spread, room = self.points.std(axis=0), np.log(_MOST_SCALE)
            starts = np.log(spread.max() / np.where(spread > 0, spread, spread.max()))
            metric = [Parameter(form, x, x - room, x + room, 1.0, 1.0) for x in starts]
        points = self.points @ self._map(form, np.array([each.value for each in metric]))
        width = np.log(np.median(pdist(points)))
        length = Parameter("length", width - 1, width - 7, width + 4, 0.7, 3.0)
        low, high = np.log(_NOISES)
        noise = Parameter("noise", np.log(0.1), low, high, 3.0, 10.0)
        return [length, noise, replace(noise, name="sites"), *metric]

    def _map(self, form: str | None, theta: np.ndarray) -> np.ndarray:
        if form is None:
            return np.eye(self.points.shape[1])
        return expm(np.tensordot(theta, self.axes.forms[form], 1))

    def _tuned(self, shape: str, form: str | None, start: np.ndarray | None = None) -> Found:
        parameters, last = self._parameters(form), [-np.inf]

        def slopes(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            last[0], *found = self._evidence(shape, form, theta)
            return found[0], found[1]

        theta = ascend(parameters, slopes, _TOLERANCE, start)
        charge = _CHARGES[shape] + len(theta[3:])  # Akaike's
        return Found(shape, form, theta, last[0] - charge)

    def _evidence(
        self, shape: str, form: str | None, theta: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The restricted log likelihood, its gradient and its average information."""
        noise, of_sites = np.exp(theta[1]), np.exp(theta[2]) * bool(self.revisits)
        points = self.points @ self._map(form, theta[3:]) / np.exp(theta[0])
        points -= points.mean(axis=0)
        squares = pdist(points, "sqeuclidean")
        V = 1 + squareform(KERNELS[shape].less_one(squares))
        V[np.diag_indices(len(V))] += noise * self.noises + of_sites
        root = cho_factor(V, lower=True, check_finite=False)
        P = np.tril(dpotri(root[0], lower=True)[0])
        P += np.tril(P, -1).T
        fixed = cho_solve(root, self.fixed)
        known = self.fixed.T @ fixed
        P -= fixed @ np.linalg.solve(known, fixed.T)

        dual, targets = P @ self.y, self.y.shape[1]
        scatter = self.within / noise
        misfit = abs(np.vdot(dual, self.y)) + scatter
        freedom = targets * (len(V) - len(known) + self.revisits)
        logs = 2 * np.log(root[0].diagonal()).sum() + np.linalg.slogdet(known)[1]
        value = -(targets * (logs + self.revisits * theta[1]) + freedom * np.log(misfit)) / 2

        # For each parameter, ∂V·dual and tr(P∂V). Those of the metric change the squares by 2ΔᵀBΔ.
        slope = squareform(KERNELS[shape].slope(squares))
        turns = [-np.eye(points.shape[1]), *(self.axes.forms[form] if form else ())]
        length, *metric = (slope * _quadratic(points, 2 * B) for B in turns)
        diagonals = noise * self.noises, np.full(len(V), of_sites)
        changes = np.array(
            [length @ dual, *(d[:, None] * dual for d in diagonals), *(m @ dual for m in metric)]
        )
        traces = [
            np.vdot(P, length),
            *(P.diagonal() @ d for d in diagonals),
            *(np.vdot(P, m) for m in metric),
        ]
        of_noise = np.eye(len(theta))[1]
        pulls = np.einsum("int,nt->i", changes, dual) + scatter * of_noise
        information = np.einsum("int,jnt->ij", changes, P @ changes) + np.diag(scatter * of_noise)
        information -= np.outer(pulls, pulls) / misfit
        gradient = freedom / misfit * pulls - targets * (traces + self.revisits * of_noise)
        return float(value), gradient / 2, freedom / misfit * information / 2

    def stretch(self, found: Found) -> Stretch | None:
        """The metric that was found, as settings will write it."""
        stretch = found.form and self.axes.stretch(found.form, found.theta[3:]).rounded()
        return stretch if stretch and (stretch.ratio > 1 or stretch.scales) else None

    def model(self, found: Found, terms: tuple[Term, ...], sums: Sums) -> Model:
        """A model of all the rows, with the kernel that was found beside some terms."""
        space, stretch = sums.span.space, self.stretch(found)
        length, noise, of_sites = np.exp(found.theta[:3])
        length /= np.exp(found.theta[3:].max()) if found.form == "scales" else 1.0
        width = round(Kernel.width_of(length / space.usual_distance(stretch)), 1)
        kernel = Kernel(
            Matern(1), free=frozenset(["alpha"]), width=width, shape=found.shape, stretch=stretch
        )
        kernel = kernel.centred_on(sums.seen, space).with_noise(noise * self.usual_load, space)
        sites = Levels("sites", two_digits(noise * self.usual_load / of_sites))
        return Model(kernel, (*terms, *[sites] * bool(self.revisits)))


def _quadratic(points: np.ndarray, B: np.ndarray) -> np.ndarray:
    """(x − y)ᵀB(x − y) for every pair of the points."""
    inner = points @ B @ points.T
    return inner.diagonal()[:, None] + inner.diagonal() - 2 * inner
