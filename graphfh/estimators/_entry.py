"""`fit_rows`, the one way into a fit for arrays, the command and MPI; and arrays' way to it."""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from graphfh import fitting
from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.machine import at_fault, slices
from graphfh.base.team import ALONE, Team
from graphfh.diagnostics import Watch, screened
from graphfh.estimators._layout import (
    Layout,
    as_points,
    cloud_options,
    find_covariates,
    forget_columns,
    is_lonlat,
    table_as_fitted,
    table_to_fit,
    terms_of,
    without,
)
from graphfh.estimators._time import (
    are_ids,
    as_long,
    by_column,
    find_time,
    space_of_rows,
    wide_stations,
)
from graphfh.fitting import Summed
from graphfh.inputs import Table, as_times, find_levels, lonlat_order, names_of, term_names
from graphfh.model import (
    BATCH_ROWS,
    Batch,
    Linear,
    Rows,
    Settings,
    Stack,
    as_batch,
    as_exposure,
    in_row_order,
)
from graphfh.posterior import report as report_of
from graphfh.spaces import PointCloud, Space


def fit_rows(
    model: Any,
    layout: Layout,
    rows: Rows,
    team: Team,
    summed: Summed | None = None,
    watch: Watch | None = None,  # of the rows that `summed` reads
    **shards: bool,
) -> Any:
    """Fit `model` on the rows of a whole team. With no space, they are its cloud."""
    vars(model).pop("posterior_", None)
    settings = settings_of(model, layout, **shards)
    settings = replace(settings, seed=team.share(lambda: settings.seed))
    # Rows that come as sums are screened where they are summed.
    clean = rows if summed else screened(rows, settings, team)
    options = cloud_options(model) | {"random_state": settings.seed}
    with team.phase("space"):
        space = model.space or space_of_rows(clean, layout, team, **options)
    # A rule's points are chosen, not surveyed, and a narrow peak that one of them hits is no error.
    is_watched = layout.classes is None and settings.method == "lstsq"
    watch = watch or Watch()
    watched = watch.over(clean) if is_watched else clean
    if layout.is_wide:
        layout = replace(layout, stack=Stack(wide_stations(space, layout), names=("value",)))
    long, own = as_long(watched, settings, layout)

    def fit(space: Space) -> tuple[Space, Any]:
        # The paper's estimator takes any degree, without the modes.
        if settings.laplacian is None and (settings.method == "lstsq" or settings.n_modes):
            team.share(lambda: space.require_modes(settings.degree, settings.n_modes))
        return fitting.fit_product(space, long, own, team, summed)

    with at_fault(degree=settings.degree, n_modes=settings.n_modes), team.phase("solving"):
        is_placed = summed or settings.clock  # or else the nodes may move to suit the rows
        space, posterior = (
            fit(space) if is_placed else fitting.resolved(space, rows, settings, team, fit)
        )
    model.report_ = report = report_of(posterior, space, own, team)
    if is_watched:
        report["warnings"] += watch.warnings(
            None if settings.clock else posterior, space, settings, team
        )
        if settings.likelihood == "gaussian" and not layout.stack:
            watch.suggest(report, posterior, space, team)
    if settings.clock:
        report |= by_column(report, layout)
    if layout.classes is not None:
        model.classes_ = layout.classes
        model.report_["targets"][0]["classes"] = layout.classes.tolist()
    model.space_, model.layout_, model.posterior_ = space, layout, posterior
    warn(model.report_["warnings"] if team.rank == 0 else [], depth=5)
    return model


def settings_of(model: Any, layout: Layout, **shards: Any) -> Settings:
    """It refuses parameters that make no sense on any space."""
    given = model.method, model.filter, model.laplacian, model.degree, model.n_modes, model.n_shards
    names = layout.classes is not None, layout.target_names, layout.covariate_names
    likelihood = getattr(model, "likelihood", "gaussian")  # a classifier has none
    if layout.has_exposure and likelihood == "gaussian":
        likelihood = "auto"
    seed = as_seed(model.random_state)
    settings = Settings(*given, seed, *names, likelihood=likelihood, clock=layout.clock, **shards)
    return replace(settings, correction=model.correction, terms=own_terms(model))


