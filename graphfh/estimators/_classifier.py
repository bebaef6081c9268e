"""Classification, as regression on the classes' indicator functions."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.estimators._base import FilteredEstimator
from graphfh.estimators._entry import fit_arrays, warn
from graphfh.estimators._layout import Layout
from graphfh.inputs import MOST_LEVELS, as_array, as_level, is_gap, refuse

_UNLABELLED = (
    "leave unlabelled rows out of fit, and pass all the points to the space, as in "
    "FHClassifier(PointCloud(X_all)).fit(X, y)"
)


class FHClassifier(ClassifierMixin, FilteredEstimator):
    """Classify the points of a space from a few labelled ones.

    A function f_k is fitted to each class's indicator 1[y = k], all with one filter, which is
    chosen for the least Brier score. The prediction is the class of the largest f_k. Unlabelled
    points go to the space. The parameters and attributes are `FHRegressor`'s, but for `likelihood`.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        Sorted, and in the order of `predict_proba`'s columns.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> nodes, sides = [*range(6), *range(14, 20)], ["left"] * 6 + ["right"] * 6
    >>> model = FHClassifier(fh.Graph(nx.barbell_graph(10, 0))).fit(nodes, sides)
    >>> model.predict([8, 12]).tolist()
    ['left', 'right']
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, shards: Any = None
    ) -> Self:
        """Fit the rows. `y` holds one class a row; the rest is as in `FHRegressor.fit`."""
        return fit_arrays(self, X, y, sample_weight=sample_weight, groups=groups, shards=shards)

    def _encode(self, y: Any, team: Team) -> tuple[Any, Layout]:
        y = _class_labels(y)
        mine = np.unique(y)
        seen = [classes for classes in team.gather(mine[: MOST_LEVELS + 1]) if len(classes)]
        if not seen:
            raise InputError("y has no labelled rows")
        classes = np.unique(np.concatenate(seen))
        if len(classes) > MOST_LEVELS:
            raise InputError(
                f"y has more than {MOST_LEVELS:,} classes: merge the rare ones, or fit numbers "
                "with FHRegressor"
            )
        what = f"{len(classes):,} classes on {len(y):,} rows"
        require_memory(16.0 * len(y) * len(classes), what, "merge the rare classes of y")
        if team.rank == 0 and _marks_unlabelled(classes):
            advice = f"if it marks unlabelled rows, {_UNLABELLED}"
            warn([f"-1 in y was fitted as a class like any other: {advice}"], depth=5)
        numbers = np.searchsorted(classes, y.astype(classes.dtype))
        return np.eye(len(classes))[numbers], Layout(is_flat=False, classes=classes)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Of shape (rows, classes): the fitted indicators, calibrated on held-out labels.

        If `filter` has all its settings, they are only projected on the probability simplex, unless
        `correction` is 'softmax'.

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> nodes, sides = [*range(6), *range(14, 20)], ["left"] * 6 + ["right"] * 6
        >>> model = FHClassifier(fh.Graph(nx.barbell_graph(10, 0))).fit(nodes, sides)
        >>> model.predict_proba([8, 12]).round()
        array([[1., 0.],
               [0., 1.]])
        """
        return self._posterior.chances(self._predict(X, False).values)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class, of shape (rows,)."""
        best = self._posterior.chances(self._predict(X, False).values).argmax(axis=1)
        return self.classes_[best]


def _class_labels(given: Any) -> np.ndarray:
    y = column_or_1d(as_array(given, "y"), warn=True)
    if y.dtype.kind in "fmM":
        refuse(~np.isfinite(y), f"y has no class: {_UNLABELLED}")
    elif y.dtype == object:
        refuse(np.fromiter(map(is_gap, y), bool, len(y)), f"y has no class: {_UNLABELLED}")
        if any(isinstance(label, str) for label in y):
            refuse(y == -1, f"y has -1 among names: {_UNLABELLED}")
    if not hasattr(given, "dtype") and not hasattr(given, "columns"):
        y = np.array(y.tolist())  # a list of text gives classes of text, not of objects
    if len(y):
        check_classification_targets(y)
    return y


def _marks_unlabelled(classes: np.ndarray) -> bool:
    """As scikit-learn's semi-supervised estimators have it. The pair ±1 is two classes."""
    negative = [name for name in map(as_level, classes) if name.startswith("-")]
    return negative == ["-1"] and set(map(as_level, classes)) != {"-1", "1"}
