"""Exact weights on a sample: the measure's own, or solved to the highest degree that has any."""

import warnings
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.progress import progress
from graphfh.base.team import ALONE, Team
from graphfh.quadrature._newton import Attempt, least_norm
from graphfh.spaces import GUARD, SAME_FREQUENCY, Basis, Rule, Space, check_size, mode_errors

# The search for the highest degree starts with this many modes, and doubles them.
_FIRST_MODES = 16
# Uniform random points carry a mode for every three to five, so a search starts there.
_ROWS_A_MODE = 5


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
        if covering := _measure_rule(space, X, points):
            return covering
        return guarded(as_rule(X, *_highest(space, points)))
    basis = space.basis(degree=degree, n_modes=n_modes)
    best, proved = largest_head(basis, points, ALONE)
    if len(best.z) == len(basis):
        return guarded(as_rule(X, basis, best, degree))
    rule = as_rule(X, basis, best)
    asked = f"{n_modes:,} modes" if degree is None else f"degree {degree:g} ({len(basis):,} modes)"
    verdict = "exists" if proved else "was found"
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


def from_measure(space: Space, X: Any) -> Rule:
    """The measure's own weights, for points that cover the space. Nothing is solved.

    Parameters
    ----------
    space : Space
    X : array of shape (rows, ...)
        Every node of a graph, a full grid on the torus, or a Gauss grid on the sphere, in any
        order. Rows on the same node share its mass.

    Returns
    -------
    Rule
        Its degree is infinite where it integrates every mode.

    Examples
    --------
    >>> import graphfh as fh
    >>> from_measure(fh.Torus(1), [0.1, 0.1 + np.pi]).weights
    array([0.5, 0.5])
    """
    rule = _measure_rule(space, X, located(space, X))
    if rule is None:
        raise InputError(
            f"X does not cover {space!r}, as all of its nodes or a full grid would: "
            "use quadrature.solve"
        )
    return rule


def _measure_rule(space: Space, X: Any, points: np.ndarray) -> Rule | None:
    """`from_measure`, or None if the points do not cover the space."""
    covered = space.measure_weights(points, ALONE)
    if covered is None:
        return None
    weights, limit = covered
    if limit == np.inf:
        return Rule(X, weights, limit, source="the space's measure")
    basis = space.basis(degree=limit).strictly_below(limit)
    residual = float(np.abs(mode_errors(basis, points, weights)).max())
    return Rule(X, weights, float(basis.frequencies[-1]), residual, "the space's measure")


def located(space: Space, X: Any) -> np.ndarray:
    """The points of `X`, of which a rule needs at least one."""
    if not isinstance(space, Space):
        raise InputError(f"space must be a space, such as graphfh.Sphere(), not {space!r}")
    points = space.locate(X)
    if not len(points):
        raise InputError("X has no rows")
    return points


def best_weights(basis: Basis, points: np.ndarray, team: Team = ALONE) -> tuple[np.ndarray, int]:
    """This member's weights of the rule on the team's points, and the modes that it is exact on.

    Those are the whole basis, or else its largest head that has a rule: at the least, φ₀ alone.
    """
    best, _ = largest_head(basis, points, team)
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


def _group_ends(basis: Basis) -> np.ndarray:
    """The sizes of the heads that end with a whole group."""
    frequencies = np.r_[basis.frequencies, np.inf]
    return 1 + np.flatnonzero(frequencies[1:] > frequencies[:-1] * (1 + SAME_FREQUENCY))


def largest_head(
    basis: Basis, points: np.ndarray, team: Team, best: Attempt | None = None
) -> tuple[Attempt, bool]:
    """The rule on the largest head, given one on a smaller; and if more is proved impossible."""
    rows = team.sum(np.array([float(len(points))]))[0]
    if best is None:
        # Grids and designs carry far more modes than they have points, and need no search.
        if len(basis) > rows / _ROWS_A_MODE:
            equal = least_norm(basis, points, team, steps=0)
            if equal.exact:
                return equal, False
        best = Attempt(np.full(len(points), 1 / rows), np.ones(1), 0.0)
    sizes, failed, proved = _group_ends(basis), False, False
    with progress("solving the weights", unit="rules") as advance:
        while len(sizes := sizes[sizes > len(best.z)]):
            # Failure on many modes is dear: climb by doubling until the first, and then bisect.
            reach = np.searchsorted(sizes, max(2 * len(best.z), rows / _ROWS_A_MODE))
            size = int(sizes[len(sizes) // 2 if failed else min(reach, len(sizes) - 1)])
            attempt = least_norm(basis.head(size), points, team, best.z)
            if attempt.exact:
                best = attempt
            else:
                sizes, failed, proved = sizes[sizes < size], True, proved or attempt.impossible
            advance(1)
    return best, proved


def _highest(space: Space, points: np.ndarray) -> tuple[Basis, Attempt]:
    """Double the modes until there is no rule, or there are no more of them."""
    best, known = None, 0
    while len(basis := space.basis(n_modes=max(2 * known, _FIRST_MODES))) > known:
        best, _ = largest_head(basis, points, ALONE, best)
        if (known := len(best.z)) < len(basis):
            break
    assert best is not None
    return basis, best


def as_rule(X: Any, basis: Basis, attempt: Attempt, degree: float | None = None) -> Rule:
    size = len(attempt.z)
    # Points that miss a component integrate φ₀, but not every mode of frequency 0.
    if degree is None and size in _group_ends(basis):
        degree = float(basis.frequencies[size - 1])
    return Rule(X, attempt.weights, degree, attempt.residual, "solved weights")
