"""The constant function alone, on any space."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.spaces.span import Basis


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Basis):
    """The basis of a fit in which all else changes with time."""

    space: Any

    eigenvalues = np.zeros(1)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return np.ones((len(points), 1))

    def head(self, size: int) -> Self:
        return self
