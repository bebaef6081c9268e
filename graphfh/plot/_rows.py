"""What a picture needs of a fitted model: its targets, its columns' names, and its predictions."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from graphfh.base.errors import InputError, RowError
from graphfh.base.machine import slices
from graphfh.base.wording import listing
from graphfh.estimators import FilteredEstimator
from graphfh.inputs import as_array, as_numbers, is_gap
from graphfh.model import BATCH_ROWS, Batch
from graphfh.posterior import Prediction


def target_column(model: Any, target: int | str) -> int:
    """The position of a fitted model's target, given by number or by name."""
    if not isinstance(model, FilteredEstimator):
        kind = type(model).__name__
        raise InputError(f"model must be an FHRegressor or an FHClassifier, not a {kind}")
    check_is_fitted(model)
    names = [each["name"] for each in model.report_["targets"]]
    if isinstance(target, str) and target in names:
        return names.index(target)
    if isinstance(target, int | np.integer) and -len(names) <= target < len(names):
        return int(target) % len(names)
    raise InputError(
        f"target must be one of {listing(names)}, or its number from 0, not {target!r}"
    )


def coordinate_names(model: Any) -> tuple[str, ...]:
    """Of the points' columns, in the order in which the space takes them. An array's are empty."""
    layout = model.layout_
    if layout.table:
        return tuple(layout.table["points"])
    given = enumerate(
        getattr(model, "feature_names_in_", [""] * getattr(model, "n_features_in_", 0))
    )
    names = [name for at, name in given if at not in layout.covariates and at != layout.time]
    return tuple([names[at] for at in layout.order] if len(layout.order) == len(names) else names)


def predicted(model: Any, rows: Batch, with_std: bool = False, **options: Any) -> Prediction:
    """Without `predict`'s warnings: a picture of a whole space is bound to leave the data."""
    parts = (rows.take(cut) for cut in slices(len(rows), BATCH_ROWS) or [slice(0)])
    return Prediction.joined([model.posterior_.predict(p, with_std, **options) for p in parts])


def target_values(model: Any, rows: Batch, y: Any, column: int) -> np.ndarray:
    """One target's column of `y`, which may hold that one alone."""
    table, count = as_numbers(y, "y", len(rows)), len(model.report_["targets"])
    table = table[:, None] if table.ndim == 1 else table
    if table.shape[1] not in (1, count):
        raise InputError(f"y has {table.shape[1]} columns, but the model has {count}")
    return table[:, min(column, table.shape[1] - 1)]


def class_numbers(model: Any, rows: Batch, y: Any) -> np.ndarray:
    """Each row's place in `classes_`, or −1 if it has no label."""
    given = as_array(y, "y").astype(object)
    if given.shape not in ((len(rows),), (len(rows), 1)):
        raise InputError(f"y has the shape {given.shape}, but X has {len(rows)} rows")
    given, numbers = given.ravel(), {name: k for k, name in enumerate(model.classes_.tolist())}
    classes = np.array([numbers.get(name, -1) for name in given], dtype=int)
    for row in np.flatnonzero(classes < 0):
        if not is_gap(given[row]):
            raise RowError(int(row), f"the model has no class {given[row]!r}")
    return classes