def fit_arrays(
    model: Any,
    X: Any,
    y: Any,
    team: Team = ALONE,
    average: bool = False,
    in_parts: Callable[[Any, Layout, Rows, Team], Any] | None = None,
    **columns: Any,
) -> Any:
    """`columns` are the weights, the groups and the like, as `as_batch` takes them.

    `in_parts` takes the place of `fit_rows`, for a space that no one member holds.
    """
    if y is None:
        raise InputError(
            f"{type(model).__name__} requires y to be passed, but the target y is None"
        )
    vars(model).pop("posterior_", None)
    if sparse.issparse(X) and (model.covariates is not None or model.time is not None):
        raise InputError("X is sparse: to take covariates or a time from it, pass its toarray()")
    if sparse.issparse(X) and model.space is None:
        return _fit_sparse(model, sparse.csr_array(X), y, **columns)
    table, space = table_to_fit(model, X), model.space
    covariates = find_covariates(model.covariates, table)
    time = find_time(model.time, table)
    if time in covariates:
        raise InputError(
            "the time cannot be a covariate too: a fit with a time finds its own trend"
        )
    rest = without(table, (*covariates,), time, space)
    order = space.column_order(rest.names) if space and any(rest.names) else ()
    if lonlat := not space and model.metric == "euclidean" and is_lonlat(rest, team):
        order = lonlat_order(rest.names)
    has_ids = time is not None and not space and any(team.gather(are_ids(rest)))
    if time is not None and (has_ids or not rest.columns):
        points = np.asarray(rest)
    else:
        points = as_points(rest.select(order) if order else rest, space, may_be_empty=team.size > 1)
    columns = in_row_order(rest, space, y=y, **columns)
    columns["y"], layout = model._encode(columns["y"], team)
    signed = model.method == "quadrature"
    batch = as_batch(points, signed_weights=signed, takes_gaps=bool(in_parts), **columns)
    layout = replace(layout, order=(*order,), lonlat=lonlat)
    if time is not None:
        times, clock = as_times(table.columns[time].cells, _time_name(table, time), team=team)
        layout = replace(layout, time=time, clock=clock, is_wide=not rest.columns, has_ids=has_ids)
        batch = replace(batch, times=times)
    if covariates:
        counted = ~np.isnan(batch.y).all(axis=1) & (batch.weights is None or batch.weights != 0)
        layout = _with_covariates(layout, table, covariates, counted, team)
        batch = replace(batch, covariates=terms_of(table, layout, counted))
    batch = with_terms(batch, model)
    is_pooled = not (signed or average or model.n_shards != 1) and batch.shards is None
    if batch.below is not None and not is_pooled:
        raise InputError("below needs method='lstsq', with no shards")
    layout = replace(layout, has_exposure=batch.exposure is not None)
    # A rule is a property of the whole sample, so there is no gain in cutting it up.
    cuts = [slice(None)] if signed else slices(len(batch), BATCH_ROWS) or [slice(0)]
    shards = {"labelled_shards": batch.shards is not None, "members_are_shards": average}
    if in_parts:
        in_parts(model, layout, batch.in_batches, team)
    else:
        fit_rows(model, layout, lambda: map(batch.take, cuts), team, None, None, **shards)
    model._finish(batch)
    return model


def _fit_sparse(model: Any, X: sparse.csr_array, y: Any, **columns: Any) -> Any:
    """Batches are dense, so the cloud of sparse rows is made first, and given as the space."""
    weights = columns.get("sample_weight")
    counted = as_batch(np.empty(X.shape[0]), np.zeros(X.shape[0]), weights).weights
    is_whole = counted is None or not counted.any() or model.metric == "precomputed"
    options = cloud_options(model)
    cloud = PointCloud(
        X if is_whole else X[counted != 0], random_state=as_seed(model.random_state), **options
    )
    on_cloud = copy(model).set_params(space=cloud, n_neighbors=None, metric="euclidean")
    fitted = fit_arrays(on_cloud, X, y, **columns)
    forget_columns(model)
    vars(model).update(vars(fitted), space=None, **options)
    return model


def _with_covariates(
    layout: Layout, table: Table, names: dict[int, str], counted: np.ndarray, team: Team
) -> Layout:
    levels = [find_levels(table.columns[at], name, counted, team) for at, name in names.items()]
    terms = chain.from_iterable(map(term_names, names.values(), levels))
    return replace(layout, covariates=(*names,), covariate_names=(*terms,), levels=(*levels,))


