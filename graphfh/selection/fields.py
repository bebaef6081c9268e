"""The candidates that are fields on nodes: over the geometries, the orders and the range."""

from dataclasses import replace
from typing import Any

from graphfh.filters import Tension
from graphfh.model import Field, Levels, Model, open_in, trend_of
from graphfh.selection.contest import Candidate, Contest
from graphfh.selection.sketch import sketch_of
from graphfh.spaces import Geometry, Stretch

# The variants of a field that scores this many times worse than the leader are not worth tuning.
_WITHIN_REACH = 1.02
# With more columns a trend has more slopes than it is worth.
_TREND_COLUMNS = 12
# In a solid of more nodes, a factor of the third order outgrows the memory that it may take.
_DEAR_SOLID = 25_000


def own_geometries(contest: Contest, stretch: Stretch | None) -> list[Geometry]:
    """The space's own Laplacians. The second is the first in a metric that was found, if any."""
    space, axes = contest.space, contest.space.axes
    # The trend does what the mass on an open rim does.
    first, *others = (each for each in space.geometries if each.laplacian != "open")
    if stretch and stretch.scales:
        stretch = Stretch(scales=stretch.scales)
    is_free = axes and not axes.on_strands and (contest.sums.on_sites or not axes.moves_extension)
    if not (stretch and axes and is_free and stretch.is_marked and axes.suits(stretch)):
        return [first, *others]
    return [first, space.stretched_geometries(stretch)[0], *others]


def best_own(
    contest: Contest, geometries: list[Geometry], leader: Candidate | None = None
) -> Candidate:
    """The best field on some of the space's own geometries. A large space is tuned on a sketch."""
    is_open = len(geometries) > 1 or contest.named.field.free
    if is_open and (sketch := sketch_of(contest.folds)):
        on_sketch = Contest(sketch, contest.request, contest.advance)
        second = _best_geometry(on_sketch, geometries)
        is_dear = contest.space.dim > 2 and len(contest.sums.span) > _DEAR_SOLID
        return polished(contest, _best_order(on_sketch, second, None, is_dear).field)
    return _best_order(contest, _best_geometry(contest, geometries, leader), leader)


def _best_geometry(
    contest: Contest, geometries: list[Geometry], leader: Candidate | None = None
) -> Candidate:
    best = _tuned(contest, geometries[0])
    for geometry in geometries[1:]:
        if not (geometry.stretch or _is_within_reach(best, leader)):
            break
        geometry = replace(geometry, stretch=geometry.stretch or best.field.metric)
        if geometry.stretch and geometry not in contest.space.stretched_geometries(
            geometry.stretch
        ):
            continue
        # A cloud's Laplacians have like units, so the weights are nearly right.
        if contest.space.dim:
            other = contest.tuned(_with_terms(contest, replace(best.field, geometry=geometry)))
        else:
            other = _tuned(contest, geometry, like=best)
        best = contest.preferred(best, other, are_alike=True)
    return best


def best_filled(contest: Contest, geometry: Geometry, leader: Candidate | None = None) -> Candidate:
    """The best field on the filled geometry, whose stretch and density are tuned unless named."""
    shape = set() if "density" in contest.request.held else {"density", "stretch"}
    axes = contest.space.axes
    if (geometry.stretch and geometry.stretch.ratio > 1) or (axes and axes.points.shape[1] == 1):
        shape -= {"stretch"}
    first = _tuned(contest, geometry, shape=frozenset(shape))
    if "stretch" in shape and contest.space.geometries[0].is_filled:
        # Between a region's shores, a few probes tell the evidence for a stretch poorly.
        first = contest.preferred(_tuned(contest, geometry, shape=frozenset(["density"])), first)
    model = replace(first.model, field=replace(first.field, free=first.field.free - shape))
    # A stretch is found on one set of triangles, and then gets those that suit it.
    is_moved = model.field.span(contest.space) is not first.field.span(contest.space)
    return _best_order(
        contest, contest.tuned(model) if is_moved else contest.entered(model), leader
    )


