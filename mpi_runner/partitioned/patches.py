"""A few balls of the graph as an ordinary space, on which the ordinary fit tunes and tests gaps.

Their centres come from hashes, so they are the same on any number of ranks.
"""

import gc
import pickle
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh import fitting
from graphfh.base.team import ALONE
from graphfh.filters import Filter, Matern
from graphfh.model import Batch, Settings
from graphfh.posterior import TargetFit
from graphfh.spaces import Geometry, Space
from mpi_runner.partitioned.exchange import hashed, least, total
from mpi_runner.partitioned.gaps import Gaps
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.memory import release_memory
from mpi_runner.partitioned.piece import among
from mpi_runner.partitioned.space import SpaceInParts

# The nodes of all the patches: the first rank tunes on these in some tens of seconds.
FEWEST_NODES, _MOST_NODES = 35_000, 150_000
# Patches that would be a larger share of the space than this save too little: all of it serves.
_LARGEST_SHARE = 1 / 3
# They grow until they hold so many labels, which rank priors to about 1 % in the error.
_WANTED_LABELS, _FAIR_LABELS = 3000, 1000
# A patch has room for a few of the deep gaps: so many labels for each one that such a gap hides.
_ROOM = 50
_FEWEST_PATCHES, _MOST_PATCHES = 4, 16
# No ball of a surface or a solid doubles in one step, once it has gained so many nodes by it.
_BURST = 300
_ON_NODES = ("span", "variance", "held_out", "blind", "gram")


@dataclass(frozen=True, eq=False)
class Patches:
    whole: SpaceInParts
    space: Space  # on every rank
    rows: Batch  # on the first rank
    seen: np.ndarray
    is_in: np.ndarray  # of the rank's own nodes
    share: float  # of the rows' weight
    is_tangled: bool  # whether balls grow so fast that they are mostly rim

    @classmethod
    def of(cls, whole: SpaceInParts, data: Measurements, gaps: Gaps, seed: int) -> Self:
        spread, team = whole.piece.spread, whole.piece.team
        each = _ROOM * max(gaps.deep / gaps.usual if gaps.deep < np.inf else 1, 1) ** 2
        spacing = spread.size / gaps.adjacent.spread.size
        size = min(max(_WANTED_LABELS, _FEWEST_PATCHES * each) * spacing, _MOST_NODES)
        size = int(max(size, FEWEST_NODES))
        size = size if size < _LARGEST_SHARE * spread.size else spread.size
        count = int(np.clip(size / spacing / each, _FEWEST_PATCHES, _MOST_PATCHES))
        nodes, is_tangled = _balls(whole, count, size, seed)
        is_in = np.zeros(spread.count, bool)
        is_in[nodes[spread.owns(nodes)] - spread.start] = True
        nodes = np.sort(nodes)[: None if team.rank == 0 else 0]
        order = np.argsort(spread.fetcher(nodes)(whole.ordinals))
        weights = among(whole.piece.rows_of(nodes), nodes)
        space, points = whole.excerpt(nodes[order], weights[order][:, order])
        kept = is_in[data.nodes]
        columns = spread.start + data.nodes, data.y, data.shares * data.weight
        at, y, given = team.merge([each[kept] for each in columns], _stacked)
        at = np.argsort(order)[np.searchsorted(nodes, at)] if team.rank == 0 else at[:0]
        rows = Batch(points[at], y[: len(at), None], np.empty((len(at), 0)))
        rows = rows if data.weights is None else replace(rows, weights=given[: len(at)])
        seen, share = team.share(lambda: np.unique(at)), total(team, data.load[is_in])
        return cls(whole, space, rows, seen, is_in, share, is_tangled)

    @property
    def is_whole(self) -> bool:
        return self.space.mode_limit == self.whole.piece.spread.size

    @property
    def is_fair(self) -> bool:
        """Whether what suits the patches will suit the whole."""
        return self.is_whole or (len(self.seen) >= _FAIR_LABELS and not self.is_tangled)

    def fit(self, settings: Settings) -> TargetFit:
        """The ordinary fit, without its arrays on the nodes."""

        def fitted() -> TargetFit:
            space = pickle.loads(pickle.dumps(self.space))  # a copy takes the fit's caches with it
            (target,) = fitting.fit(space, lambda: [self.rows], settings, ALONE, None).targets
            dropped: dict[str, Any] = dict.fromkeys(_ON_NODES)
            on_sites: dict[str, Any] = dict.fromkeys(["gap", "spacing", "local"])
            return replace(target, bars=target.bars and replace(target.bars, **on_sites), **dropped)

        release_memory()
        target = self.whole.piece.team.share(fitted)
        gc.collect()
        return target

    def carried(self, filter: Any, geometry: Geometry | None, way: int) -> Filter:
        """The whole's filter with the same effect as the patches' (`way` 1), or the reverse (−1).

        α weighs a mean over the space against a mean over the rows, and t is in units of the root
        of the mean eigenvalue. All three differ between the patches and the whole.
        """
        if self.is_whole or not isinstance(filter, Matern):
            return filter
        team, arrays = self.whole.piece.team, (self.whole.mass(geometry), self.whole.piece.degrees)
        mass, trace = (total(team, each[self.is_in]) / total(team, each) for each in arrays)
        unit = (trace / mass or 1.0) ** (way / 2)
        alpha = filter.alpha * (self.share / mass) ** way / unit ** (2 * filter.smoothness)
        scaled = {
            name: unit * vars(filter)[name] for name in ("kappa", "tau") if name in vars(filter)
        }
        rounded = {name: float(f"{v:.3g}") for name, v in (scaled | {"alpha": alpha}).items()}
        return replace(filter, **rounded)


def is_tangled(space: SpaceInParts) -> bool:
    """Whether balls of the space grow so fast that no factor or multigrid would stay sparse."""
    return _balls(space, _FEWEST_PATCHES, 1, 0)[1]


def _stacked(ours: list[np.ndarray], theirs: list[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate(pair) for pair in zip(ours, theirs, strict=True)]


def _balls(space: SpaceInParts, count: int, size: int, seed: int) -> tuple[np.ndarray, bool]:
    """The `size` nodes nearest to some centres, and whether the graph is tangled."""
    piece, spread, team = space.piece, space.piece.spread, space.piece.team
    bits, steps = hashed(space.keys, seed), np.ones(piece.weights.nnz)
    radius, is_tangled = 32, None
    while True:
        centres = least(team, bits, spread.own, count)
        hops, _ = piece.nearest(steps, np.where(np.isin(spread.own, centres), 0, -1), radius)
        layers = team.sum(np.bincount(hops[hops < np.inf].astype(int), minlength=radius + 1))
        if is_tangled is None:
            is_tangled = bool(np.any((2 * layers > layers.cumsum()) & (layers > _BURST * count)))
        if size == spread.size or layers.sum() >= size:
            return least(team, hops.clip(max=radius) + bits / 2.0**64, spread.own, size), is_tangled
        # Balls that have filled their components cannot grow, so more are needed.
        radius, count = (3 * radius, count) if layers[-1] else (radius, 4 * count)
