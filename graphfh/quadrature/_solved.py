"""Weights solved from a sample, and the search for the highest degree that has any."""

import warnings
from typing import Any

import numpy as np

from graphfh._errors import InputError, TrustWarning
from graphfh._progress import progress
from graphfh._team import ALONE, Team
from graphfh.quadrature._measure import located, measure_rule
from graphfh.quadrature._newton import Attempt, least_norm
from graphfh.spaces._base import SAME_FREQUENCY, Basis, Space, check_size
from graphfh.spaces._rule import GUARD, Rule

# The search for the highest degree starts with this many modes, and doubles them.
_FIRST_MODES = 16


class NoRuleError(InputError):
    """The sample cannot carry the degree asked.

    Attributes
    ----------
    rule : Rule
        The rule of the highest degree that it can carry.

    Examples
    --------
    >>> import graphfh as fh
    >>> try:
    ...     solve(fh.Torus(1), [0, 2, 4], degree=3)
    ... except NoRuleError as error:
    ...     print(error.rule.degree)
    1.0
    """

    def __init__(self, message: str, rule: Rule) -> None:
        super().__init__(message, rule)
        self.rule = rule

    def __str__(self) -> str:
        return self.args[0]


def solve(space: Space, X: Any, *, degree: float | None = None, n_modes: int | None = None) -> Rule:
    """The weights w ≥ 0 of least Σw² that integrate the lowest modes exactly.

    Least Σw² is least variance under noise. If NΣw² > 2 the rule fails the paper's guard: it is
    returned all the same, with a `TrustWarning`.

    Parameters
    ----------
    space : Space
    X : array of shape (rows, ...)
    degree : float, optional
        Be exact on the modes up to this frequency.
    n_modes : int, optional
        Or on so many modes. With neither, find the highest degree that the sample supports;
        points that cover the space then get the weights of `from_measure`.

    Returns
    -------
    Rule

    Raises
    ------
    NoRuleError
        If there is no such rule. It holds the rule of the highest degree that has one.

    Examples
    --------
    >>> import graphfh as fh
    >>> X = fh.Sphere().sample(500, random_state=0)
    >>> rule = solve(fh.Sphere(), X, degree=6)
    >>> print(rule.integrate(X[:, 2] ** 4).round(10), rule.passes_guard)
    0.2 True
    """
    check_size(degree, n_modes)
    points = located(space, X)
    if degree is None and n_modes is None:
        if covering := measure_rule(space, X, points):
            return covering
        return guarded(_as_rule(X, *_highest(space, points)))
    basis = space.basis(degree=degree, n_modes=n_modes)
    whole = least_norm(basis, points, ALONE)
    if whole.exact:
        return guarded(_as_rule(X, basis, whole, degree))
    best = _largest_head(basis, points, ALONE, _equal_weights(points, ALONE))
    rule = _as_rule(X, basis, best)
    asked = f"{n_modes:,} modes" if degree is None else f"degree {degree:g} ({len(basis):,} modes)"
    verdict = "exists" if whole.impossible else "was found"
    highest = (
        "none has one, since the points miss a component of the space"
        if rule.degree is None
        else f"the highest that has one is {rule.degree:.8g} ({len(best.z):,} modes)"
    )
    raise NoRuleError(
        f"these {len(points):,} points cannot carry {asked}: no exact rule with weights ≥ 0 "
        f"{verdict}. Of the lower degrees, {highest}. Ask for less, or add points in the gaps",
        rule,
    )


def best_weights(basis: Basis, points: np.ndarray, team: Team = ALONE) -> tuple[np.ndarray, int]:
    """This member's weights of the rule on the team's points, and the modes that it is exact on.

    Those are the whole basis, or else its largest head that has a rule: at the least, φ₀ alone.
    """
    best = least_norm(basis, points, team)
    if not best.exact:
        best = _largest_head(basis, points, team, _equal_weights(points, team))
    return best.weights, len(best.z)


def guarded(rule: Rule) -> Rule:
    """The paper's guard, but with a warning: zeroed weights would bias every fit toward 0."""
    if not rule.passes_guard:
        warnings.warn(
            f"the weights are uneven: NΣw² = {rule.variance_factor:.3g}, above the paper's guard "
            f"of {GUARD:g}, so noise has that many times the variance it has in a plain mean. "
            "They are kept; for noisy values, lower the degree or spread the points more evenly",
            TrustWarning,
            stacklevel=3,
        )
    return rule


def _equal_weights(points: np.ndarray, team: Team) -> Attempt:
    """The rule on φ₀ alone."""
    rows = team.sum(np.array([float(len(points))]))[0]
    return Attempt(np.full(len(points), 1 / rows), np.ones(1), 0.0)


def _group_ends(basis: Basis) -> np.ndarray:
    """The sizes of the proper heads that end with a whole group."""
    frequencies = basis.frequencies
    return 1 + np.flatnonzero(frequencies[1:] > frequencies[:-1] * (1 + SAME_FREQUENCY))


def _largest_head(basis: Basis, points: np.ndarray, team: Team, best: Attempt) -> Attempt:
    """Bisect between a rule that is known and a basis that has none."""
    sizes = _group_ends(basis)
    sizes = sizes[sizes > len(best.z)]
    with progress("finding the highest degree", len(sizes).bit_length(), "rules") as advance:
        while len(sizes):
            middle = len(sizes) // 2
            attempt = least_norm(basis.head(int(sizes[middle])), points, team, best.z)
            best, sizes = (
                (attempt, sizes[middle + 1 :]) if attempt.exact else (best, sizes[:middle])
            )
            advance(1)
    return best


def _highest(space: Space, points: np.ndarray) -> tuple[Basis, Attempt]:
    """Double the modes until there is no rule, or there are no more of them."""
    best, n_modes = _equal_weights(points, ALONE), _FIRST_MODES
    with progress("raising the degree", unit="rules") as advance:
        while len(basis := space.basis(n_modes=n_modes)) > len(best.z):
            attempt = least_norm(basis, points, ALONE, best.z)
            if not attempt.exact:
                break
            best, n_modes = attempt, 2 * len(basis)
            advance(1)
    return basis, _largest_head(basis, points, ALONE, best)


def _as_rule(X: Any, basis: Basis, attempt: Attempt, degree: float | None = None) -> Rule:
    size = len(attempt.z)
    if degree is None and (size == len(basis) or size in _group_ends(basis)):
        degree = float(basis.frequencies[size - 1])
    return Rule(X, attempt.weights, degree, attempt.residual, "solved weights")
