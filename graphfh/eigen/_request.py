"""What is asked of a solver."""

from dataclasses import dataclass

import numpy as np

from graphfh.progress import Advance


@dataclass(frozen=True, eq=False)
class Request:
    """The k lowest pairs, to the relative accuracy `tol`."""

    k: int
    tol: float
    rng: np.random.Generator
    advance: Advance
