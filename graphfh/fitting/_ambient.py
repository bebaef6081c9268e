"""Choosing the width of a cloud's ambient kernel, and α with it."""

from functools import cache

from graphfh.filters import Matern
from graphfh.fitting._problem import Problem
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._trials import STEPS_A_DECADE, STIFFEST, Trials, lattice_step, lattice_value

# Each try costs nodes × modes² flops; and with more labels the sparse fit is at the noise anyway.
_MOST_LABELS = 10_000
# Among the widths, the one that is half the usual distance between two nodes.
_FIRST_WIDTH = 5
# Times the number of rows: the damping of the first mode that suits noise of a tenth.
_FIRST_DAMPING = 1e-2
# Below this α even the faintest mode passes.
_WEAKEST = 1e-6


def has_ambient(problem: Problem) -> bool:
    """Sums by node serve those modes only if every row sits on a node."""
    assert problem.nodes is not None
    is_offered = problem.nodes.space._ambient_names and len(problem.moments._seen) <= _MOST_LABELS
    return bool(is_offered and problem.gram.is_diagonal and problem.can_validate)


def best_ambient(trials: Trials) -> Choice:
    problem = trials.problem
    assert problem.nodes is not None
    names, size = problem.nodes.space._ambient_names, len(problem.nodes)
    # αt² on the first mode. It varies little with the width, so each starts from the last.
    damping = _FIRST_DAMPING / problem.moments.count

    @cache
    def tuned(number: int) -> Choice:
        nonlocal damping
        eigenvalues = problem.space_for(names[number]).basis(n_modes=size).eigenvalues
        t_squared = 4 * eigenvalues[1] / eigenvalues[-1]

        def make(step: int) -> Choice:
            return Choice(Matern(1, lattice_value(step)), names[number], n_modes=len(eigenvalues))

        start, low, high = map(lattice_step, (damping / t_squared, _WEAKEST, STIFFEST))
        choice = trials.descend(make, start, STEPS_A_DECADE, low, high)
        assert isinstance(choice.filter, Matern)
        damping = choice.filter.alpha * t_squared
        return choice

    return trials.descend(tuned, _FIRST_WIDTH, 2, 0, len(names) - 1)
