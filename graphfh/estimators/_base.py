"""What the regressor and the classifier share."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.estimators._entry import rows_at, warn, with_exposure
from graphfh.estimators._layout import Layout
from graphfh.filters import FilterLike
from graphfh.inputs import refuse
from graphfh.model import Batch, as_column
from graphfh.posterior import Posterior, Prediction, warnings_for
from graphfh.spaces import Space, Span


class _HasTime(InputError, AttributeError):
    """Of a method or an attribute that only a fit with no time has."""


class FilteredEstimator(BaseEstimator):
    """The parameters, and the fitted attributes that are read off the posterior."""

    posterior_: Posterior
    layout_: Layout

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
        random_state: Any = 0,
    ) -> None:
        self.space = space
        self.degree = degree
        self.n_modes = n_modes
        self.filter = filter
        self.method = method
        self.n_shards = n_shards
        self.covariates = covariates
        self.laplacian = laplacian
        self.time = time
        self.correction = correction
        self.terms = terms
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self.metric == "precomputed"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "posterior_")

    def _encode(self, y: Any, team: Team) -> tuple[Any, Layout]:
        """The numbers to fit, and what they stand for."""
        raise NotImplementedError

    def _finish(self, rows: Batch) -> None:
        """The last step of a fit of arrays, which held these rows."""

    @property
    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return self.posterior_

    def _predict(
        self,
        X: Any,
        with_std: bool,
        blank_far: bool = False,
        exposure: Any = None,
        levels: tuple[float, ...] = (),
        threshold: Any = None,
    ) -> Prediction:
        posterior = self._posterior
        rows, layout = with_exposure(self, X, rows_at(self, X), exposure), self.layout_
        if threshold is not None:  # it goes through the batches as their y
            y = as_column(threshold, "threshold", len(rows))[:, None]
            refuse(~np.isfinite(y), "the threshold is missing or infinite")
            rows = replace(rows, y=np.broadcast_to(y, (len(y), layout.repeats)))
        parts, counts = [], np.zeros(2, int)
        for batch in layout.in_batches(rows, self.space_):
            limit = batch.y if threshold is not None else None
            parts.append(found := posterior.predict(batch, with_std, blank_far, levels, limit))
            counts += found.far.sum(), found.blind.sum()
        if not blank_far:
            warn(warnings_for(*counts.tolist()), depth=4)
        return Prediction.joined(parts).shaped(partial(layout.by_row, rows))

    def _shaped(self, array: np.ndarray) -> Any:
        """With a last axis like y's: with none, or with an entry for each column of a stack."""
        array = array.repeat(len(self.layout_.stack), axis=-1) if self.layout_.stack else array
        return array[..., 0][()] if self.layout_.is_flat else array

    def _each(self, name: str) -> Any:
        values, layout = [copy(getattr(t, name)) for t in self._posterior.targets], self.layout_
        is_one = layout.is_flat or layout.is_wide or layout.classes is not None
        return values[0] if is_one else [each for each in values for _ in range(layout.repeats)]

    @property
    def _in_space(self) -> Posterior:
        """The posterior, for what only a function on the space has."""
        if self._posterior.time_columns:
            raise _HasTime(
                "a fit with a time is no one function on the space, so it has no coefficients, "
                "modes, derivatives or integral: use predict or mean_over, or fit one time alone"
            )
        return self._posterior

    @property
    def basis_(self) -> Span:
        return self._in_space.basis

    @property
    def coef_(self) -> np.ndarray:
        fit = self._in_space
        level = fit.level - np.sum(fit.centre * fit.slopes, axis=0)
        return self._shaped(fit.coef + np.outer(fit.basis.constant_coef, level))

    @property
    def filter_(self) -> Any:
        return self._each("filter")

    @property
    def noise_std_(self) -> Any:
        return self._shaped(np.sqrt(self._posterior.by_target("noise")))

    @property
    def settings_(self) -> Any:
        return self._each("settings")

    @property
    def validation_curve_(self) -> Any:
        return self._each("curve")
