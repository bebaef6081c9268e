"""The short list of models that a fit tries, in the order of preference."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from graphfh.base.machine import serial_blas
from graphfh.filters import Matern
from graphfh.model import Features, Field, Kernel, Model, Modes, open_in
from graphfh.selection.contest import Candidate, Contest
from graphfh.selection.cutoff import best_count
from graphfh.selection.extension import with_extension
from graphfh.selection.features import are_few, choose_features
from graphfh.selection.fields import best_filled, best_own, own_geometries, polished
from graphfh.selection.kernels import Labels
from graphfh.selection.sketch import excerpt_of
from graphfh.spaces import ALL_POINTS, CENTRES, FILLED, Geometry, Stretch

# So few labels cannot show which geometry is right.
_FEW_LABELS = 15
# With so many rows a node, no smoothing at all would add only 5 % to the error. Where nodes are
# many, and so fits are dear, the strength alone is tuned from fewer rows on.
_ROWS_A_NODE, _ROWS_A_DEAR_NODE = 10, 2
# The labels for each centre up to which a rough kernel is tried: on a surface, and in more columns.
_LABELS_A_CENTRE, _LABELS_A_CENTRE_IN_SOLIDS = 2, 20
# If the shortest waves hold under this share of the noise's variance, shorter ones gain nothing.
_LEAST_DETAIL = 0.01
# One call of the eigensolver for so many modes serves all the cut-offs that most searches try.
_FIRST_MODES = 128


class Choice(NamedTuple):
    model: Model
    is_at_limit: bool  # whether it took all the detail on offer, so that more may fit better
    rmse_alone: float | None  # of the best field with no features, if those were tried


def choose(contest: Contest) -> Choice:
    """The best model, with whatever the user named held."""
    request, network = contest.request, contest.space.network
    if request.kernel:
        kernel: Any = contest.named.field
        kernel = kernel.with_noise(0.01 * contest.evenness / contest.sums.rows, contest.space)
        best = contest.tuned(replace(contest.named, field=kernel))
    elif request.needs_modes(contest.space):
        best = _on_modes(contest)
    else:
        best = contest.from_patches() or _on_nodes(contest)
    rmse_alone = None
    if network and network.features and contest.folds.can_validate:
        rmse_alone = float(np.sqrt(best.score.mse))
        best = _with_features(contest, best)
    model = best.model if "geometry" in request.held else with_extension(best.model, contest.folds)
    return Choice(model, _is_at_limit(contest, model.field), rmse_alone)


def _on_nodes(contest: Contest) -> Candidate:
    """A kernel, the filled geometry and the space's own, as far as each is on offer."""
    named: Any = contest.named.field
    space, sums, folds = contest.space, contest.sums, contest.folds
    if named.geometry.is_filled:
        return best_filled(contest, named.geometry)
    if _is_crowded(contest):
        field = replace(named, free=named.free & {"alpha"}).started(sums, contest.evenness)
        return contest.tuned(replace(contest.named, field=field))
    if "geometry" in contest.request.held:
        return best_own(contest, [named.geometry])
    if space.can_fill and (excerpt := excerpt_of(folds)):
        # Patches hold no large gaps, in which a higher order overshoots.
        held = contest.request.held | set(["smoothness"] * folds.by_blocks)
        found = _on_nodes(
            Contest(excerpt, replace(contest.request, held=held), contest.advance)
        ).field
        if found.geometry and found.geometry.is_filled:
            return polished(contest, found)

    kernel, stretch = (None, None) if contest.request.filter else _kernel(contest)
    labels, is_classes = sums.labels, len(folds.data.variance) > 1
    if sums.span.whole_size > 2 * labels and (is_classes or labels < _FEW_LABELS):
        own = best_own(contest, own_geometries(contest, stretch))  # the blanks show the way
        return contest.preferred(own, kernel) if kernel else own
    is_served = kernel is not None and labels <= CENTRES / 2  # the kernel is then exact
    has_holes = folds.by_blocks or (space.dim == 2 and not _is_between_nodes(contest))
    if is_served or not (space.can_fill and has_holes):
        return contest.preferred(
            kernel, best_own(contest, own_geometries(contest, stretch), kernel)
        )

    scales = stretch if stretch and len(stretch.scales) == 2 else None
    filled = best_filled(contest, Geometry(FILLED, stretch=scales), kernel)
    geometries = own_geometries(contest, filled.field.metric)
    if folds.blocks and not folds.by_blocks and filled.field.interpolates(sums, contest.evenness):
        # With neither holes nor noise, the way between the nodes decides. Kriging's is the better.
        return contest.preferred(kernel, contest.preferred(best_own(contest, geometries), filled))
    best = contest.preferred(kernel, filled)
    # On a flat cloud the two differ only at its gaps, so a barrier shows under the same weights.
    own = replace(filled.field, geometry=max(geometries, key=lambda each: bool(each.stretch)))
    if contest.preferred(filled, contest.entered(replace(filled.model, field=own))) is filled:
        return best
    return contest.preferred(best, best_own(contest, geometries, best))


