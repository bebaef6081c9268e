"""Embedding points by the lowest modes."""

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from graphfh.base.errors import InputError
from graphfh.base.machine import at_fault
from graphfh.base.team import ALONE, Team
from graphfh.estimators._entry import as_seed, warn
from graphfh.estimators._independence import independent_modes
from graphfh.estimators._layout import (
    as_points,
    cloud_options,
    forget_columns,
    table_as_fitted,
    table_to_fit,
)
from graphfh.model import Batch, learn_cloud
from graphfh.posterior import warnings_for
from graphfh.spaces import ALL_POINTS, Basis, MainParts, PointCloud, Space, has_coordinates

# A mode that diffusion has shrunk to this share is lost in the rounding of a plot or a table.
_FADED = 1e-8
# A cloud's usual 23 may reach across a fold at its rim, which bends the modes across a strip.
_INDEPENDENT_NEIGHBOURS = 14


class LaplacianEigenmap(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The coordinates (φ₁, ..., φ_k) of any point of a space, new ones included.

    Each has mean 0 and variance 1 under the space's measure. The first modes of a disconnected
    space tell its large components apart. Components with under a tenth of the largest one's nodes
    do not count: a cloud's lie at the nearest point of the rest, and others at the origin.

    Parameters
    ----------
    space : Space, optional
        By default a `PointCloud` of the rows passed to `fit`.
    n_components : int
        k.
    n_neighbors : int, optional
        Of that `PointCloud`. By default its own choice, or 14 if `independent`; and 3 to 5 if the
        points form a chain, as the frames of a film do.
    metric : 'euclidean', 'cosine', 'correlation' or 'precomputed'
        Of that `PointCloud`.
    diffusion_time : float, optional
        t. Each φ is multiplied by exp(−t·eigenvalue), so that distances in the embedding
        approach diffusion distances.
    independent : bool
        Skip the modes that are functions of earlier ones, such as the harmonics along a strip.
        Sampling mixes modes of nearly equal eigenvalues, and each one kept is unmixed from those.
    random_state : int
        Seeds the landmarks of a large cloud, and the points on which modes are compared.

    Attributes
    ----------
    modes_ : array of shape (n_components,)
        Each coordinate's main mode in `basis_`: 1, ..., k, unless some were skipped.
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
    >>> strip = np.random.default_rng(0).random((1000, 2)) * [3.5, 1]
    >>> LaplacianEigenmap(independent=True).fit(strip).modes_
    array([1, 4])
    """

    basis_: Basis
    _mixing: np.ndarray | None = None  # only for independent coordinates

    def __init__(
        self,
        space: Space | None = None,
        *,
        n_components: int = 2,
        n_neighbors: int | None = None,
        metric: str = "euclidean",
        diffusion_time: float | None = None,
        independent: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.space = space
        self.n_components = n_components
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.diffusion_time = diffusion_time
        self.independent = independent
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self.metric == "precomputed"
        return tags

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Find the modes. `X` is needed only if no space was given."""
        return fit_embedding(self, X, ALONE)

    @property
    def _coef(self) -> np.ndarray:
        """Of the coordinates in `basis_`, before diffusion."""
        check_is_fitted(self)
        plain = np.eye(len(self.basis_), self.n_components, -1)
        return plain if self._mixing is None else self._mixing

    @property
    def modes_(self) -> np.ndarray:
        return abs(self._coef).argmax(axis=0)

    @property
    def eigenvalues_(self) -> np.ndarray:
        return self.basis_.eigenvalues @ self._coef**2

    @property
    def _n_features_out(self) -> int:
        return len(self.modes_)

    def transform(self, X: Any) -> np.ndarray:
        """Of shape (rows, n_components)."""
        check_is_fitted(self)
        table = table_as_fitted(self, X)
        table = table.select(self.space_.column_order(table.names))
        rows = Batch.unlabelled(as_points(table, self.space))
        values, far = zip(*(embedded(self, batch) for batch in rows.in_batches()), strict=True)
        warn(warnings_for(sum(far), 0), depth=4)
        return np.vstack(values)


def embedded(model: Any, batch: Batch) -> tuple[np.ndarray, int]:
    """The coordinates of some rows, and how many of the rows are far from the space."""
    points = batch.located(model.space_).X
    coef = model._coef * _decay(model, model.eigenvalues_)
    far = int((model.space_.remoteness(points) > 1).sum())
    return model.basis_.synthesize_at(points, coef), far


def neighbour_count(model: Any, given: int | None) -> int | None:
    """For the cloud that an embedding makes of its rows."""
    return _INDEPENDENT_NEIGHBOURS if given is None and model.independent else given


def landmark_count(X: Any, metric: str | None) -> int | None:
    """More than a fit starts with: no labels tell when they are too few, and modes cost little."""
    return ALL_POINTS if has_coordinates(X, metric) else None


def _decay(model: Any, eigenvalues: np.ndarray) -> np.ndarray:
    return np.exp(-(model.diffusion_time or 0) * eigenvalues)


def _check(model: Any) -> None:
    count, time = model.n_components, model.diffusion_time
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"n_components must be a whole number ≥ 1, not {count!r}")
    if time is not None and not (isinstance(time, Real) and 0 <= float(time) < np.inf):
        raise InputError(f"diffusion_time must be a number ≥ 0, not {time!r}")
    if not isinstance(model.independent, bool | np.bool):
        raise InputError(f"independent must be True or False, not {model.independent!r}")