def polished(contest: Contest, field: Field) -> Candidate:
    """A field that was tuned on a part of the space, after one step on the whole.

    Further steps each cost a factorisation, and mostly move the range, which labels tell poorly.
    """
    return _for_gaps(contest, contest.tuned(_with_terms(contest, field), steps=1))


def _tuned(
    contest: Contest,
    geometry: Geometry,
    order: int | None = None,
    shape: frozenset[str] = frozenset(),
    like: Candidate | None = None,
) -> Candidate:
    """The field on a geometry: by default of the second order, in tension.

    Tuning is quick from a candidate that it will be `like`.
    """
    filter: Any = contest.request.filter or Tension()
    filter = replace(filter, smoothness=order) if order else filter
    field = Field(filter, geometry, open_in(filter, contest.request.held) - {"smoothness"} | shape)
    field = field.started(contest.sums, contest.evenness)
    if order == 3 and _needs_long_range(contest, field):
        longer = field.of_long_range(contest.sums, contest.evenness)
        field = replace(longer, free=field.free - {"kappa"})
    guess = None
    if like:
        guess = replace(like.model, field=field.like(like.field, contest.sums, contest.evenness))
    return contest.tuned(_with_terms(contest, field), guess=guess)


def _with_terms(contest: Contest, field: Field) -> Model:
    """A field with the terms that were named, and those that its rows may call for."""
    terms, held, axes = list(contest.named.terms), contest.request.held, contest.space.axes
    if "terms" in held:
        return Model(field, (*terms,))
    sums = contest.sums
    has_islands = sums.on_sites and sums.total(sums.holding(field).pencil.components.any())
    for name, is_called_for in [("sites", contest.has_revisits), ("components", has_islands)]:
        if (
            is_called_for
            and name not in held
            and not any(isinstance(each, Levels) and each.name == name for each in terms)
        ):
            terms.append(Levels(name))  # type: ignore[arg-type]
    # Under a logarithm a trend would grow without bound beyond the labels.
    may_slope = "geometry" not in held and not contest.folds.data.least_noise
    if may_slope and axes and axes.points.shape[1] <= _TREND_COLUMNS:
        terms.append(trend_of(contest.space))
    return Model(field, (*terms,))


def _best_order(
    contest: Contest, second: Candidate, leader: Candidate | None, is_dear: bool = False
) -> Candidate:
    """A field of the second order, or one of another order on the same geometry."""
    best = second = _for_gaps(contest, second)
    field = second.field
    if "smoothness" in contest.request.held or not _is_within_reach(second, leader):
        return second
    if not isinstance(field.filter, Tension):  # which holds the first order already
        best = contest.preferred(best, _tuned(contest, field.geometry, 1), are_alike=True)
    # A higher order can gain only if the second acts on the shortest waves that the fit follows.
    is_smooth = field.shifts[-1] < field.shortest_wave(contest.sums, contest.evenness) ** 2 / 4
    is_affordable = contest.folds.leaves_one_out or contest.space.dim  # which it is not on hubs
    if best is second and is_smooth and is_affordable and not is_dear:
        third = _tuned(contest, field.geometry, 3, like=second)
        best = contest.preferred(best, third, are_alike=True)
    return best


def _needs_long_range(contest: Contest, field: Field) -> bool:
    """Where gaps are large, since the evidence hears mostly of short waves.

    That costs a few per cent if the range is short, and saves far more if it is not. Blocks as
    large as such gaps are too few to tell which.
    """
    return contest.folds.by_blocks and {"kappa", "tau"} <= field.free


def _for_gaps(contest: Contest, tuned: Candidate) -> Candidate:
    """A field of the second order can trade its range for tension, and needs no new tuning."""
    field = tuned.field
    if not (_needs_long_range(contest, field) and len(field.shifts) == 2):
        return tuned
    longer = field.of_long_range(contest.sums, contest.evenness)
    return contest.entered(replace(tuned.model, field=longer))


def _is_within_reach(candidate: Candidate, leader: Candidate | None) -> bool:
    return leader is None or candidate.score.crps < _WITHIN_REACH * leader.score.crps
