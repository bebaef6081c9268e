"""Classification, as regression on the classes' indicator functions."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from graphfh.errors import InputError
from graphfh.estimators._base import FilteredEstimator
from graphfh.estimators._entry import Layout, fit_arrays
from graphfh.fitting import refuse
from graphfh.team import Team


class FHClassifier(ClassifierMixin, FilteredEstimator):
    """Classify the points of a space from a few labelled ones.

    Each class's indicator is fitted with one filter, chosen for the least Brier score. The
    parameters and attributes are `FHRegressor`'s. Unlabelled points go to the space.

    Attributes
    ----------
    classes_ : array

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
        y = column_or_1d(y, warn=True)
        problem = (
            "y has no class: leave unlabelled rows out of fit, and pass all the points to the space"
        )
        if y.dtype.kind == "f":
            refuse(~np.isfinite(y), problem)
        elif y.dtype == object:
            refuse(
                np.isin(y.astype(str), ["None", "nan", "<NA>"])
                & [not isinstance(v, str) for v in y],
                problem,
            )
        if len(y):
            check_classification_targets(y)
        seen = [classes for classes in team.gather(np.unique(y)) if len(classes)]
        if not seen:
            raise InputError("y has no labelled rows")
        classes = np.unique(np.concatenate(seen))
        numbers = np.searchsorted(classes, y.astype(classes.dtype))
        return np.eye(len(classes))[numbers], Layout(is_flat=False, classes=classes)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Of shape (rows, classes): the fitted indicators, moved to the nearest distribution."""
        return onto_simplex(self._predict(X, False).values)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class."""
        best = onto_simplex(self._predict(X, False).values).argmax(axis=1)
        return self.classes_[best]


def onto_simplex(scores: np.ndarray) -> np.ndarray:
    """The nearest rows that are ≥ 0 and sum to 1. This can only lower the Brier score."""
    ranked = -np.sort(-scores, axis=1)
    levels = (np.cumsum(ranked, axis=1) - 1) / np.arange(1, scores.shape[1] + 1)
    return np.maximum(scores - levels.max(axis=1, keepdims=True), 0)
