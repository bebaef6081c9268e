"""The moments of a table whose targets each have their own gaps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from operator import add

from graphfh.errors import InputError
from graphfh.fitting._moments import Moments
from graphfh.fitting._rows import Batch
from graphfh.spaces.base import Frame
from graphfh.spaces.cloud.landmarks import ALL_POINTS, Sample
from graphfh.stored import Stored
from graphfh.team import Team

Partition = list[tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Tally(Stored):
    """One `Moments` for each set of targets that are labelled on the same rows."""

    targets: Partition
    moments: list[Moments]
    footprint: Sample | None = None  # of the rows' points, where no nodes tell where the data is

    @classmethod
    def of(cls, basis: Frame, located: Iterable[Batch], seed: int) -> Tally:
        total = None
        for batch in located:
            parts = batch.by_gaps()
            moments = [Moments._of(basis, rows, seed) for _, rows in parts]
            places = None
            if basis.space._needs_footprint:
                places = Sample(ALL_POINTS, seed).including(batch.X)
            tally = cls([targets for targets, _ in parts], moments, places)
            total = tally if total is None else total + tally
        assert total is not None
        return total

    def on(self, targets: tuple[int, ...]) -> Moments:
        """The moments of targets that share their gaps."""
        held, moments = next(
            p for p in zip(self.targets, self.moments, strict=True) if targets[0] in p[0]
        )
        return moments if held == targets else moments._targets([held.index(t) for t in targets])

    def __add__(self, other: Tally) -> Tally:
        targets = common_partition([self.targets, other.targets])
        places = self.footprint and other.footprint and self.footprint + other.footprint
        return Tally(targets, [self.on(part) + other.on(part) for part in targets], places)

    def reduced(self, team: Team) -> Tally:
        targets = common_partition(team.gather(self.targets))
        moments = [self.on(part)._reduced(team) for part in targets]
        return Tally(targets, moments, self.footprint and team.merge(self.footprint, add))


def common_partition(partitions: list[Partition]) -> Partition:
    """The sets of targets that stay together in all the partitions."""
    homes = [{t: number for number, part in enumerate(p) for t in part} for p in partitions]
    if len({len(home) for home in homes}) > 1:
        raise InputError("the shards have different numbers of targets")
    together: dict[tuple[int, ...], list[int]] = {}
    for target in sorted(homes[0]):
        together.setdefault(tuple(home[target] for home in homes), []).append(target)
    return [tuple(part) for part in together.values()]
