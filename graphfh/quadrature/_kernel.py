"""Weights of least worst-case error over a Sobolev ball."""

from typing import Any

import numpy as np

from graphfh._errors import InputError
from graphfh._team import ALONE
from graphfh.quadrature._measure import located
from graphfh.quadrature._newton import least_norm
from graphfh.quadrature._solved import guarded
from graphfh.spaces._base import Space, check_size
from graphfh.spaces._rule import Rule

# A basis that holds every mode has no tail. This share of its last term keeps the weights unique.
_NO_TAIL = 1e-6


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
        n_modes = space._affordable_modes(len(points))
    basis = space.basis(degree=degree, n_modes=n_modes)
    last = 1 + basis.eigenvalues[-1]
    # Terms are taken relative to the last one. Term j falls as j^(−2s/d), which sums to the tail.
    complete = n_modes is not None and len(basis) < n_modes
    tail = _NO_TAIL if complete else len(basis) * space.dim / (2 * smoothness - space.dim)
    slack = max(tail, _NO_TAIL) / len(points) * ((1 + basis.eigenvalues) / last) ** smoothness
    slack[0] = 0
    attempt = least_norm(basis, points, ALONE, slack=slack)
    if not attempt.exact:
        raise InputError(
            f"the kernel of smoothness {smoothness:g} is too ill-conditioned on these points: "
            "lower the smoothness or the degree"
        )
    weights = attempt.weights / attempt.weights.sum()
    # At the minimum each mode's error is −slack·z.
    squared = tail * (weights @ weights + slack @ attempt.z**2 / len(points))
    error = float(np.sqrt(squared) * last ** (-smoothness / 2))
    return guarded(Rule(X, weights, None, error, f"kernel weights of smoothness {smoothness:g}"))
