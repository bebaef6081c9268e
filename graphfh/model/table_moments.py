"""The moments of a table whose targets each have their own gaps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import add

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.base.team import Team
from graphfh.model.moments import Moments
from graphfh.model.names import Request
from graphfh.model.rows import Batch, Rows
from graphfh.spaces import ALL_POINTS, Sample, Space, Span

# Each batch costs in proportion to the span too, so small ones are merged.
_ROWS_A_FUNCTION = 8

Partition = list[tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class TableMoments(Stored):
    """One `Moments` for each set of targets that are labelled on the same rows."""

    targets: Partition
    moments: list[Moments]
    footprint: Sample | None = None  # of the rows' points, where no nodes tell where the data is

    @classmethod
    def of(cls, basis: Span, located: Iterable[Batch], seed: int) -> TableMoments:
        total = None
        for batch in _merged(located, _ROWS_A_FUNCTION * len(basis)):
            parts = batch.by_gaps()
            moments = [Moments._of(basis, rows, seed) for _, rows in parts]
            places = None
            if basis.space.needs_footprint:
                places = Sample(ALL_POINTS, seed).including(batch.X)
            more = cls([targets for targets, _ in parts], moments, places)
            total = more if total is None else total + more
        assert total is not None
        return total

    def on(self, targets: tuple[int, ...]) -> Moments:
        """The moments of targets that share their gaps."""
        held, moments = next(
            p for p in zip(self.targets, self.moments, strict=True) if targets[0] in p[0]
        )
        return moments if held == targets else moments._targets([held.index(t) for t in targets])

    def __add__(self, other: TableMoments) -> TableMoments:
        targets = common_partition([self.targets, other.targets])
        places = self.footprint and other.footprint and self.footprint + other.footprint
        return TableMoments(targets, [self.on(part) + other.on(part) for part in targets], places)

    def labelled(self) -> TableMoments:
        """Without the targets that have no rows, unless none has any."""
        kept = [at for at, moments in enumerate(self.moments) if moments.count]
        targets, moments = [self.targets[at] for at in kept], [self.moments[at] for at in kept]
        return TableMoments(targets, moments, self.footprint) if kept else self

    def reduced(self, team: Team) -> TableMoments:
        """The sum over a team's members."""
        first = self.moments[0]
        team.record(**first.basis.outer_span.rule_quality(first._sums[..., 0].sum(axis=0)))
        targets = common_partition(team.gather(self.targets))
        moments = [self.on(part)._reduced(team) for part in targets]
        return TableMoments(targets, moments, self.footprint and team.merge(self.footprint, add))


def _merged(batches: Iterable[Batch], least: int) -> Iterator[Batch]:
    """All but the last of at least so many rows."""
    waiting: list[Batch] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= least:
            joined, waiting = Batch.joined(waiting), []
            yield joined
    if waiting:
        yield Batch.joined(waiting)


def span_for(space: Space, rows: Rows, request: Request, team: Team) -> Span:
    """Where the sums are kept: on a span of all modes, or on as many as the fit may use."""

    def modes() -> Span:
        n_modes = request.n_modes
        if "n_modes" not in request.held:
            count = sum(len(batch.counted().labelled()) for batch in rows())
            n_modes = space.affordable_modes(int(team.sum(np.array([float(count)]))[0]))
        return team.share(lambda: space.modes_of_fit(request.degree, n_modes))

    return space.under(request.geometry).span_of_sums(modes)


def common_partition(partitions: list[Partition]) -> Partition:
    """The sets of targets that stay together in all the partitions."""
    homes = [{t: number for number, part in enumerate(p) for t in part} for p in partitions]
    if len({len(home) for home in homes}) > 1:
        raise InputError("the shards have different numbers of targets")
    together: dict[tuple[int, ...], list[int]] = {}
    for target in sorted(homes[0]):
        together.setdefault(tuple(home[target] for home in homes), []).append(target)
    return [tuple(part) for part in together.values()]
