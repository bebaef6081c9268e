"""Checking the arrays that users pass, and turning them into a batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.errors import InputError, RowError
from graphfh.fitting.rows import Batch
from graphfh.hashing import label_codes


def as_table(X: Any) -> Any:
    """`X` as an array whose first axis is the rows, with labels of mixed types left as they are."""
    if sparse.issparse(X):
        raise TypeError(
            "X is sparse: pass a dense array, or Graph(X) as the space for an adjacency"
        )
    is_pair = isinstance(X, tuple) and len(X) == 2 and all(hasattr(part, "shape") for part in X)
    if is_pair and np.ndim(X[0]) and len(X[0]) == len(X[1]):  # the two factors of a product
        parts = [np.asarray(part) for part in X]
        kind = float if all(part.dtype.kind == "f" for part in parts) else object
        return np.hstack([p.reshape(len(p), int(np.prod(p.shape[1:]))).astype(kind) for p in parts])
    if hasattr(X, "to_numpy") and hasattr(X, "columns"):
        columns = [np.asarray(X[name]) for name in X.columns]
        if len({column.dtype for column in columns}) > 1:  # large ids must not turn into floats
            return np.column_stack([column.astype(object) for column in columns])
    if hasattr(X, "__array__"):
        return np.asarray(X)
    if isinstance(X, str | bytes) or not hasattr(X, "__iter__"):
        raise InputError(f"X must hold one point a row, such as [{X!r}]")
    items = list(X)
    try:
        array = np.asarray(items)
        if array.dtype.kind in "iuc" or (
            array.dtype.kind == "f" and not (abs(array) > 2**53).any()
        ):
            return array
        return np.array(items, dtype=object)
    except ValueError:  # tuples of several lengths
        return np.fromiter(items, object, len(items))


def split_covariates(X: Any, columns: Sequence[int]) -> tuple[Any, np.ndarray]:
    """The points, and the covariates that stood in these columns."""
    if not len(columns):
        return X, np.empty((len(X), 0))
    if X.ndim != 2 or max(columns) >= X.shape[1] or X.shape[1] <= len(columns):
        raise InputError(f"X must hold the points and then the covariates; its shape is {X.shape}")
    covariates = as_numbers(X[:, list(columns)], "covariates", len(X))
    refuse(np.isnan(covariates), "a covariate is missing: fill it or drop the row")
    return np.delete(X, columns, axis=1), covariates


def as_batch(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    shards: Any = None,
    covariates: Sequence[int] = (),
    signed_weights: bool = False,
) -> Batch:
    X, extra = split_covariates(as_table(X), covariates)
    y = as_numbers(y, "y", len(X))
    if y.ndim == 1:
        refuse(
            np.isnan(y),
            "y is NaN: leave unlabelled rows out of fit, and pass all the points to the space, "
            "as in FHRegressor(PointCloud(X_all)).fit(X, y)",
        )
    weights = None
    if sample_weight is not None:
        given = np.full(len(X), sample_weight) if np.isscalar(sample_weight) else sample_weight
        weights = as_numbers(given, "sample_weight", len(X))
        if weights.ndim != 1:
            raise InputError(f"sample_weight must be 1-D, not of the shape {weights.shape}")
        check_weights(weights, signed_weights)
    groups, shards = _codes(groups, "groups", len(X)), _codes(shards, "shards", len(X))
    return Batch(X, y[:, None] if y.ndim == 1 else y, extra, weights, groups, shards)


def check_weights(weights: np.ndarray, signed: bool) -> None:
    refuse(np.isnan(weights), "the weight is missing")
    if not signed:
        refuse(weights < 0, "the weight is negative: a precision must be ≥ 0")


def as_numbers(given: Any, name: str, rows: int) -> np.ndarray:
    """Floats of shape (rows,) or (rows, columns), in which NaN may stand but infinity may not."""
    array = np.asarray(given)
    if array.ndim not in (1, 2) or len(array) != rows or 0 in array.shape[1:]:
        raise InputError(f"{name} has the shape {array.shape}, but X has {rows} rows")
    if array.dtype.kind == "c":
        raise InputError(f"Complex data not supported: fit the two parts of {name} as two targets")
    try:
        numbers = array.astype(float, copy=False)
    except (TypeError, ValueError):
        numbers = np.array([_number(v, at[0], name) for at, v in np.ndenumerate(array)])
        numbers = numbers.reshape(array.shape)
    refuse(np.isinf(numbers), f"{name} is infinite")
    return numbers


def _number(value: Any, row: int, name: str) -> float:
    try:
        return np.nan if repr(value) in ("None", "<NA>") else float(value)
    except (TypeError, ValueError):
        raise RowError(row, f"{name} holds {str(value)!r}, which is not a number") from None


def refuse(bad: np.ndarray, problem: str) -> None:
    """Raise for the first row with a bad entry."""
    if bad.any():
        raise RowError(int(np.argwhere(bad)[0, 0]), problem)


def _codes(labels: Any, name: str, rows: int) -> np.ndarray | None:
    if labels is None:
        return None
    if len(labels) != rows:
        raise InputError(f"{name} has {len(labels)} labels, but X has {rows} rows")
    return label_codes(np.asarray(labels) if hasattr(labels, "__array__") else labels)


def check_covariates(names: Sequence[str], means: np.ndarray, covariance: np.ndarray) -> None:
    """Refuse covariates whose slopes the data cannot tell apart."""

    def listed(bad: Any) -> str:
        return ", ".join(repr(names[number]) for number in np.flatnonzero(bad).tolist())

    spread = np.sqrt(covariance.diagonal().clip(0))
    if constant := listed(spread <= 1e-13 * abs(means)):
        raise InputError(f"the covariate {constant} is constant on the labelled rows: leave it out")
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    if involved := listed((abs(vectors[:, values < 1e-10]) > 1e-4).any(axis=1)):
        raise InputError(f"the covariates {involved} are collinear: leave one out")
