"""The filtered kernel, its Lebesgue constant, and the paper's advice on degree and servers."""

from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.filters import FilterLike, as_filter
from graphfh.spaces import Basis, Rule, Space, check_count, check_size

__all__ = ["degree_for", "kernel", "lebesgue_constant", "max_servers"]

# |K| has kinks, so no rule is exact on it. One of this many times the degree is good to about 1 %;
# a whole multiple would fall into step with the zeros of K.
_FINE = 13.3
# The points x tried by default. On the torus and the sphere one would do: all are alike.
_PROBES = 16
# The paper's τ. Its theorems admit 0 < τ ≤ d and τ < 2r, so 1 serves in every dimension.
_TAU = 1
# With this factor, random shards on the two-torus and the sphere have rules from degree 2 on.
_MARGIN = 2


def kernel(
    space: Space, X: Any, Y: Any, *, degree: float, filter: FilterLike = "flattop"
) -> np.ndarray:
    """The filtered kernel K_n(x, y) = Σ H(λ/n) φ(x) φ(y), over the frequencies λ below 2n.

    Parameters
    ----------
    space : Space
    X, Y : arrays of shape (rows, ...)
    degree : float
        n.
    filter : str or callable
        H; by default the paper's.

    Returns
    -------
    array of shape (len(X), len(Y))

    Examples
    --------
    >>> import graphfh as fh
    >>> kernel(fh.Torus(1), [0, np.pi], [0], degree=1).round(6)  # 1 + 2 cos(x − y)
    array([[ 3.],
           [-1.]])
    """
    basis, damping = _filtered(space, degree, filter)
    x, y = space.locate(X), space.locate(Y)
    few, many = (x, y) if len(x) < len(y) else (y, x)
    what = f"a kernel of {len(x):,} × {len(y):,} points"
    require_memory(8.0 * len(few) * (len(many) + 2 * len(basis)), what, "pass the rows in blocks")
    values = basis.synthesize_at(many, (damping * basis.evaluate(few)).T)
    return values.T if len(x) < len(y) else values


def lebesgue_constant(
    space: Space,
    *,
    degree: float,
    filter: FilterLike = "flattop",
    rule: Rule | None = None,
    X: Any = None,
) -> float:
    """max over x of ∫|K_n(x, y)| dμ(y): the most by which the fit can amplify a bounded error.

    Parameters
    ----------
    space : Space
    degree, filter
        As in `kernel`.
    rule : Rule, optional
        Stands for the integral, which gives the constant of hyperinterpolation on that rule.
        By default a fine rule of the space's own.
    X : array of shape (rows, ...), optional
        The points x to try. By default 16 of the rule's, from the lightest to the heaviest,
        which gives a lower bound unless all points of the space are alike.

    Examples
    --------
    >>> import graphfh as fh
    >>> [round(lebesgue_constant(fh.Torus(1), degree=100, filter=H)) for H in ("flattop", "sharp")]
    [2, 3]
    """
    basis, damping = _filtered(space, degree, filter)
    rule = space.rule(_FINE * degree) if rule is None else rule
    points = space.locate(rule.points)
    if X is None:
        ranks = np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(int))
        probes = points[np.argsort(rule.weights)[ranks]]
    elif not len(probes := space.locate(X)):
        raise InputError("X has no rows")
    kernels = (basis.synthesize_at(points, (damping * basis.evaluate(x[None])).T) for x in probes)
    return max(float(np.abs(rule.weights * values[:, 0]).sum()) for values in kernels)


def degree_for(
    n_samples: int, smoothness: float, dim: int, *, noisy: bool = True, random: bool = False
) -> int:
    """The degree n at which the paper's theorems give their rates.

    ====================  ==================  ===================
    Samples               n                   Mean squared error
    ====================  ==================  ===================
    noisy                 N^(1/(2r + d))      N^(−2r/(2r + d))
    clean, deterministic  N^(1/d) / 3         N^(−2r/d)
    clean, random         N^(1/2d) / 2        N^(−r/d)
    ====================  ==================  ===================

    It is lowered where the sample could not carry a rule of degree 3n − 1. The theorems fix the
    exponents only: the best constant depends on the noise, and `FHRegressor` tunes it.

    Parameters
    ----------
    n_samples : int
        N.
    smoothness : float
        r, the target's Sobolev smoothness, above dim/2.
    dim : int
        d.
    noisy, random : bool
        Whether the values carry noise, and whether the points are random rather than a rule's.

    Examples
    --------
    >>> degree_for(10**6, smoothness=2, dim=2), degree_for(10**6, 2, 2, noisy=False)
    (10, 333)
    """
    check_count("n_samples", n_samples, least=1)
    check_count("dim", dim, least=1)
    if not smoothness > dim / 2:
        raise InputError(f"smoothness must be above dim/2 = {dim / 2:g}, not {smoothness!r}")
    factor, power = _shard_size(dim, random)
    degree = (n_samples / factor) ** (1 / power) / 3
    if noisy:
        degree = min(degree, n_samples ** (1 / (2 * smoothness + dim)))
    elif random:
        degree = min(degree, n_samples ** (1 / (2 * dim)) / 2)
    return max(1, int(round(degree, 9)))  # roots of whole powers may round down


def max_servers(
    n_samples: int, smoothness: float, dim: int, *, noisy: bool = True, random: bool = False
) -> int:
    """The most servers whose averaged fit keeps the rate, at the degree n of `degree_for`.

    Each server needs a rule of its own: (3n)^d deterministic points, or 2(3n)^(d + 1) random
    ones. With noise, that is the paper's m ≲ N^(2r/(2r + d)), and m ≲ N^((2r − τ)/(2r + d)) at
    τ = 1. Adding the servers' moments, instead of averaging their fits, has no such limit.

    The parameters are those of `degree_for`.

    Examples
    --------
    >>> max_servers(10**6, smoothness=2, dim=2), max_servers(10**6, 2, 2, random=True)
    (1111, 18)
    """
    degree = degree_for(n_samples, smoothness, dim, noisy=noisy, random=random)
    factor, power = _shard_size(dim, random)
    return max(1, int(n_samples) // (factor * (3 * degree) ** power))


def _shard_size(dim: int, random: bool) -> tuple[int, int]:
    """(c, p), where a rule of degree 3n − 1 takes about c(3n)^p points."""
    return (_MARGIN, int(dim) + _TAU) if random else (1, int(dim))


def _filtered(space: Space, degree: float, filter: FilterLike) -> tuple[Basis, np.ndarray]:
    """The modes below 2n, and H on them."""
    check_size(degree, None)
    if not degree:
        raise InputError(f"degree must be above 0, not {degree!r}")
    basis = space.basis(degree=2 * degree).strictly_below(2 * degree)
    t = basis.frequencies / degree
    return basis, as_filter(filter, t).on_modes(t)
