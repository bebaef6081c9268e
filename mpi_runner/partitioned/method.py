"""A fit in parts: gaps → patches → prior → solve → error bars. Every rank runs all of it."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from graphfh.base.errors import InputError
from graphfh.model import Batch, Field, Model, Request, Settings, is_sparse
from graphfh.posterior import Posterior, TargetFit
from mpi_runner.partitioned.calibration import Arrays, calibrated, with_gaps
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.gaps import Gaps
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.modes import fit_on_modes
from mpi_runner.partitioned.patches import Patches
from mpi_runner.partitioned.solution import LeastSquares, Solution
from mpi_runner.partitioned.space import SpaceInParts
from mpi_runner.partitioned.tuning import tuned
from mpi_runner.partitioned.validation import Folds, leave_one_out

# With fewer labelled nodes there is nothing to validate on, and no need for a cluster's solver.
_FEWEST_LABELS = 10
_WITH_UNITS = ("alpha", "kappa", "tau")


def fit(space: SpaceInParts, rows: Batch, settings: Settings) -> tuple[dict[str, Any], Arrays]:
    """What a model holds once, and on the rank's nodes. The rows' points are nodes' numbers."""
    team, data = space.piece.team, Measurements.of(space.piece.spread, rows)
    settings.require_rows(data.rows, 0)
    if total(team, len(data.seen)) < _FEWEST_LABELS:
        raise InputError(f"a fit with --partition needs at least {_FEWEST_LABELS} labelled nodes")
    given = replace(settings, laplacian=space.in_excerpt(settings.laplacian), correction="off")
    given = replace(given, is_bare=True)  # a field alone is all that is solved in parts
    gaps = Gaps.of(space, data.seen)
    patches = Patches.of(space, data, gaps, settings.seed)
    fits = LeastSquares(space, data, patches.is_tangled, settings.seed)
    folds = Folds(fits)

    term, tested, curve = _chosen(patches, folds, given)
    if isinstance(term, Field):
        # Off a cloud's nodes any gap may be asked for. A graph's are known, and may all be small.
        if not tested and (patches.space.dim or gaps.has_holes):
            tested = _tested(patches, term, given)
        solution, on_modes = fits.solve(term, gaps), None
    else:
        size = replace(given, **tested.refit) if tested else given
        mass = space.mass(term.geometry)
        solution, on_modes = fit_on_modes(space, data, mass, size, patches.is_tangled)

    arrays = {"coef": solution.coef[:, None], "ordinal": space.ordinals}
    if on_modes and settings.method == "quadrature":  # its error is the same everywhere
        target = on_modes
    else:
        is_exact = solution.least is not None
        validation = leave_one_out(data, solution) if is_exact else folds.validation(term, solution)
        curve = curve or (on_modes.curve if on_modes else [])
        target = calibrated(data, term, solution, validation, is_tuned=not given.is_complete)
        target, more = with_gaps(target, space, data, gaps, validation, tested, settings.seed)
        arrays |= more | _on_nodes(solution, patches.space.dim) | {"load": data.load}
        arrays["held_out"] = validation.held_out[:, None]
        target = replace(target, curve=curve, facts=solution.facts)
        if on_modes:
            target = replace(target, filter=on_modes.filter, settings=on_modes.settings)
            target = replace(
                target, modes=on_modes.modes, warnings=[*on_modes.warnings, *target.warnings]
            )
    if total(team, is_blind := gaps.gap == np.inf):
        arrays["blind"] = is_blind
    geometry = space.own_name(term.geometry)
    fields, more = space.saved(geometry)
    posterior = _hollow(target, str(geometry), data.level, settings.seed)
    return {"posterior": posterior, "space": fields}, arrays | more


def _request(patches: Patches, settings: Settings) -> Request:
    """A function's values are taken on no modes of the patches, which are not the whole's."""
    request = replace(settings, degree=None, n_modes=None).request(patches.space)
    is_sized = (settings.degree, settings.n_modes) != (None, None)
    is_modal = (
        request.on_modes or is_sized or bool(request.filter and not is_sparse(request.filter))
    )
    return replace(request, on_modes=is_modal)


def _chosen(
    patches: Patches, folds: Folds, settings: Settings
) -> tuple[Any, TargetFit | None, list[dict[str, Any]]]:
    """The prior; the patches' fit with it, if they chose it; and the candidates tried."""
    request = _request(patches, settings)
    first = request.model(patches.space, patches.seen).field
    if request.on_modes or settings.is_complete:
        return first, None, []
    # Numbers that the user fixed are in the whole's units, which the patches do not share.
    if not patches.is_fair or not (patches.is_whole or request.held.isdisjoint(_WITH_UNITS)):
        named = first.geometry if "geometry" in request.held else None
        geometries = (named,) if named else patches.space.geometries
        term, curve = tuned(folds, request, geometries)
        return term, None, curve
    tested = patches.fit(settings)
    chosen = _request(patches, replace(settings, **tested.refit))
    term = cast(Field, chosen.model(patches.space, patches.seen).field)
    return (
        replace(term, filter=patches.carried(term.filter, term.geometry, 1)),
        tested,
        tested.curve,
    )


def _tested(patches: Patches, term: Field, settings: Settings) -> TargetFit | None:
    """The patches' fit under a prior of the whole."""
    if len(patches.seen) < _FEWEST_LABELS:
        return None
    filter = patches.carried(term.filter, term.geometry, -1)
    return patches.fit(
        replace(settings, filter=filter, laplacian=Model(term).settings().get("laplacian"))
    )


def _on_nodes(solution: Solution, dim: int) -> Arrays:
    power = np.full_like(solution.step, np.clip(solution.power - dim, 1, 2))
    return {"variance": np.column_stack([solution.variance, solution.step, power])}


def _hollow(target: TargetFit, laplacian: str, level: float, seed: int) -> Posterior:
    """A posterior without its span and its arrays on the nodes, which `store.assembled` adds."""
    absent: Any = None
    target = replace(target, span=absent, settings=target.settings | {"laplacian": laplacian})
    none = np.empty((0, 1))
    return Posterior(absent, none, np.array([level]), none, none, [target], seed)
