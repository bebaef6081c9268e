"""Where a quadrature fit's weights come from, and how shards' rules become one."""

from dataclasses import dataclass, replace

import numpy as np

from graphfh.base.team import ALONE, Team
from graphfh.model import Batch
from graphfh.quadrature import best_weights
from graphfh.spaces import GUARD, SAME_FREQUENCY, Basis

_GIVEN = "given by the caller"


@dataclass(frozen=True)
class Weights:
    weights: np.ndarray
    source: str
    is_exact: bool = False  # known to be, with no need to test it
    is_sound: bool = True  # passes the paper's guard
    warnings: tuple[str, ...] = ()


def weigh(
    basis: Basis, n: float, batch: Batch, shards: list[np.ndarray] | None, team: Team
) -> Weights:
    """Weights for this member's rows.

    Averaging the shards' fits with the shares |D_j|/|D| is one fit with each shard's weights
    scaled by its share, since the estimator is linear.
    """
    if shards is None:
        return _whole_rule(basis, n, batch, team)
    if batch.weights is not None:
        total, count = team.sum(np.array([batch.weights.sum(), len(shards)], dtype=float))
        if count > 1 and abs(total - 1) < 1e-6:
            return Weights(batch.weights, f"{_GIVEN} as slices of one rule, and so summed")
    rules = [_whole_rule(basis, n, batch.take(rows), ALONE) for rows in shards]
    facts = [(len(rule.weights), replace(rule, weights=np.empty(0))) for rule in rules]
    everyone = [fact for member in team.gather(facts) for fact in member]
    failed = sum(not rule.is_sound for _, rule in everyone)
    discard = failed < len(everyone)
    rows_kept = sum(size for size, rule in everyone if rule.is_sound or not discard)
    weights = np.zeros(len(batch))
    for rows, rule in zip(shards, rules, strict=True):
        if rule.is_sound or not discard:
            weights[rows] = rule.weights * len(rows) / rows_kept
    warnings = []
    if failed:
        warnings.append(
            f"{failed:,} of {len(everyone):,} shards are too small for this degree: they have no "
            "exact rule with Σw² ≤ 2/|D_j|, "
            + ("and were left out of the average" if discard else "so the average is unreliable")
            + ". Use fewer shards or a lower degree, or combine them exactly"
        )
    source = " or ".join(sorted({rule.source for _, rule in everyone})) + ", for each shard"
    is_exact = all(rule.is_exact for _, rule in everyone)
    return Weights(weights, source, is_exact, warnings=tuple(warnings))


def _whole_rule(basis: Basis, n: float, batch: Batch, team: Team) -> Weights:
    space, measure = basis.space, basis.space.measure_weights(batch.X, team)
    is_exact = measure is not None and measure[1] >= 3 * n * (1 - SAME_FREQUENCY)
    if batch.weights is not None:
        # The space's measure has mass 1, so weights such as areas are scaled to it.
        mass = team.sum(batch.weights.sum(keepdims=True))[0]
        weights = batch.weights / mass if mass > 0 and abs(mass - 1) > 1e-6 else batch.weights
        same = measure is not None and abs(weights - measure[0]).sum() < 1e-13
        return Weights(weights, _GIVEN, is_exact and all(team.gather(bool(same))))
    if measure is not None:
        return Weights(measure[0], "from the space's measure", is_exact)
    if space.closed_under_products:  # otherwise no degree would prove anything
        basis = team.share(lambda: space.basis(degree=3 * n).strictly_below(3 * n))
    weights, reached = best_weights(basis, batch.X, team)
    rows, squares = team.sum(np.array([len(weights), weights @ weights]))
    is_sound = reached == len(basis) and rows * squares <= GUARD
    return Weights(weights, "solved from the sample", is_sound=is_sound)