def fit_embedding(model: Any, X: Any, team: Team, neighbours_are_open: bool = False) -> Any:
    """With no space, that is the cloud of a whole team's rows.

    `neighbours_are_open` says that the user did not choose those of a given cloud.
    """
    _check(model)
    forget_columns(model)
    seed = team.share(lambda: as_seed(model.random_state))
    is_graph = model.metric == "precomputed" and sparse.issparse(X)
    count = model.n_neighbors if is_graph else neighbour_count(model, model.n_neighbors)
    options = cloud_options(model) | {"n_neighbors": count, "random_state": seed}
    options["landmarks"] = landmark_count(X, model.metric)
    if (space := model.space) is not None:
        if X is not None:
            table_to_fit(model, X)
    elif sparse.issparse(X):
        space, model.n_features_in_ = PointCloud(X, **options), X.shape[-1]
    else:
        X = as_points(table_to_fit(model, X), None, may_be_empty=team.size > 1)
        space = learn_cloud(lambda: [Batch.unlabelled(X)], team, **options)
    is_open = model.n_neighbors is None if model.space is None else len(space.geometries) > 1
    if is_open or neighbours_are_open:
        space = space.along_curve()
    with at_fault(n_components=model.n_components):
        basis, mixing, notes = team.share(lambda: _find_modes(model, space, seed))
    model.space_, model.basis_, model._mixing = space, basis, mixing if model.independent else None
    warn(notes if team.rank == 0 else [], depth=4)
    return model


def _require_nodes(count: int, nodes: float) -> None:
    if nodes <= count:
        raise InputError(
            f"n_components={count} needs {count + 1} nodes, but the space has {nodes} sample(s)"
        )


def _find_modes(model: Any, space: Space, seed: int) -> tuple[Basis, np.ndarray, list[str]]:
    """The basis, the coordinates' coefficients in it, and any doubts about them."""
    count = model.n_components
    _require_nodes(count, space.mode_limit)
    parts = MainParts(space)
    if model.independent:
        basis, coef = independent_modes(parts, count, seed)
    else:
        basis = parts.basis(count + 1)
        coef = np.eye(len(basis), count, -1)
    _require_nodes(count, len(basis))
    notes = list(parts.notes)
    if (found := coef.shape[1]) < count:
        notes.append(
            f"only {found} of the lowest {len(basis) - 1} modes are independent, so the last "
            f"{count - found} of the coordinates are the lowest of the others"
        )
        others = np.delete(np.eye(len(basis)), [0, *abs(coef).argmax(axis=0)], axis=1)
        coef = np.column_stack([coef, np.linalg.qr(np.hstack([coef, others]))[0][:, found:count]])
    moving = [value for value in basis.eigenvalues @ coef**2 if value > 0]
    if moving and _decay(model, min(moving)) < _FADED:
        notes.append(
            f"the diffusion time {model.diffusion_time:g} leaves nothing of the modes: it is in "
            f"the unit of 1/eigenvalue, so try up to about {1 / min(moving):.2g}"
        )
    return basis, coef, notes
