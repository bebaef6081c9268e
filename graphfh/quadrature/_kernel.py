"""Weights of least worst-case error over a Sobolev ball."""

import warnings
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.team import ALONE
from graphfh.quadrature._newton import least_norm
from graphfh.quadrature._solved import guarded, located
from graphfh.spaces import Basis, Rule, Space, check_size, mode_errors

# A basis that holds every mode has no tail. This share of its last term keeps the weights unique.
_NO_TAIL = 1e-6
# Newton's method is slow from afar, so the kernel's diagonal is let down by this factor a stage,
_STAGE = 10
# starting where only one mode for so many rows is held tight: random points carry that with ease.
_EASY = 16


def kernel_weights(
    space: Space,
    X: Any,
    *,
    smoothness: float,
    degree: float | None = None,
    n_modes: int | None = None,
) -> Rule:
    """The weights w ≥ 0, Σw = 1, of least worst-case error over the unit ball of Hˢ.

    That error is √(Σᵢⱼ wᵢwⱼ K(xᵢ, xⱼ)), with K(x, y) = Σ (1 + λ²)⁻ˢ φ(x)φ(y) over all modes but
    φ₀ and λ² the eigenvalue. These weights exist for every sample, but are exact on no degree.

    Parameters
    ----------
    space : Space
    X : array of shape (rows, ...)
    smoothness : float
        s, above half the dimension.
    degree, n_modes : optional
        Where the series is cut; by default after about two modes a row, and at most 2,500. The
        rest of K counts on the diagonal only, with the size that Weyl's law gives it. That is
        accurate once the cut resolves the spacing of the points.

    Returns
    -------
    Rule
        Without a degree. Its `residual` is the worst-case error, under that model of the tail.

    Examples
    --------
    >>> import graphfh as fh
    >>> X = fh.Sphere().sample(300, random_state=0)
    >>> rule = kernel_weights(fh.Sphere(), X, smoothness=2)
    >>> print(rule.integrate(X[:, 2] ** 2).round(2))
    0.33
    """
    check_size(degree, n_modes)
    points = located(space, X)
    if not space.dim / 2 < smoothness < np.inf:
        raise InputError(
            f"smoothness must be above {space.dim / 2:g}, half the dimension, not {smoothness!r}"
        )
    if degree is None and n_modes is None:
        n_modes = space.affordable_modes(len(points))
    basis = space.basis(degree=degree, n_modes=n_modes)
    terms = (1 + basis.eigenvalues) ** -float(smoothness)
    if not terms[-1] > np.finfo(float).tiny / _NO_TAIL**2:
        raise InputError(f"the kernel underflows at the smoothness {smoothness:g}: lower it")
    # Term j falls as j^(−2s/d), which sums to the tail.
    complete = n_modes is not None and len(basis) < n_modes
    share = 0 if complete else len(basis) * space.dim / (2 * smoothness - space.dim)
    tail = max(share, _NO_TAIL) * terms[-1]
    weights = _minimise(basis, points, terms, tail)
    squared = terms @ mode_errors(basis, points, weights) ** 2 + tail * (weights @ weights)
    source = f"kernel weights of smoothness {smoothness:g}"
    return guarded(Rule(X, weights, None, float(np.sqrt(squared)), source))


def _minimise(basis: Basis, points: np.ndarray, terms: np.ndarray, tail: float) -> np.ndarray:
    """The weights of least Σ terms·error² + tail·Σw², or the nearest that can be computed."""
    rows = len(points)
    easy = rows * terms[min(rows // _EASY, len(terms) - 1)]
    stages = 1 + max(0, int(np.log(easy / tail) / np.log(_STAGE)))
    weights, start = np.ones(rows), None
    for diagonal in tail * float(_STAGE) ** np.arange(stages)[::-1]:
        attempt = least_norm(basis, points, ALONE, start, np.r_[0, diagonal / (rows * terms[1:])])
        if not attempt.exact:
            warnings.warn(
                "the kernel is too ill-conditioned on these points, so the weights are those of a "
                "regularised one: their worst-case error is as reported, but not the least. A "
                "lower smoothness avoids this",
                TrustWarning,
                stacklevel=3,
            )
            break
        weights, start = attempt.weights, attempt.z
    return weights / weights.sum()
