"""The rows that users pass in Python, as a batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.hashing import label_codes
from graphfh.base.wording import listing
from graphfh.inputs import Table, as_labels, as_numbers, is_gap, paired, refuse
from graphfh.model.rows import Batch
from graphfh.spaces import Space


def as_batch(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    shards: Any = None,
    exposure: Any = None,
    below: Any = None,
    signed_weights: bool = False,
    takes_gaps: bool = False,
) -> Batch:
    """With no covariates. `X` is an array of points, in whose order the others are."""
    y = as_numbers(y, "y", len(X))
    if y.ndim == 1 and not takes_gaps:
        refuse(
            np.isnan(y),
            "y is NaN or masked: leave unlabelled rows out of fit, and pass all the points to the "
            "space, as in FHRegressor(PointCloud(X_all)).fit(X, y)",
        )
    weights = None
    if sample_weight is not None:
        weights = as_column(sample_weight, "sample_weight", len(X))
        check_weights(weights, signed_weights)
    groups, shards = _codes(groups, "groups", len(X)), _codes(shards, "shards", len(X))
    below = None if below is None else _as_limits(below, y.shape)
    y = y[:, None] if y.ndim == 1 else y
    exposure = as_exposure(exposure, len(X), ~np.isnan(y).all(axis=1))
    return Batch(
        X, y, np.empty((len(X), 0)), weights, groups, shards, exposure=exposure, below=below
    )


def as_column(given: Any, name: str, rows: int) -> np.ndarray:
    """A number for each row, or one for all."""
    column = as_numbers(np.full(rows, given) if np.isscalar(given) else given, name, rows)
    if column.ndim != 1:
        raise InputError(f"{name} must be 1-D, not of the shape {column.shape}")
    return column


def as_exposure(given: Any, rows: int, is_needed: np.ndarray | bool = True) -> np.ndarray | None:
    if given is None:
        return None
    exposure = as_column(given, "exposure", rows)
    refuse(~(exposure >= 0) & is_needed, "the exposure is missing or negative")
    return exposure


def _as_limits(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    below = as_numbers(given, "below", shape[0])
    if below.shape != shape:
        raise InputError(f"below must have the shape of y, {shape}, and not {below.shape}")
    refuse((below != 0) & (below != 1), "below must be True or False; the limit itself goes in y")
    return below.reshape(shape[0], *(shape[1:] or [1])) == 1


def as_levels(given: Any) -> tuple[float, ...]:
    levels = as_numbers(np.atleast_1d(given), "levels", np.size(given))
    if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"levels must lie between 0 and 1, as in [0.1, 0.9], not {given!r}")
    return (*levels.tolist(),)


def in_row_order(points: Table, space: Space | None, **columns: Any) -> dict[str, Any]:
    """Series whose index holds that of the points, or on a graph their nodes, matched by it."""
    nodes = points if space is not None and "label" in space.point_forms else None
    return {name: paired(given, name, points.index, nodes) for name, given in columns.items()}


def check_weights(weights: np.ndarray, signed: bool) -> None:
    refuse(np.isnan(weights), "the weight is missing")
    if not signed:
        refuse(weights < 0, "the weight is negative: a precision must be ≥ 0")


def as_region_weights(given: Any, rows: int) -> np.ndarray:
    weights = as_numbers(given, "weights", rows)
    if weights.ndim != 1:
        raise InputError(f"weights must be 1-D, not of the shape {weights.shape}")
    refuse(~(weights >= 0), "the weight is missing or negative")
    return weights / (weights.max(initial=0) or 1)


def _codes(labels: Any, name: str, rows: int) -> np.ndarray | None:
    if labels is None:
        return None
    if len(labels) != rows:
        raise InputError(f"{name} has {len(labels)} labels, but X has {rows} rows")
    return label_codes(["nan" if is_gap(label) else label for label in as_labels(labels, name)])


def check_covariates(names: Sequence[str], means: np.ndarray, covariance: np.ndarray) -> None:
    """Refuse covariates whose slopes the data cannot tell apart."""

    means, covariance = means[: len(names)], covariance[: len(names), : len(names)]

    def listed(bad: Any) -> str:
        return listing([names[number] for number in np.flatnonzero(bad).tolist()])

    spread = np.sqrt(covariance.diagonal().clip(0))
    if constant := listed(spread <= 1e-13 * abs(means)):
        raise InputError(f"the covariate {constant} is constant on the labelled rows: leave it out")
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    if involved := listed((abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1)):
        raise InputError(f"the covariates {involved} are collinear: leave one out")
