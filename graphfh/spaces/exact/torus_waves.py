"""The integer vectors k of the Fourier modes, in one fixed order."""

from collections.abc import Iterator
from functools import lru_cache
from math import exp, isqrt, lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from graphfh.base.machine import require_memory


class Modes(NamedTuple):
    """0 and one of each pair of waves ±k, sorted by |k|, then lexicographically; their spectrum."""

    waves: np.ndarray
    eigenvalues: np.ndarray
    frequencies: np.ndarray


@lru_cache(maxsize=64)
def _ball(dim: int, bound: int) -> Modes:
    """The modes with |k|² ≤ bound. Every basis is a view of these, so a head costs nothing."""
    line = np.arange(-isqrt(bound), isqrt(bound) + 1)
    waves, squares = np.zeros((1, 0), dtype=int), np.zeros(1, dtype=int)
    for _ in range(dim):
        require_memory(64.0 * len(waves) * len(line), "these Fourier modes", "lower the degree")
        row, last = np.nonzero(line**2 <= bound - squares[:, None])
        waves, squares = np.column_stack([waves[row], line[last]]), squares[row] + line[last] ** 2
    zero = len(waves) // 2
    order = zero + np.argsort(squares[zero:], kind="stable")
    eigenvalues = squares[order].astype(float).repeat(2)[1:]
    modes = Modes(np.asfortranarray(waves[order]), eigenvalues, np.sqrt(eigenvalues))
    for array in modes:
        array.flags.writeable = False
    return modes


def _balls(dim: int) -> Iterator[tuple[int, Modes]]:
    """Balls that about double in size. The same few bounds recur, so the cache serves."""
    bound = 1
    while True:
        yield bound, _ball(dim, bound)
        bound = max(bound + 1, int(bound * 2 ** (2 / dim)))


def _require(count: float) -> None:
    """Refuse at once what the balls would otherwise grow toward until the memory is full."""
    require_memory(160.0 * count, f"{count:,.0f} Fourier modes", "lower the degree")


def count_modes(dim: int, eigenvalue: float) -> int:
    """The number of k with |k|² ≤ eigenvalue."""
    # The cells around these k cover a smaller ball, whose volume is thus a count from below.
    if (radius := sqrt(eigenvalue) - sqrt(dim) / 2) > 0:
        _require(exp(min(dim * log(sqrt(pi) * radius) - lgamma(dim / 2 + 1), 200)))
    modes = next(modes for bound, modes in _balls(dim) if bound >= int(eigenvalue))
    return int(np.searchsorted(modes.eigenvalues, eigenvalue, side="right"))


def lowest(dim: int, size: int) -> Modes:
    """The first `size` modes, and the waves that they use."""
    _require(size)
    ball = next(modes for _, modes in _balls(dim) if len(modes.eigenvalues) >= size)
    return Modes(ball.waves[: size // 2 + 1], ball.eigenvalues[:size], ball.frequencies[:size])
