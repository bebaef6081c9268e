"""Derivatives of a fitted function by central differences, which serve every basis alike."""

from collections.abc import Callable

import numpy as np

# From located points to values of shape (rows, targets).
Field = Callable[[np.ndarray], np.ndarray]

# The step, in radians of the shortest wave. Truncation and rounding are then both near 1e-13.
STEP = 0.015
# Of the rule of order 6, for the differences across 2, 4 and 6 steps.
_WEIGHTS = (3 / 4, -3 / 20, 1 / 60)


def derivative(along: Callable[[float], np.ndarray]) -> np.ndarray:
    """At 0, of a function that changes little over a unit step."""
    return sum(w * (along(steps) - along(-steps)) for steps, w in enumerate(_WEIGHTS, 1))  # type: ignore[return-value]


def partials(f: Field, X: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """In each column of X, of shape (rows, columns, targets)."""

    def along(move: np.ndarray) -> np.ndarray:
        return derivative(lambda t: f(X + t * move)) / move.sum()

    return np.stack(list(map(along, np.eye(X.shape[1]) * steps)), axis=1)
