"""Where a quadrature fit's weights come from, and how shards' rules become one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh.base.team import ALONE, Team
from graphfh.engines import AutomaticSolver
from graphfh.model import Batch, Settings
from graphfh.paper.filtering import is_large
from graphfh.paper.shards import shard_rows
from graphfh.quadrature import best_weights, spline_weights
from graphfh.spaces import GUARD, SAME_FREQUENCY, Space, Span

GIVEN, _SOLVED = "given by the caller", "solved from the sample"


@dataclass(frozen=True)
class Weights:
    weights: np.ndarray
    source: str
    is_exact: bool = False  # known to be, with no need to test it
    is_sound: bool = True  # passes the paper's guard
    warnings: tuple[str, ...] = ()
    is_spline: bool = False  # nearly exact on many modes, but exact on the constant at most
    smallest: float = np.inf  # the rows of the smallest shard


class Rules:
    """Those of a member's rows, for each degree in turn.

    On a large graph, cloud or mesh one rule serves every degree. Elsewhere a rule is exact to the
    degree, until a shard has reached the highest that it can carry.
    """

    def __init__(self, space: Space, batch: Batch, settings: Settings, team: Team) -> None:
        self.space = space
        self.batch = batch
        self._are_even = is_large(space) and settings.n_shards > 1
        places = space.nodes_under(None).tour_places(batch.X) if self._are_even else None
        self.shards = shard_rows(batch, settings, places) if settings.has_shards else None
        self.team = team
        self.are_solved = False
        self.fell_short = False  # of exactness, as those of higher degrees then will
        self._engine = AutomaticSolver()
        self._last: dict[int, tuple[Weights, int]] = {}  # and the modes past which it serves

    def at(self, span: Span, n: float) -> Weights:
        """For the degree n, whose modes are `span`.

        Averaging the shards' fits with the shares |D_j|/|D| is one fit with each shard's
        weights scaled by its share, since the estimator is linear.
        """
        batch, shards, team = self.batch, self.shards, self.team
        if shards is None:
            return self._whole(0, span, n, batch, team)
        if batch.weights is not None:
            total, count = team.sum(np.array([batch.weights.sum(), len(shards)], dtype=float))
            if count > 1 and abs(total - 1) < 1e-6:
                return Weights(batch.weights, f"{GIVEN} as slices of one rule, and so summed")
        rules = [
            self._whole(at, span, n, batch.take(rows), ALONE) for at, rows in enumerate(shards)
        ]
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
            fate = "and were left out of the average" if discard else "so the average is unreliable"
            warnings.append(
                f"{failed:,} of {len(everyone):,} shards are too small for this degree: they have "
                f"no exact rule with Σw² ≤ 2/|D_j|, {fate}. Use fewer shards or a lower degree, "
                "or combine them exactly"
            )
        source = " or ".join(sorted({rule.source for _, rule in everyone})) + ", for each shard"
        is_exact = all(rule.is_exact for _, rule in everyone)
        self.are_solved = any(_SOLVED in rule.source for _, rule in everyone)
        is_spline = any(rule.is_spline for _, rule in everyone)
        smallest = min(size for size, _ in everyone)
        return Weights(weights, source, is_exact, True, tuple(warnings), is_spline, smallest)

    def _whole(self, shard: int, span: Span, n: float, batch: Batch, team: Team) -> Weights:
        known, reached = self._last.get(shard, (None, 0))
        if known and known.is_spline:
            return known
        space, measure = self.space, self.space.measure_weights(batch.X, team)
        is_exact = measure is not None and measure[1] >= 3 * n * (1 - SAME_FREQUENCY)
        if batch.weights is not None:
            # The space's measure has mass 1, so weights such as areas are scaled to it.
            mass = team.sum(batch.weights.sum(keepdims=True))[0]
            weights = batch.weights / mass if mass > 0 and abs(mass - 1) > 1e-6 else batch.weights
            same = measure is not None and abs(weights - measure[0]).sum() < 1e-13
            return Weights(weights, GIVEN, is_exact and all(team.gather(bool(same))))
        if measure is not None:
            return Weights(measure[0], "from the space's measure", is_exact)
        self.are_solved = True
        if is_large(space):
            nodes = space.nodes_under(None)
            weights = spline_weights(nodes, batch.X, team, self._engine, self._are_even)
            self._last[shard] = Weights(weights, _SOLVED, is_spline=True), 0
            return self._last[shard][0]
        basis: Any = span
        if space.closed_under_products:  # otherwise no degree would prove anything
            basis = team.share(lambda: space.basis(degree=3 * n).strictly_below(3 * n))
        if known and len(basis) > reached:
            return known
        weights, reached = best_weights(basis, batch.X, team)
        rows, squares = team.sum(np.array([len(weights), weights @ weights]))
        rule = Weights(weights, _SOLVED, is_sound=reached == len(basis) and rows * squares <= GUARD)
        if reached < len(basis):
            self._last[shard] = rule, reached
        return rule
