"""Newton's method on the log evidence, with the average information in place of its curvature.

It needs only the gradient, and takes about five steps for any number of parameters.
"""

from collections.abc import Callable

import numpy as np

from graphfh.model import Parameter

# From θ, the gradient of the log evidence and its information matrix.
Slopes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

MOST_STEPS = 25


def tolerance_for(rows: float) -> float:
    """The gain in log evidence below which the ascent stops: about 0.002 for each label.

    No prediction would show such a gain. Under 1,000 labels steps are cheap, so it is tighter.
    """
    return 0.05 + 2e-3 * min(rows**2 / (rows + 1000), 5e4)


def ascend(
    parameters: list[Parameter],
    slopes: Slopes,
    tolerance: float,
    start: np.ndarray | None = None,
    steps: int = MOST_STEPS,
) -> np.ndarray:
    """The θ at which the evidence times the parameters' weak priors is greatest."""
    first, low, high, stride, spread = np.array(
        [(each.value, each.low, each.high, each.stride, each.spread) for each in parameters]
    ).T
    theta = first if start is None else start
    step = np.zeros(len(first))
    promised = 0.0  # by the last step, to first order
    caution = 1.0
    for _ in range(steps):
        try:
            gradient, information = slopes(theta + step)
        except np.linalg.LinAlgError:  # too stiff for the digits that we have
            if caution < 1 / 2 or not step.any():
                return theta
            step = step / 2
            caution /= 2
            continue
        theta = theta + step
        gradient = gradient - (theta - first) / spread**2
        if gradient @ step < -promised / 2:  # the last step went well past the summit
            caution /= 2
        # Toward a weight of 0 or ∞ the curvature vanishes faster than the slope, which bounds it.
        curvature = information + np.diag(1 / spread**2 + abs(gradient) / stride + 1e-12)
        is_free = np.where(gradient < 0, theta > low, theta < high)
        step = np.zeros(len(theta))
        step[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], gradient[is_free])
        step *= caution / max(1, np.max(abs(step) / stride))
        step = (theta + step).clip(low, high) - theta
        if abs(promised := gradient @ step) < 2 * tolerance:
            break
    return theta + step
