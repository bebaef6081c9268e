"""Folds whose gaps are like those that will be asked about, and the one score that they give."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy import special

from graphfh.base.machine import in_threads, serial_blas
from graphfh.base.team import ALONE
from graphfh.engines import FINAL, RANKING, AutomaticSolver
from graphfh.filters import Matern
from graphfh.model import UNEVEN, Field, FoldSums, Model, Solution, Sums, engine_for, solve
from graphfh.selection.blocks import Blocks, GapClasses
from graphfh.selection.gaps import Gaps
from graphfh.selection.patches import Patches
from graphfh.selection.validation import (
    RANKING_ROWS,
    Misses,
    Validation,
    capped,
    leave_one_out,
    missed_by,
    within_sites,
    without_nodes,
)

T = TypeVar("T")

# Up to this many functions, memory can hold the matrices of several folds at once.
_SMALL_SPAN = 50_000
# Up to this many, sparse solves are mostly the interpreter's work, at which threads take turns.
_INTERPRETED_SPAN = 3000


class Score(NamedTuple):
    """Of a model on held-out labels, in the mean over the targets."""

    crps: float
    mse: float


class Folds:
    """What to hold out of some rows: blocks, single sites, or the folds that the sums keep."""

    def __init__(self, data: FoldSums, engine: AutomaticSolver, has_blocks: bool = True) -> None:
        """`engine` serves the systems whose G is diagonal, and may be shared."""
        self.data = data
        whole = data.whole
        self.engines = engine_for(whole, engine), engine
        self.blocks: Blocks | None = None
        self.gaps: Gaps | None = None
        if has_blocks and not data.is_grouped:
            self.blocks = None if whole.span.links is None else Blocks(self.sites, data.seed)
            owner = self.blocks or self.patches
            self.gaps = owner.gaps if owner else None
        self.by_blocks = self.gaps is not None and self.gaps.exceed_left_out
        self.numbers = [at for at, sums in enumerate(data.folds) if 0 < sums.rows < whole.rows]

    def of_targets(self, columns: list[int]) -> Self:
        return self.with_columns(self.data.of_targets(columns))

    def with_columns(self, data: FoldSums) -> Self:
        """For sums of the same rows."""
        other = copy(self)
        other.data = data
        vars(other).pop("sites", None)
        return other

    @property
    def patches(self) -> Patches | None:
        return self.data.whole.span.patches(self.data)

    @cached_property
    def sites(self) -> Sums:
        """The sums with every row on a site."""
        return self.data.lumped()

    @property
    def are_sites(self) -> bool:
        """Whether leaving out a site leaves out just what belongs together."""
        return self.data.whole.on_sites and not self.data.is_grouped

    @cached_property
    def leaves_one_out(self) -> bool:
        """Whether candidates can be factored, as those on surfaces can, and so scored that way."""
        whole = self.data.whole
        if not self.are_sites or 0 < whole.span.space.dim <= 2:
            return self.are_sites
        field = Field(Matern(2))
        return self.engines[0].flops(field.precision(whole.holding(field)), RANKING) < np.inf

    @property
    def can_validate(self) -> bool:
        return self.data.whole.labels > 1 if self.leaves_one_out else bool(self.numbers)

    @property
    def independent(self) -> float:
        """About how many independent errors a score rests on."""
        if self.blocks and self.by_blocks:
            return self.blocks.independent
        return self.data.whole.labels if self.are_sites else self.data.whole.rows

    def solve(self, model: Model, precise: bool = False) -> Solution:
        """The fit to all the rows."""
        return solve(model, self.data.whole, self.engines[0], precise)

    def score(self, model: Model) -> Score:
        """Infinite if the model is too stiff to solve, or if nothing can be held out."""
        try:
            return self._score(model) if self.can_validate else Score(np.inf, np.inf)
        except np.linalg.LinAlgError:
            return Score(np.inf, np.inf)

    def _score(self, model: Model) -> Score:
        if self.blocks and self.by_blocks:
            misses, within = self.in_blocks(model, range(self.blocks.count), is_ranking=True)
            gaps = self.blocks.gaps
            classes = GapClasses.of(misses.gap, capped(self.sites.load)[misses.labels], gaps.usual)
            weights = classes.like(gaps.asked)
        elif self.leaves_one_out:
            if not (solution := self.solve(model)).factor.is_exact:
                return Score(np.inf, np.inf)
            with serial_blas():
                found = leave_one_out(solution, self.sites, self.data.evenness).misses
            assert found
            misses, within = found, within_sites(solution)
            holders = self.sites.span.holders
            votes = capped(self.sites.load, holders)
            shares = votes / holders.sum(votes.sum())
            classes = GapClasses(np.zeros(len(votes), int), shares, np.ones(1), holders)
            weights = np.ones(1)
        else:
            mse = self._in_folds(model, self._ranking).mean()
            return Score(np.sqrt(mse / np.pi), mse)
        squares = misses.errors**2 + within
        mse = classes.means(squares)
        if squares.shape[1] > 1:  # indicators of classes, for which this is the Brier score
            crps = np.sqrt(mse.mean(axis=1) / np.pi)
        else:
            crps = classes.means(_crps(np.sqrt(squares), np.sqrt(mse)[classes.member]))[:, 0]
        return Score(float(weights @ crps), float(weights @ mse.mean(axis=1)))

    def in_blocks(
        self, model: Model, sets: range, is_ranking: bool = False
    ) -> tuple[Misses, np.ndarray]:
        """The labels that some sets of blocks hold out; and the mean squares within the sites."""
        blocks, sites = self.blocks, self.sites
        assert blocks

        def of_set(number: int) -> tuple[Misses, np.ndarray]:
            gap = blocks.held(number)
            share = sites.load @ (gap == 0) / sites.load.sum()
            kept = sites.with_load(sites.load * (gap == 0), share)
            solution = solve(model, kept, self.engines[1], worth=RANKING if is_ranking else FINAL)
            with serial_blas():
                misses = missed_by(solution, sites, gap, with_variance=not is_ranking)
                if is_ranking and not blocks.gaps.asks_blanks:
                    misses = without_nodes(misses, solution, sites)
            return misses, within_sites(solution) / share

        misses, within = zip(*self._on_each(of_set, sets), strict=True)
        return Misses.joined(list(misses)), np.mean(within, axis=0)

    @cached_property
    def _even(self) -> list[int]:
        """The folds without a row that outweighs all the others, and would set the error alone."""
        data, usual = self.data, self.data.evenness / UNEVEN / self.data.whole.rows
        even = [at for at in self.numbers if data.folds[at].weight <= usual * data.folds[at].rows]
        return even if even and data.evenness < UNEVEN else self.numbers

    @property
    def _ranking(self) -> list[int]:
        """Enough folds to rank candidates. Groups may be few, however many rows they have."""
        rows = np.cumsum([self.data.folds[at].rows for at in self._even])
        return self._even[
            : None if self.data.is_grouped else np.searchsorted(rows, RANKING_ROWS) + 1
        ]

    def without(self, model: Model, number: int, precise: bool = False) -> Solution:
        """The fit to all but one of the sums' folds."""
        return solve(model, self.data.without(number), self.engines[0], precise, RANKING)

    def _in_folds(self, model: Model, numbers: list[int]) -> np.ndarray:
        def error(number: int) -> np.ndarray:
            return self.without(model, number).squared_error(replace(self.data.folds[number]))

        weight = sum(self.data.folds[number].weight for number in numbers)
        return reduce(add, self._on_each(error, numbers)) / weight

    def validation(self, solution: Solution) -> Validation:
        """With a held-out value for every row, and the noise that matches the errors."""
        data, ranking = self.data, self._ranking
        if self.are_sites and solution.factor.is_exact:
            with serial_blas():
                return leave_one_out(solution, self.sites, data.evenness)

        def hold_out(number: int) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
            own = self.without(
                solution.model, number, precise=solution.span.whole_size <= _SMALL_SPAN
            )
            held, expected = replace(data.folds[number]), 0.0
            if number in ranking:
                of_sites = held.weight / (solution.model.levels("sites") or np.inf)
                expected = held.rows + own.total_variance(held) + of_sites
            return own.squared_error(held), expected, own.outer_coef, own.slopes[: own.n_covariates]

        found = dict(zip(self.numbers, self._on_each(hold_out, self.numbers), strict=True))
        weights = np.array([sums.weight for sums in data.folds])
        mse = sum(found[number][0] for number in self._even) / weights[self._even].sum()
        noise = mse * weights[ranking].sum() / sum(found[number][1] for number in ranking)
        # One held-out row of huge variance can claim all the error. The residuals still stand.
        least = np.einsum("it,it->t", solution.contrast, solution.sums.within @ solution.contrast)
        if not solution.model.levels("sites"):
            least = solution.squared_error(data.whole)
        noise = np.maximum(noise, least / data.whole.rows)
        each = [found.get(number, found[self.numbers[0]]) for number in range(len(data.folds))]
        held_out, held_slopes = (np.array([own[at] for own in each]) for at in (2, 3))
        scheme = f"{len(self.numbers)} folds of {'groups' if data.is_grouped else 'points'}"
        return Validation(scheme, mse, noise, held_out, held_slopes)

    def _on_each(self, work: Callable[[int], T], numbers: Sequence[int]) -> list[T]:
        """`work` on folds side by side, once the first has computed what all share."""
        span, is_dense = self.data.whole.span, isinstance(self.data.whole.gram, np.ndarray)
        in_turn = span.holders is not ALONE or not (is_dense or span.whole_size > _INTERPRETED_SPAN)
        first = len(numbers) if in_turn or span.whole_size > _SMALL_SPAN else 1
        return [*map(work, numbers[:first]), *in_threads(work, numbers[first:])]


def _crps(error: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of a normal forecast."""
    z = error / std.clip(1e-300)
    return error * special.erf(z / np.sqrt(2)) + std * (
        np.sqrt(2) * np.exp(-(z**2) / 2) - 1
    ) / np.sqrt(np.pi)
