"""The degrees that the paper's estimator tries, as far up as they gain and memory allows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfh.base.machine import memory_bytes
from graphfh.base.team import Team
from graphfh.model import Modes
from graphfh.paper.filtering import is_large, takes_polynomial
from graphfh.paper.rules import Rules
from graphfh.selection import best_count
from graphfh.spaces import Space

# The bytes for each entry of the eigenvectors, and of a rule's G, with as much again to spare.
_VECTOR_BYTES, _GRAM_BYTES = 48, 128


def best_degree(
    named: Modes,
    space: Space,
    rules: Rules,
    rows: int,
    error: Callable[[Modes], float],
    rounding: float,
    team: Team,
) -> tuple[Modes, bool]:
    """The term of the least error, and whether memory kept a higher degree from being tried."""
    cheap, room = space.affordable_modes(rows), team.share(memory_bytes)
    errors: dict[int, float] = {}
    too_large: list[int] = []

    def term_for(count: int) -> Modes:
        """Past the cheap modes, a count stands for the degree that Weyl's law gives it."""
        if count > cheap and is_large(space):
            last = team.share(lambda: space.basis(n_modes=cheap).top_frequency)
            degree = last / 2 * (count / cheap) ** (1 / (space.dim or 2))
            term = replace(named, degree=float(f"{degree:.3g}"))
            if term.degree and takes_polynomial(term, space):
                return term
        return replace(named, n_modes=count)

    def memory(count: int) -> float:
        if space.geometries:
            return _VECTOR_BYTES * space.mode_limit * min(count, space.mode_limit)
        # The rule is solved to 3n, and the modes end at 2n.
        return _GRAM_BYTES * (1.5**space.dim * count) ** 2 * rules.are_solved

    def score(count: int) -> float:
        # Dear degrees are tried only while the error falls.
        if count > cheap and count > 2 * min(errors, key=errors.__getitem__) + 1:
            return np.inf
        term = term_for(count)
        if count > cheap and term.n_modes and memory(count) > room:
            too_large.append(count)
            return np.inf
        return errors.setdefault(count, error(term))

    # On nodes, the last degrees pass more and more of the highest modes undamped.
    most = min(2 * rows + 16, space.mode_limit * (4 if is_large(space) else 1))
    best = best_count(int(most), score, rounding, lambda: rules.fell_short)
    return term_for(best), bool(too_large) and best == max(errors)
