"""Targets whose smoothness is known, and the paper's ways of sampling them.

Each sampling scheme returns `(X, weights, shards)`, for the arguments `X`, `sample_weight` and
`shards` of a quadrature fit. Their shapes are (rows, columns), (rows,) and (rows,). Every shard is
a whole rule, with weights that sum to 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.inputs import as_coordinates
from graphfh.quadrature import Rule, solve
from graphfh.spaces import PERIOD, Space, Sphere, Torus, around_zero, check_count

__all__ = ["SobolevTarget", "random_rules", "rotated_rules", "shifted_grids", "wendland_wu"]

_Sample = tuple[np.ndarray, np.ndarray, np.ndarray]


def wendland_wu(X: Any) -> np.ndarray:
    """The paper's target on the torus: (1 − ρ)₊⁸ (32ρ³ + 25ρ² + 8ρ + 1), which is C⁶.

    ρ is the periodic distance to the origin, for angles `X` of shape (rows, dim).

    Examples
    --------
    >>> wendland_wu([[0, 0], [0, 2 * np.pi - 0.5], [1, 1]]).round(4)
    array([1.    , 0.0596, 0.    ])
    """
    rho = np.linalg.norm(around_zero(as_coordinates(X)), axis=1)
    return np.maximum(1 - rho, 0) ** 8 * (32 * rho**3 + 25 * rho**2 + 8 * rho + 1)


class SobolevTarget:
    """A function of mean 0 and variance 1 whose best fit of degree n has an error of order n⁻ʳ.

    Mode j has the coefficient ±j^(−r/d − 1/2), with a random sign. So the whole series lies in
    every Sobolev space below r, and in none above.

    Parameters
    ----------
    space : Space
    smoothness : float
        r.
    n_modes : int
        Where the series is cut. Keep it well above the modes of any fit.
    random_state : int or Generator

    Attributes
    ----------
    basis : Basis
    coef : array of shape (modes,)
        A fit's L² error is the distance between its coefficients and these.

    Examples
    --------
    >>> target = SobolevTarget(Sphere(), smoothness=2, n_modes=100)
    >>> rule = Sphere().rule(18)
    >>> print(rule.integrate(target(rule.points) ** 2).round(6))
    1.0
    """

    def __init__(
        self, space: Space, smoothness: float, *, n_modes: int = 10_000, random_state: Any = 0
    ) -> None:
        if not 0 < smoothness < np.inf:
            raise InputError(f"smoothness must be above 0, not {smoothness!r}")
        self.basis = space.basis(n_modes=check_count("n_modes", n_modes, least=2))
        j = np.arange(1.0, len(self.basis))
        signs = np.random.default_rng(random_state).choice([-1, 1], len(j))
        coef = signs * j ** (-smoothness / space.dim - 0.5)
        self.coef = np.r_[0, coef / np.linalg.norm(coef)]

    def __call__(self, X: Any) -> np.ndarray:
        """The values at `X`, of shape (rows,)."""
        return self.basis.synthesize_at(self.basis.space.locate(X), self.coef[:, None])[:, 0]


def shifted_grids(torus: Torus, degree: float, n_shards: int = 1) -> _Sample:
    """Interleaved copies of `torus.rule(degree)`. A fit of degree n wants the degree 3n − 1.

    The shifts divide a cell evenly: four grids on the two-torus are shifted by 0 or half a cell
    along each axis, as in the paper.

    Examples
    --------
    >>> X, weights, shards = shifted_grids(Torus(1), degree=1, n_shards=2)
    >>> X[:, 0] / np.pi, weights, shards
    (array([0. , 1. , 0.5, 1.5]), array([0.5, 0.5, 0.5, 0.5]), array([0, 0, 1, 1]))
    """
    rule = torus.rule(degree)
    parts = int(np.ceil(round(check_count("n_shards", n_shards, least=1) ** (1 / torus.dim), 9)))
    steps = np.column_stack(np.unravel_index(np.arange(n_shards), (parts,) * torus.dim))
    shifts = PERIOD * steps / (parts * (int(degree) + 1))
    return _stacked([Rule(rule.points + shift, rule.weights) for shift in shifts])


def rotated_rules(rule: Rule, n_shards: int = 1, random_state: Any = None) -> _Sample:
    """Randomly turned copies of a rule on the sphere, such as a Gauss rule or a design.

    Examples
    --------
    >>> X, weights, shards = rotated_rules(Sphere().rule(5), n_shards=3, random_state=0)
    >>> X.shape, np.bincount(shards, weights).round(6)
    ((54, 3), array([1., 1., 1.]))
    """
    generator = np.random.default_rng(random_state)
    shards = range(check_count("n_shards", n_shards, least=1))
    return _stacked([Sphere.rotated(rule, generator) for _ in shards])


def random_rules(
    space: Space, degree: float, n_points: int, n_shards: int = 1, random_state: Any = None
) -> _Sample:
    """`n_points` uniform random points for each shard, with weights solved to `degree`.

    Examples
    --------
    >>> X, weights, shards = random_rules(Sphere(), 5, 300, n_shards=2, random_state=0)
    >>> np.bincount(shards, weights * X[:, 0] ** 2).round(6)
    array([0.333333, 0.333333])
    """
    generator = np.random.default_rng(random_state)
    check_count("n_points", n_points, least=1)
    shards = range(check_count("n_shards", n_shards, least=1))
    samples = (space.sample(n_points, generator) for _ in shards)
    return _stacked([solve(space, X, degree=degree) for X in samples])


def _stacked(rules: Sequence[Rule]) -> _Sample:
    shards = np.repeat(np.arange(len(rules)), [len(rule.weights) for rule in rules])
    weights = np.concatenate([rule.weights for rule in rules])
    return np.concatenate([rule.points for rule in rules]), weights, shards
