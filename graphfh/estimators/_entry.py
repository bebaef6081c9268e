"""`fit_rows`, the one way into a fit for arrays, the command and MPI; and arrays' way to it."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from graphfh import fitting
from graphfh.errors import InputError, TrustWarning
from graphfh.fitting import (
    BATCH_ROWS,
    Batch,
    Rows,
    Settings,
    Sums,
    as_batch,
    as_table,
    split_covariates,
)
from graphfh.machine import slices
from graphfh.spaces import Space
from graphfh.stored import Stored
from graphfh.team import ALONE, Team


@dataclass(frozen=True, eq=False)
class Layout(Stored):
    """What the columns of a model's `X` and `y` are."""

    is_flat: bool  # y has one dimension
    covariates: tuple[int, ...] = ()
    covariate_names: tuple[str, ...] = ()
    target_names: tuple[str, ...] = ()
    classes: np.ndarray | None = None
    table: dict[str, Any] | None = None  # how the command line reads a table for this model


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
    rows = watch.over(rows) if layout.classes is None else rows
    posterior = fitting.fit(space, rows, settings, team, sums)
    model.report_ = fitting.report(posterior, space, settings, team)
    if layout.classes is None:
        model.report_["warnings"] += watch.warnings(posterior, space, settings, team)
    else:
        model.classes_ = layout.classes
        model.report_["targets"][0]["classes"] = layout.classes.tolist()
    model.space_, model.layout_, model.posterior_ = space, layout, posterior
    warn(model.report_["warnings"] if team.rank == 0 else [], depth=5)
    return model


def settings_of(model: Any, layout: Layout, **shards: Any) -> Settings:
    """It refuses parameters that make no sense on any space."""
    given = model.method, model.filter, model.laplacian, model.degree, model.n_modes, model.n_shards
    names = layout.classes is not None, layout.target_names, layout.covariate_names
    return Settings(*given, as_seed(model.random_state), *names, **shards)


def fit_arrays(
    model: Any, X: Any, y: Any, team: Team = ALONE, average: bool = False, **columns: Any
) -> Any:
    """`columns` are the weights, the groups and the shards, as `as_batch` takes them."""
    if y is None:
        raise InputError(
            f"{type(model).__name__} requires y to be passed, but the target y is None"
        )
    vars(model).pop("posterior_", None)
    table = checked_points(model, X, reset=True, may_be_empty=team.size > 1)
    covariates = _find_covariates(model.covariates, X, table)
    y, layout = model._encode(y, team)
    layout = replace(layout, covariates=(*covariates,), covariate_names=(*covariates.values(),))
    signed = model.method == "quadrature"
    batch = as_batch(table, y, covariates=layout.covariates, signed_weights=signed, **columns)
    # A rule is a property of the whole sample, so there is no gain in cutting it up.
    cuts = [slice(None)] if signed else slices(len(batch), BATCH_ROWS) or [slice(0)]
    shards = {"labelled_shards": batch.shards is not None, "members_are_shards": average}
    return fit_rows(model, layout, lambda: map(batch.take, cuts), team, None, None, **shards)


def rows_at(model: Any, X: Any) -> Batch:
    """A fitted model's `X` as points, not yet located, and covariates."""
    table = checked_points(model, X, reset=False)
    return Batch.unlabelled(*split_covariates(table, model.layout_.covariates))


def as_seed(random_state: Any) -> int:
    """A seed from scikit-learn's kinds of `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if not isinstance(random_state, int | np.integer) or random_state < 0:
        raise InputError(f"random_state must be a whole number ≥ 0, not {random_state!r}")
    return int(random_state)


def checked_points(estimator: Any, X: Any, reset: bool, may_be_empty: bool = False) -> Any:
    """`X` as an array. With no space it holds coordinates, under scikit-learn's conventions."""
    if estimator.space is None:
        return validate_data(
            estimator, X, reset=reset, dtype=float, ensure_all_finite=False,
            ensure_min_samples=int(not may_be_empty),
        )  # fmt: skip
    if not isinstance(estimator.space, Space):
        raise InputError(
            f"space must be a Space, such as fh.Graph(g) or fh.PointCloud(X), "
            f"not a {type(estimator.space).__name__}"
        )
    if hasattr(X, "columns"):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    return as_table(X)


def _find_covariates(given: Any, X: Any, table: Any) -> dict[int, str]:
    given = () if given is None else given
    given = [given] if isinstance(given, str | int) else list(given)
    names, width = list(getattr(X, "columns", ())), np.shape(table)[-1]
    columns = []
    for column in given:
        if isinstance(column, str) and column in names:
            columns.append(names.index(column))
        elif isinstance(column, int | np.integer) and -width <= column < width:
            columns.append(int(column) % width)
        else:
            raise InputError(
                f"the covariate {column!r} is no column of X: use one of {names or range(width)}"
            )
    if len(set(columns)) < len(columns):
        raise InputError("a covariate is named twice, so the two are collinear: leave one out")
    return {c: str(names[c]) if names else f"column {c}" for c in columns}


def warn(messages: list[str], depth: int) -> None:
    for message in messages:
        warnings.warn(message, TrustWarning, stacklevel=depth)
