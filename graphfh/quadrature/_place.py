"""Where to measure next: a greedy design that lowers the integrated variance of the fit."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from graphfh.base.errors import SizeError
from graphfh.base.machine import at_fault, require_memory
from graphfh.base.team import ALONE
from graphfh.quadrature._solved import as_rule, largest_head
from graphfh.spaces import SAME_FREQUENCY, Basis, Rule, Space, by_rows, check_count, take_rows

# With this many modes for each label, the prior varies between neighbouring labels, and sees gaps.
_MODES_PER_LABEL = 4
# A few labels still need some detail to find the middle of a region; and beyond the upper bound
# the modes cost more than the fit that follows.
_FEWEST_MODES, _MOST_MODES = 32, 2000
# The prior's spectrum bends at this fraction of the label count, so that it correlates each point
# with the few labels around it.
_BEND = 0.25
# Noise, relative to the prior's variance. It stands for the modes that are left out as well.
_NOISE = 0.05
# Where a space has no nodes, a sample this many times the mode count stands for it.
_SAMPLES_PER_MODE = 16
# Evenly spread labels cannot tell short-range signal from noise, and a tuned fit may then fall back
# on their mean. One in ten therefore goes next to another, as is usual in spatial surveys.
_LABELS_PER_TWIN = 10
# Exactness on more modes than half the points makes the weights uneven, and wastes labels on zeros.
_POINTS_PER_EXACT_MODE = 2


def place(
    space: Space, m: int, *, labelled: Any = None, candidates: Any = None, random_state: Any = 0
) -> Rule:
    """The next `m` points to label, with quadrature weights.

    Each point in turn is the one that most lowers the variance of a Gaussian process, averaged
    over the space (an A-optimal design). The prior is of Matérn type, with a range of a few label
    spacings. The last tenth of the points go next to earlier ones, so that a fit can tell noise
    from short-range signal. No target values are needed.

    Parameters
    ----------
    space : Space
    m : int
        How many new points to choose.
    labelled : optional
        The points that have labels already, in the form that `fit` takes. They are never chosen.
    candidates : optional
        The points that may be chosen. By default, every node of a graph, cloud or mesh, and a
        random sample of any other space.
    random_state : int or numpy.random.Generator
        For that sample.

    Returns
    -------
    Rule
        The new points in the order chosen. The weights make a whole rule of these alone: they sum
        to 1, are exact on up to m/2 modes (see its `degree`), and `labelled` has none. For a rule
        on old and new together, pass both to `solve`.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> rule = fh.quadrature.place(fh.Graph(nx.cycle_graph(40)), 1, labelled=[0])
    >>> [int(node) for node in rule.points], rule.weights.round(6)
    ([20], array([1.]))
    """
    with at_fault(m=check_count("m", m, least=1)):
        return _placed(space, int(m), labelled, candidates, random_state)


def _placed(space: Space, m: int, labelled: Any, candidates: Any, random_state: Any) -> Rule:
    known = None if labelled is None else space.locate(labelled)
    total = m + (0 if known is None else len(known))
    n_modes = int(np.clip(_MODES_PER_LABEL * total, _FEWEST_MODES, _MOST_MODES))
    require_memory(32.0 * min(m, space.mode_limit) * n_modes, f"placing {m:,} points", "lower m")
    whole = space.representatives(max(_SAMPLES_PER_MODE * n_modes, 2 * m), random_state)
    everywhere = space.locate(whole.points)
    points = everywhere if candidates is None else space.locate(candidates)
    known = everywhere[:0] if known is None else known
    free = _new_rows(points, known)
    if m > len(free):
        raise SizeError(f"only {len(free):,} distinct candidates have no label", "lower m")
    rows = len(everywhere) + len(free) + len(known)
    what = f"placing among {len(free):,} candidates with {n_modes:,} modes"
    require_memory(16.0 * rows * n_modes, what, "lower m")

    basis = space.basis(n_modes=n_modes)
    spectrum = _spectrum(basis, total)
    spread = _features(basis, spectrum, everywhere)
    spread *= np.sqrt(whole.weights[:, None])
    mass = spread.T @ spread
    del spread
    F, twins = _features(basis, spectrum, points[free]), m // _LABELS_PER_TWIN
    order = _greedy(F, _features(basis, spectrum, known), mass)
    chosen = free[_with_twins(F, list(islice(order, m - twins)), twins)]
    X = whole.points if candidates is None else by_rows(space, candidates)
    top = basis.frequencies[min(m // _POINTS_PER_EXACT_MODE, len(basis) - 1)]
    best, _ = largest_head(basis.strictly_below(top), points[chosen], ALONE)
    return replace(as_rule(take_rows(X, chosen), basis, best), source="placement")


def _new_rows(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The first row of each distinct point that is not among the known ones."""
    first = np.unique(np.vstack([known, points]), axis=0, return_index=True)[1]
    return np.sort(first[first >= len(known)]) - len(known)


def _spectrum(basis: Basis, n_labels: int) -> np.ndarray:
    """The prior's variance on each mode.

    It is written in the count of varying modes up to each frequency, which has no unit. On a
    surface that count grows as λ² (Weyl), which makes this the Matérn prior (κ² + λ²)⁻².
    """
    frequencies = basis.frequencies
    count = np.searchsorted(frequencies, frequencies * (1 + SAME_FREQUENCY), side="right")
    return (1 + (count - count[0]) / (_BEND * n_labels)) ** -2.0


def _features(basis: Basis, spectrum: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows f(x) whose inner products are the prior's correlations.

    They have length 1. The modes of a tiny component are huge on it, and would otherwise make it
    look as uncertain as all the rest.
    """
    features = np.empty((len(points), len(basis)))
    for rows in basis.row_blocks(points):
        scaled = basis.evaluate(points[rows]) * np.sqrt(spectrum)
        features[rows] = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return features


def _with_twins(F: np.ndarray, chosen: list[int], count: int) -> list[int]:
    """The chosen rows, and the closest free row to each of `count` of them."""
    for index in range(count):
        correlation = F @ F[chosen[index * (_LABELS_PER_TWIN - 1)]]
        correlation[chosen] = -np.inf
        chosen = [*chosen, int(correlation.argmax())]
    return chosen


def _greedy(F: np.ndarray, known: np.ndarray, mass: np.ndarray) -> Iterator[int]:
    """The rows of F, each the best to label after those before it.

    With the coefficients' covariance Σ and M = ∫f fᵀ dμ, a label at x lowers the integrated
    variance by fᵀΣMΣf / (fᵀΣf + σ²). Both parts follow Σ's rank-one steps in O(rows × modes).
    """
    covariance = np.linalg.inv(np.eye(len(mass)) + known.T @ known / _NOISE)
    variance = np.einsum("ij,ij->i", F @ covariance, F) + _NOISE
    gain = np.einsum("ij,ij->i", F @ (covariance @ mass @ covariance), F)
    while True:
        best = int(np.argmax(gain / variance))
        yield best
        step = covariance @ F[best] / np.sqrt(variance[best])
        shared = F @ step
        gain -= shared * (2 * (F @ (covariance @ (mass @ step))) - shared * (step @ mass @ step))
        gain[best] = -np.inf
        variance -= shared**2
        covariance -= np.outer(step, step)
