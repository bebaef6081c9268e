"""`fit_rows`, the one way into a fit for arrays, the command and MPI; and arrays' way to it."""

import warnings
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from graphfh import fitting
from graphfh.errors import InputError, TrustWarning
from graphfh.estimators._layout import (
    Layout,
    as_points,
    find_covariates,
    table_as_fitted,
    table_to_fit,
    terms_of,
    without,
)
from graphfh.fitting import (
    BATCH_ROWS,
    Batch,
    Rows,
    Settings,
    Sums,
    as_batch,
    in_row_order,
)
from graphfh.inputs import Table, find_levels, term_names
from graphfh.machine import at_fault, slices
from graphfh.team import ALONE, Team


def fit_rows(
    model: Any,
    layout: Layout,
    rows: Rows,
    team: Team,
    sums: Sums | None = None,
    watch: fitting.Watch | None = None,  # of the rows that `sums` reads
    **shards: bool,
) -> Any:
    """Fit `model` on the rows of a whole team. With no space, they are its cloud."""
    vars(model).pop("posterior_", None)
    settings = settings_of(model, layout, **shards)
    settings = replace(settings, seed=team.share(lambda: settings.seed))
    space = model.space or fitting.learn_cloud(rows, team, random_state=settings.seed)
    watch = watch or fitting.Watch()
    # A rule's points are chosen, not surveyed, and a narrow peak that one of them hits is no error.
    is_watched = layout.classes is None and settings.method == "lstsq"
    rows = watch.over(rows) if is_watched else rows
    with at_fault(degree=settings.degree, n_modes=settings.n_modes):
        if settings.laplacian is None:
            team.share(lambda: space.require_modes(settings.degree, settings.n_modes))
        posterior = fitting.fit_likelihood(space, rows, settings, team, sums)
    model.report_ = fitting.report(posterior, space, settings, team)
    if is_watched:
        model.report_["warnings"] += watch.warnings(posterior, space, settings, team)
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
    return Settings(*given, as_seed(model.random_state), *names, likelihood=likelihood, **shards)


def fit_arrays(
    model: Any, X: Any, y: Any, team: Team = ALONE, average: bool = False, **columns: Any
) -> Any:
    """`columns` are the weights, the groups and the shards, as `as_batch` takes them."""
    if y is None:
        raise InputError(
            f"{type(model).__name__} requires y to be passed, but the target y is None"
        )
    vars(model).pop("posterior_", None)
    table, space = table_to_fit(model, X), model.space
    covariates = find_covariates(model.covariates, table)
    rest = without(table, (*covariates,), space)
    order = space.column_order(rest.names) if space and any(rest.names) else ()
    points = as_points(rest.select(order) if order else rest, space, may_be_empty=team.size > 1)
    columns = in_row_order(rest, space, y=y, **columns)
    columns["y"], layout = model._encode(columns["y"], team)
    signed = model.method == "quadrature"
    batch = as_batch(points, signed_weights=signed, **columns)
    layout = replace(layout, order=(*order,))
    if covariates:
        counted = ~np.isnan(batch.y).all(axis=1) & (batch.weights is None or batch.weights != 0)
        layout = _with_covariates(layout, table, covariates, counted, team)
        batch = replace(batch, covariates=terms_of(table, layout, counted))
    # A rule is a property of the whole sample, so there is no gain in cutting it up.
    cuts = [slice(None)] if signed else slices(len(batch), BATCH_ROWS) or [slice(0)]
    shards = {"labelled_shards": batch.shards is not None, "members_are_shards": average}
    return fit_rows(model, layout, lambda: map(batch.take, cuts), team, None, None, **shards)


def _with_covariates(
    layout: Layout, table: Table, names: dict[int, str], counted: np.ndarray, team: Team
) -> Layout:
    levels = [find_levels(table.columns[at], name, counted, team) for at, name in names.items()]
    terms = chain.from_iterable(map(term_names, names.values(), levels))
    return replace(layout, covariates=(*names,), covariate_names=(*terms,), levels=(*levels,))


def rows_at(model: Any, X: Any) -> Batch:
    """A fitted model's `X` as points, not yet located, and covariates."""
    layout, table = model.layout_, table_as_fitted(model, X, model.layout_.table)
    rest = without(table, layout.covariates, model.space_)
    if not hasattr(model, "feature_names_in_"):
        rest = rest.select(model.space_.column_order(rest.names))
    elif len(layout.order) == len(rest.columns):
        rest = rest.select(layout.order)
    return Batch.unlabelled(as_points(rest, model.space), terms_of(table, layout))


def matched(model: Any, X: Any, **columns: Any) -> dict[str, Any]:
    """Columns that go with a fitted model's `X`, in the order of its rows."""
    table = table_as_fitted(model, X, model.layout_.table)
    rest = without(table, model.layout_.covariates, model.space_)
    return in_row_order(rest, model.space_, **columns)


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
