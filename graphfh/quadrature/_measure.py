"""Weights that a space's own measure gives to points that cover it."""

from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.spaces import Rule, Space, mode_errors
from graphfh.team import ALONE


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
    rule = measure_rule(space, X, located(space, X))
    if rule is None:
        raise InputError(
            f"X does not cover {space!r}, as all of its nodes or a full grid would: "
            "use quadrature.solve"
        )
    return rule


def measure_rule(space: Space, X: Any, points: np.ndarray) -> Rule | None:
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