def _is_between_nodes(contest: Contest) -> bool:
    """Whether the rows lie between the nodes, and are validated next to one another."""
    folds = contest.folds
    return not (contest.sums.on_sites or folds.by_blocks or folds.data.is_grouped)


def _is_crowded(contest: Contest) -> bool:
    """Whether so many rows lie between the nodes that only the prior's strength matters."""
    nodes = len(contest.sums.span)
    enough = nodes * (_ROWS_A_NODE if nodes <= ALL_POINTS else _ROWS_A_DEAR_NODE)
    return _is_between_nodes(contest) and contest.sums.rows > enough


def _kernel(contest: Contest) -> tuple[Candidate | None, Stretch | None]:
    """The kernel's candidate, if its centres can carry it; and the metric that it found."""
    sums, space = contest.sums, contest.space
    if not (space.axes and sums.on_sites and (labels := Labels.of(sums, contest.has_revisits))):
        return None, None
    with serial_blas():
        found = labels.best()
    most = CENTRES * (_LABELS_A_CENTRE if space.dim <= 2 else _LABELS_A_CENTRE_IN_SOLIDS)
    if found.shape != "gaussian" and len(sums.seen) > most:
        return None, labels.stretch(found)
    return contest.tuned(labels.model(found, contest.named.terms, sums)), labels.stretch(found)


def _on_modes(contest: Contest) -> Candidate:
    """A filter with a cut-off; and if none was named, Matérn's, which is calmer in holes."""
    modes: Any = contest.named.field
    most = contest.sums.span.most_modes(contest.sums.labels)

    @cache
    def candidate(term: Modes) -> Candidate:
        return contest.tuned(replace(contest.named, field=term.started(contest.evenness)))

    if "n_modes" in contest.request.held:
        cut = candidate(modes)
    elif isinstance(modes.filter, Matern):
        cut = candidate(replace(modes, n_modes=most))
    else:
        contest.space.under(modes.geometry).basis(n_modes=min(most, _FIRST_MODES))
        count = best_count(
            most, lambda n: candidate(replace(modes, n_modes=n)).score.crps, contest.rounding
        )
        cut = candidate(replace(modes, n_modes=count))
        # A Matérn filter needs a few times the modes at which the signal sinks into the noise.
        modes = replace(modes, n_modes=min(4 * count + 32, most))
    if contest.request.filter:
        return cut
    matern = candidate(replace(modes, filter=Matern(), free=open_in(Matern(), frozenset())))
    is_safe = _risk(cut) <= _risk(matern) + contest.rounding**2
    return contest.preferred(cut, matern, are_alike=True) if is_safe else matern


def _risk(candidate: Candidate) -> float:
    """The held-out squared error, plus the fit's variance over the whole space."""
    if not np.isfinite(candidate.score.mse):
        return np.inf
    solution = candidate.folds.solve(candidate.model)
    variance = np.square(solution.span.covariance_root(solution.factor, on_average=True)).sum()
    return candidate.score.mse * (1 + variance / solution.sums.rows)


def _with_features(contest: Contest, alone: Candidate) -> Candidate:
    """The field and a graph's features together, if that validates better.

    The features depend on the final field alone, so the settings refit them.
    """
    network, sums, model = contest.space.network, contest.sums, alone.model
    assert network

    def beside(model: Model | None) -> Features | None:
        try:
            return choose_features(network, sums, contest.folds.solve(model) if model else None)
        except np.linalg.LinAlgError:  # too stiff for the digits that we have
            return None

    if (features := beside(model)) and model.field.parameters():
        # With few labels a strong field hides the smooth features, which would never return.
        features = (are_few(sums.rows, features) and beside(None)) or features
        field = model.field
        field = field.started(sums, contest.evenness) if isinstance(field, Field) else field
        model, patches = Model(field, (*model.terms, features)), contest.folds.patches
        tuned = patches.tuned(model, contest.request) if patches else None
        model = tuned or contest.tuned(model).model.without(Features)
        features = beside(model)
    if features is None:
        return alone
    joint = contest.entered(replace(model, terms=(*model.terms, features)))
    return min(alone, joint, key=lambda each: each.score.crps)


def _is_at_limit(contest: Contest, field: Any) -> bool:
    sums, nodes = contest.sums, contest.space.mode_limit
    if isinstance(field, Kernel) or "n_modes" in contest.request.held:
        return False
    if isinstance(field, Modes):
        is_used = not isinstance(field.filter, Matern) or field.filter(2.0) > 0.5
        most = sums.span.most_modes(sums.labels)
        return bool(is_used and field.n_modes == most < min(2 * sums.rows, nodes))
    # Finer detail does not help in a gap. H(1) is what survives of a wave one node long.
    is_fine = "alpha" in field.free and field.filter(1.0) > 0.5
    # The prior gives each such wave 1/(rows × penalty) of the noise's variance.
    is_strong = is_fine and nodes > _LEAST_DETAIL * sums.rows * field.filter.penalty(1.0)
    return bool(is_strong and _is_between_nodes(contest) and sums.rows > 1.5 * nodes)
