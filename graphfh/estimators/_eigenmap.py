"""Embedding points by the lowest modes."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from graphfh.errors import InputError
from graphfh.estimators._entry import as_seed, warn
from graphfh.estimators._layout import as_points, forget_columns, table_as_fitted, table_to_fit
from graphfh.fitting import Batch, doubts, learn_cloud
from graphfh.machine import at_fault
from graphfh.spaces import Space
from graphfh.team import ALONE, Team


class LaplacianEigenmap(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The coordinates (φ₁, ..., φ_k) of any point of a space, new ones included.

    Parameters
    ----------
    space : Space, optional
        By default a `PointCloud` of the rows passed to `fit`.
    n_components : int
        k. The first modes of a disconnected space tell its components apart.
    random_state : int
        Seeds the landmarks of a large cloud.

    Attributes
    ----------
    eigenvalues_ : array of shape (n_components,)
    basis_ : Basis
    space_ : Space

    Examples
    --------
    >>> t = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    >>> ellipse = np.column_stack([3 * np.cos(t), np.sin(t)])
    >>> circle = LaplacianEigenmap().fit(ellipse).transform([[3, 0], [0, 1]])
    >>> np.linalg.norm(circle, axis=1).round(2)
    array([1.41, 1.41])
    """

    def __init__(
        self, space: Space | None = None, *, n_components: int = 2, random_state: Any = 0
    ) -> None:
        self.space = space
        self.n_components = n_components
        self.random_state = random_state

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Find the modes. `X` is needed only if no space was given."""
        return fit_embedding(self, X, ALONE)

    @property
    def eigenvalues_(self) -> np.ndarray:
        return self.basis_.eigenvalues[1 : 1 + self.n_components]

    @property
    def _n_features_out(self) -> int:
        return len(self.eigenvalues_)

    def transform(self, X: Any) -> np.ndarray:
        """Of shape (rows, n_components)."""
        check_is_fitted(self)
        table = table_as_fitted(self, X)
        table = table.select(self.space_.column_order(table.names))
        points = self.space_.locate(as_points(table, self.space))
        warn(doubts(int((self.space_.remoteness(points) > 1).sum()), 0), depth=4)
        return self.basis_.synthesize_at(points, np.eye(len(self.basis_), self.n_components, -1))


def fit_embedding(model: Any, X: Any, team: Team) -> Any:
    """With no space, that is the cloud of a whole team's rows."""
    count = model.n_components
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"n_components must be a whole number ≥ 1, not {count!r}")
    forget_columns(model)
    if X is not None or model.space is None:
        X = as_points(table_to_fit(model, X), model.space, may_be_empty=team.size > 1)
    if (space := model.space) is None:
        batch, seed = Batch.unlabelled(X), as_seed(model.random_state)
        space = learn_cloud(lambda: [batch], team, random_state=team.share(lambda: seed))
    with at_fault(n_components=count):
        basis = team.share(lambda: space.basis(n_modes=count + 1))
    if len(basis) <= count:
        raise InputError(
            f"n_components={count} needs {count + 1} nodes, "
            f"but the space has {len(basis)} sample(s)"
        )
    model.space_, model.basis_ = space, basis
    return model