def own_terms(model: Any) -> tuple[Linear, ...]:
    terms = model.terms if isinstance(model.terms, list | tuple) else [model.terms]
    if model.terms is not None and not all(isinstance(term, Linear) for term in terms):
        raise InputError(f"terms must be a list of graphfh.model.Linear, not {model.terms!r}")
    return () if model.terms is None else (*terms,)


def with_terms(batch: Batch, model: Any) -> Batch:
    """With the columns of the user's own terms after the covariates."""
    columns = [batch.covariates]
    for term in own_terms(model):
        columns.append(np.asarray(term.design(batch.X, batch.covariates), dtype=float))
        if columns[-1].shape != (len(batch), term.size) or not np.isfinite(columns[-1]).all():
            raise InputError(
                f"the design of {term!r} must be finite and of the shape {len(batch), term.size}, "
                f"as its penalties are; its shape is {columns[-1].shape}"
            )
    return replace(batch, covariates=np.hstack(columns)) if len(columns) > 1 else batch


def rows_at(model: Any, X: Any) -> Batch:
    """A fitted model's `X` as points, not yet located, and covariates."""
    layout, table = model.layout_, table_as_fitted(model, X, model.layout_.table)
    rest, times = _point_columns(model, table), None
    if layout.time is not None:
        name = _time_name(table, layout.time)
        times, _ = as_times(table.columns[layout.time].cells, name, layout.clock)
    if layout.is_wide:
        points = np.asarray(rest)
    else:
        space = model.space if times is None else model.space_
        points = as_points(_in_space_order(model, rest), space)
    return with_terms(Batch.unlabelled(points, terms_of(table, layout), times), model)


def with_exposure(model: Any, X: Any, rows: Batch, exposure: Any) -> Batch:
    """A fitted model's rows, as totals over an exposure if one is given."""
    if exposure is None:
        return rows
    given = exposure if np.isscalar(exposure) else matched(model, X, exposure=exposure)["exposure"]
    rows = replace(rows, exposure=as_exposure(given, len(rows)))
    model.posterior_.check_exposure(rows)
    return rows


def _in_space_order(model: Any, rest: Table) -> Table:
    if not hasattr(model, "feature_names_in_"):
        return rest.select(model.space_.column_order(rest.names))
    order = model.layout_.order
    return rest.select(order) if len(order) == len(rest.columns) else rest


def as_in_table(model: Any, X: Any) -> np.ndarray | None:
    """The order that takes the columns of `rows_at` back to X's, if names may have moved them."""
    table = table_as_fitted(model, X, model.layout_.table)
    if not table.is_named:
        return None
    given: list[str | None] = [*names_of(X)] or table.names
    names = _in_space_order(model, _point_columns(model, table)).names
    return np.argsort([given.index(name) for name in names], kind="stable")


def _point_columns(model: Any, table: Table) -> Table:
    layout = model.layout_
    if layout.time is not None:
        others = len(table.columns) - 1 - len(layout.covariates)
        if layout.is_wide != (others == 0) or layout.time >= len(table.columns):
            wanted = "only the time" if layout.is_wide else "the points and the time"
            wanted += " and the covariates" * bool(layout.covariates)
            raise InputError(f"X must hold {wanted}, as in the fit; its shape is {table.shape}")
    return without(table, layout.covariates, layout.time, model.space_)


def _time_name(table: Table, position: int) -> str:
    return f"X[{table.names[position]!r}]" if table.names[position] else "the time"


def matched(model: Any, X: Any, **columns: Any) -> dict[str, Any]:
    """Columns that go with a fitted model's `X`, in the order of its rows."""
    table = table_as_fitted(model, X, model.layout_.table)
    return in_row_order(_point_columns(model, table), model.space_, **columns)


def as_seed(random_state: Any) -> int:
    """A seed from scikit-learn's kinds of `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if not isinstance(random_state, int | np.integer) or random_state < 0:
        raise InputError(f"random_state must be a whole number ≥ 0, not {random_state!r}")
    return int(random_state)


def warn(messages: list[str], depth: int) -> None:
    for message in messages:
        warnings.warn(message, TrustWarning, stacklevel=depth)
