"""A few balls of the graph as an ordinary space, on which the first rank tunes and tests gaps.

Their centres come from hashes, so they are the same on any number of ranks.
"""

import gc
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from graphfh.base.progress import progress
from graphfh.engines import AutomaticSolver
from graphfh.model import Features, FoldSums, Model, Request, Settings, Sums
from graphfh.selection import Contest, Folds, Patches, Tested, calibrated, choose
from mpi_runner.partitioned.exchange import hashed, least, total
from mpi_runner.partitioned.gaps import GapsInParts
from mpi_runner.partitioned.memory import release_memory
from mpi_runner.partitioned.piece import among

T = TypeVar("T")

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
_WITH_UNITS = ("alpha", "kappa", "tau")


@dataclass(frozen=True, eq=False)
class Balls:
    """Where the patches lie, for some labelled nodes."""

    space: Any
    seen: np.ndarray

    @cached_property
    def gaps(self) -> GapsInParts:
        return GapsInParts.around(self.space, self.seen)

    @cached_property
    def nodes(self) -> np.ndarray:
        """On every rank, in the order of their numbers."""
        gaps, whole = self.gaps, self.space.piece.spread.size
        deep = np.quantile(gaps.asked, 0.95) if len(gaps.asked) else 0.0
        each = _ROOM * max(deep / gaps.usual, 1) ** 2
        spacing = whole / gaps.adjacent.spread.size
        size = min(max(_WANTED_LABELS, _FEWEST_PATCHES * each) * spacing, _MOST_NODES)
        size = int(max(size, FEWEST_NODES))
        size = size if size < _LARGEST_SHARE * whole else whole
        count = int(np.clip(size / spacing / each, _FEWEST_PATCHES, _MOST_PATCHES))
        return np.sort(_balls(self.space, count, size)[0])

    @cached_property
    def own(self) -> np.ndarray:
        """This rank's, as places among its nodes."""
        spread = self.space.piece.spread
        return self.nodes[spread.owns(self.nodes)] - spread.start

    @property
    def is_whole(self) -> bool:
        return len(self.nodes) == self.space.piece.spread.size

    @cached_property
    def labels(self) -> float:
        return total(self.space.piece.team, np.isin(self.own, self.seen))

    def share(self, values: np.ndarray) -> float:
        """Of a sum over all the nodes."""
        team = self.space.piece.team
        return 1.0 if self.is_whole else total(team, values[self.own]) / total(team, values)

    def excerpt(self) -> tuple[Any, Callable[[np.ndarray], np.ndarray]]:
        """On the first rank: their ordinary space, and what fetches the rows of its nodes."""
        piece = self.space.piece
        nodes = self.nodes[: None if piece.team.rank == 0 else 0]
        order = np.argsort(piece.spread.fetcher(nodes)(self.space.ordinals))
        weights = among(piece.rows_of(nodes), nodes)[order][:, order]
        space, nodes = self.space.excerpt_of(nodes[order], weights)
        return space, piece.spread.fetcher(nodes)


