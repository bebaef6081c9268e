"""A classifier's `y`: its classes, the rows that have none, and the classes' weights."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from graphfh.base.errors import InputError
from graphfh.base.wording import listing
from graphfh.inputs import as_array, as_level, is_gap, refuse


def class_labels(given: Any, unlabelled: Any) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the rows that have one, and which rows those are."""
    y = column_or_1d(as_array(given, "y"), warn=True)
    if y.dtype == object:
        is_missing = np.fromiter(map(is_gap, y), bool, len(y))
    else:
        is_missing = ~np.isfinite(y) if y.dtype.kind in "fmM" else np.zeros(len(y), bool)
    is_known = ~_is_marked(y, is_missing, unlabelled)
    advice = "leave unlabelled rows out of fit, or say what marks them, as in unlabelled="
    refuse(is_missing & is_known, f"y has no class: {advice}np.nan")
    y, is_refused = y[is_known], np.zeros(len(y), bool)
    if has_names := y.dtype == object and any(isinstance(label, str) for label in y):
        is_refused[is_known] = y == -1
        refuse(is_refused, f"y has -1 among names: {advice}-1")
    is_list = not hasattr(given, "dtype") and not hasattr(given, "columns")
    # A list of text gives classes of text, and numbers that stood among gaps are numbers again.
    if is_list or (y.dtype == object and not has_names and not is_known.all()):
        y = np.array(y.tolist())
    if len(y):
        check_classification_targets(y)
    return y, is_known


def _is_marked(y: np.ndarray, is_missing: np.ndarray, mark: Any) -> np.ndarray:
    """NaN stands for every kind of gap. An array of text may hold -1 as '-1'."""
    if mark is None:
        return np.zeros(len(y), bool)
    if is_gap(mark):
        return is_missing
    if not np.isscalar(mark):
        raise InputError(f"unlabelled must be one value, such as -1, not {mark!r}")
    spellings, same = np.unique(y.astype(str), return_inverse=True)
    return np.array([as_level(each) == as_level(mark) for each in spellings], bool)[same]


def marks_unlabelled(classes: np.ndarray) -> bool:
    """As scikit-learn's semi-supervised estimators have it. The pair ±1 is two classes."""
    negative = [name for name in map(as_level, classes) if name.startswith("-")]
    return negative == ["-1"] and set(map(as_level, classes)) != {"-1", "1"}


def class_weights(given: Any, classes: np.ndarray, shares: np.ndarray) -> np.ndarray | None:
    """One for each class, which has such a share of the labelled rows' weight."""
    if given is None:
        return None
    if isinstance(given, str) and given == "balanced":
        return np.divide(1, len(shares) * shares, out=0 * shares, where=shares > 1e-12)
    if not isinstance(given, Mapping) or not all(
        isinstance(weight, Real) and 0 <= float(weight) < np.inf for weight in given.values()
    ):
        raise InputError(
            f"class_weight must be 'balanced', or a dict of a weight ≥ 0 for some classes, "
            f"not {given!r}"
        )
    named, names = {as_level(name): w for name, w in given.items()}, [*map(as_level, classes)]
    # A fold of a cross-validation may lack a class, so a spare name is wrong only beside a gap.
    if (spare := sorted(set(named) - set(names))) and set(names) - set(named):
        raise InputError(f"class_weight names {listing(spare)}, but y has {listing(names)}")
    weights = np.array([named.get(name, 1.0) for name in names], float)
    if not weights.any():
        raise InputError("class_weight gives every class the weight 0")
    return weights
