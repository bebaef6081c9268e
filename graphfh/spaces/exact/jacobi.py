"""Jacobi polynomials, orthonormal under the weight (1 − t)^α (1 + t)^β on [−1, 1]."""

import numpy as np
from scipy.special import betaln


def gegenbauer(
    x: np.ndarray, radius2: np.ndarray | float, alpha: float, lifts: int, degree: int
) -> np.ndarray:
    """rᵏ pₖ(x/r) for k ≤ degree and m ≤ lifts, of shape (k, m, rows).

    The (1 − t²)^{m/2} pₖ(t) of one m are orthonormal under (1 − t²)^α, scaled to mass 1. The
    recurrence is multiplied through by r^{k+1}, so it needs only r² and holds at r = 0.
    """
    a = alpha + np.arange(lifts + 1.0)[:, None]
    table = np.empty((degree + 1, lifts + 1, len(x)))
    log_mass = (2 * a + 1) * np.log(2) + betaln(a + 1, a + 1)  # log ∫ (1 − t²)^a dt
    table[0] = np.exp((log_mass[0] - log_mass) / 2)
    b = 1 / np.sqrt(2 * a + 3)
    if degree:
        table[1] = x * table[0] / b
    for k in range(2, degree + 1):
        previous, b = b, np.sqrt(k * (k + 2 * a) / (4 * (k + a) ** 2 - 1))
        table[k] = (x * table[k - 1] - previous * radius2 * table[k - 2]) / b
    return table


def one_sided_jacobi(
    x: np.ndarray, length: np.ndarray, alpha: float, lifts: int, degree: int
) -> np.ndarray:
    """sᵏ pₖ(x/s) for k ≤ degree and m ≤ lifts, of shape (k, m, rows), where s is `length`.

    The (1 − t)ᵐ pₖ(t) of one m are orthonormal under (1 − t)^α on [0, 1], scaled to mass 1. The
    recurrence is multiplied through by s^{k+1}, so it holds at s = 0.
    """
    a = alpha + 2 * np.arange(lifts + 1.0)[:, None]
    table = np.empty((degree + 1, lifts + 1, len(x)))
    table[0] = np.sqrt((a + 1) / (alpha + 1))
    b = np.sqrt((a + 1) / (a + 3)) / (a + 2)
    if degree:
        table[1] = (x - length / (a + 2)) * table[0] / b
    for k in range(2, degree + 1):
        c = 2 * k + a
        centre = (1 - a**2 / (c * (c - 2))) / 2
        previous, b = b, k * (k + a) / (c * np.sqrt(c**2 - 1))
        table[k] = ((x - centre * length) * table[k - 1] - previous * length**2 * table[k - 2]) / b
    return table