@dataclass(frozen=True, eq=False)
class PatchesInParts(Patches):
    balls: Balls
    data: FoldSums

    @property
    def gaps(self) -> GapsInParts:
        return self.balls.gaps

    @cached_property
    def _share(self) -> float:
        """Of the rows' weight."""
        return self.balls.share(self.data.whole.cross[:, 0])

    def _can_tune(self, request: Request) -> bool:
        """Numbers that the user fixed are in the whole's units, which depend on the geometry."""
        balls, is_unitless = self.balls, request.held.isdisjoint(_WITH_UNITS)
        is_fair = balls.labels >= _FAIR_LABELS and not balls.space.is_tangled
        return balls.is_whole or (is_fair and is_unitless)

    def _in_contest(self, request: Request, excerpt: Any, work: Callable[[Contest], T]) -> T:
        space = self.balls.space
        request = replace(
            request,
            geometry=request.geometry and space.in_excerpt(request.geometry),
            terms=(*(term.scaled(1 / self._share) for term in request.terms),),
            # The patches are components themselves.
            held=request.held | set(["components"] * (space.piece.count_components == 1)),
        )

        def done(folds: Folds) -> T:
            with progress("tuning", unit="fits") as advance:
                return work(Contest(folds, request, advance))

        return self._on_first(excerpt[0], excerpt[1], done)

    def chosen(self, request: Request) -> tuple[Model, list[tuple[Model, Any]]] | None:
        if not self._can_tune(request):
            return None
        best, scored = self._in_contest(
            request, self.balls.excerpt(), lambda contest: (choose(contest).model, contest.scored)
        )
        return self._carried(best, 1), [(self._carried(model, 1), score) for model, score in scored]

    def tuned(self, model: Model, request: Request) -> Model | None:
        if not self._can_tune(request):
            return None
        model = self._restricted(model, (excerpt := self.balls.excerpt())[1])
        best = self._in_contest(
            request, excerpt, lambda contest: contest.tuned(model).model.without(Features)
        )
        return self._carried(best, 1)

    def tested(self, model: Model, settings: Settings) -> Tested | None:
        if self.balls.labels < 2:
            return None
        space, fetch = self.balls.excerpt()
        model = self._restricted(model, fetch)

        def tested(folds: Folds) -> Tested | None:
            (target,) = calibrated(model, folds, settings).targets
            return Tested(target.bars, target.held_out_mse, target.shared) if target.bars else None

        return self._on_first(space, fetch, tested)

    def _restricted(self, model: Model, fetch: Callable[[np.ndarray], np.ndarray]) -> Model:
        """The whole's model on the patches."""
        model = self._carried(model, -1)
        terms = (
            replace(term, columns=fetch(term.columns), unseen=fetch(term.unseen))
            if isinstance(term, Features)
            else term
            for term in model.terms
        )
        return replace(model, terms=(*terms,))

    def _on_first(self, space: Any, fetch: Any, work: Callable[[Folds], T]) -> T:
        """What varies within sites is shared out by weight, as in a sketch."""
        share, data = self._share, self.data
        parts = [(sums, fetch(sums.cross) / share, sums.within, sums.labels) for sums in data.folds]
        self.balls.space.solver.close()
        release_memory()

        def on_patches(whole: Sums, cross: np.ndarray, within: np.ndarray, labels: int) -> Sums:
            gram, seen = sparse.diags_array(cross[:, 0], format="csr"), cross[cross[:, 0] > 0]
            products = (seen / seen[:, :1]).T @ seen + within
            rows = len(seen) + np.round(share * (whole.rows - labels))
            return Sums(space.nodes_under(None), gram, cross, products, rows, whole.first)

        def done() -> T:
            folds = [on_patches(*part) for part in parts]
            own = replace(data, folds=folds, least_noise=data.least_noise / share)
            return work(Folds(own, AutomaticSolver()))

        found = self.balls.space.piece.team.share(done)
        gc.collect()
        return found

    def _carried(self, model: Model, way: int) -> Model:
        """The whole's model with the same effect as the patches' (`way` 1), or the reverse (−1).

        α weighs a mean over the space against a mean over the rows, and t is in units of the root
        of the mean eigenvalue. All three differ between the patches and the whole.
        """
        balls, space = self.balls, self.balls.space
        field: Any = model.field
        geometry = space.own_name(field.geometry)
        field = replace(field, geometry=geometry if way > 0 else space.in_excerpt(geometry))
        if balls.is_whole:
            return replace(model, field=field)
        mass, trace = map(balls.share, (space.mass(geometry), space.piece.degrees))
        unit, filter = (trace / mass or 1.0) ** (way / 2), field.filter
        named = {name: unit * vars(filter)[name] for name in _WITH_UNITS if name in vars(filter)}
        named["alpha"] = filter.alpha / mass**way / unit ** (2 * filter.smoothness)
        field = replace(field, filter=replace(filter, **named), least_alpha=0.0)
        return replace(model, field=field).scaled(self._share**way)


def is_tangled(space: Any) -> bool:
    """Whether balls of the space grow so fast that no factor or multigrid would stay sparse."""
    return _balls(space, _FEWEST_PATCHES, 1)[1]


def _balls(space: Any, count: int, size: int) -> tuple[np.ndarray, bool]:
    """The `size` nodes nearest to some centres, and whether the graph is tangled."""
    piece, spread, team = space.piece, space.piece.spread, space.piece.team
    bits, steps = hashed(space.keys, 0), np.ones(piece.weights.nnz)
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
