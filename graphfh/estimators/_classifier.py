"""Classification, as regression on the classes' indicator functions."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.estimators._base import FilteredEstimator
from graphfh.estimators._classes import class_labels, class_weights, marks_unlabelled
from graphfh.estimators._entry import fit_arrays, warn
from graphfh.estimators._layout import Layout
from graphfh.filters import FilterLike
from graphfh.inputs import MOST_LEVELS
from graphfh.model import Batch
from graphfh.spaces import Space


class FHClassifier(ClassifierMixin, FilteredEstimator):
    """Classify the points of a space from a few labelled ones.

    A function f_k is fitted to each class's indicator 1[y = k], all with one filter, which is
    chosen for the least Brier score. Where the classes have too few labels to hold any out, the
    graph decides, by Poisson learning. Unlabelled points go to the space, or are marked in `y`.
    The parameters and attributes are `FHRegressor`'s, but for `likelihood`, and these.

    Parameters
    ----------
    class_weight : dict or 'balanced', optional
        What a miss of each class costs; 1 for a class that is not named. The probabilities are
        multiplied by it, and scaled to sum to 1. 'balanced' is the inverse of each class's share.
    unlabelled : optional
        The value in `y` of the rows that have no class: -1 in `sklearn.semi_supervised`, or NaN
        for any gap. With no `space`, they shape the cloud.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        Sorted, and in the order of `predict_proba`'s columns.
    transduction_ : array of shape (rows,)
        The class of each row passed to `fit`: its label, or else the prediction. It is not saved.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> nodes, sides = [*range(6), *range(14, 20)], ["left"] * 6 + ["right"] * 6
    >>> model = FHClassifier(fh.Graph(nx.barbell_graph(10, 0))).fit(nodes, sides)
    >>> model.predict([8, 12]).tolist()
    ['left', 'right']
    """

    def __init__(
        self,
        space: Space | None = None,
        *,
        degree: float | None = None,
        n_modes: int | None = None,
        filter: FilterLike = "auto",
        method: str = "lstsq",
        n_shards: int = 1,
        covariates: Any = None,
        laplacian: str | None = None,
        time: str | int | None = None,
        correction: str = "auto",
        terms: Any = None,
        n_neighbors: int | None = None,
        metric: str = "euclidean",
        class_weight: Any = None,
        unlabelled: Any = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            space,
            degree=degree,
            n_modes=n_modes,
            filter=filter,
            method=method,
            n_shards=n_shards,
            covariates=covariates,
            laplacian=laplacian,
            time=time,
            correction=correction,
            terms=terms,
            n_neighbors=n_neighbors,
            metric=metric,
            random_state=random_state,
        )
        self.class_weight = class_weight
        self.unlabelled = unlabelled

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, shards: Any = None
    ) -> Self:
        """Fit the rows. `y` holds one class a row; the rest is as in `FHRegressor.fit`."""
        return fit_arrays(self, X, y, sample_weight=sample_weight, groups=groups, shards=shards)

    def _encode(self, y: Any, team: Team) -> tuple[Any, Layout]:
        y, is_known = class_labels(y, self.unlabelled)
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
        what = f"{len(classes):,} classes on {len(is_known):,} rows"
        require_memory(16.0 * len(is_known) * len(classes), what, "merge the rare classes of y")
        class_weights(self.class_weight, classes, np.ones(len(classes)))  # refused before the fit
        if team.rank == 0 and self.unlabelled is None and marks_unlabelled(classes):
            advice = (
                "if it marks unlabelled rows, pass unlabelled=-1, or leave them out and give "
                "the space PointCloud(X_all)"
            )
            warn([f"-1 in y was fitted as a class like any other: {advice}"], depth=5)
        indicators = np.full((len(is_known), len(classes)), np.nan)
        numbers = np.searchsorted(classes, y.astype(classes.dtype))
        indicators[is_known] = np.eye(len(classes))[numbers]
        return indicators, Layout(is_flat=False, classes=classes)

    def _finish(self, rows: Batch) -> None:
        fit = self.posterior_
        weights = class_weights(self.class_weight, self.classes_, fit.level)
        first = replace(fit.targets[0], class_weights=weights)
        fit = self.posterior_ = fit.with_targets([first, *fit.targets[1:]])
        chances = rows.y.copy()
        if (is_blank := np.isnan(chances[:, 0])).any() or self.space_.is_in_parts:
            batches = self.layout_.in_batches(rows.take(is_blank), self.space_)
            chances[is_blank] = fit.chances(
                np.vstack([fit.predict(batch, False).values for batch in batches])
            )
        self.transduction_ = self.classes_[chances.argmax(axis=1)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Of shape (rows, classes): the fitted indicators, calibrated on held-out labels.

        If `filter` has all its settings, they are only projected on the probability simplex, unless
        `correction` is 'softmax'. With too few labels to hold out, they are as sure as the graph
        and the labels' number allow.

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

    def decision_function(self, X: Any) -> np.ndarray:
        """The logarithms of `predict_proba`; for two classes the log-odds of the second, (rows,).

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> model = FHClassifier(fh.Graph(nx.barbell_graph(10, 0))).fit([0, 19], ["left", "right"])
        >>> np.sign(model.decision_function([8, 12]))
        array([-1.,  1.])
        """
        logs = np.log(self._posterior.chances(self._predict(X, False).values).clip(1e-300))
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class, of shape (rows,)."""
        best = self._posterior.chances(self._predict(X, False).values).argmax(axis=1)
        return self.classes_[best]
