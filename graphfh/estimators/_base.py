"""What the regressor and the classifier share."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from graphfh.errors import InputError, TrustWarning
from graphfh.filters import FilterLike
from graphfh.fitting._fit import Fit, Prediction, doubts
from graphfh.fitting._inputs import as_batch, as_table, split_covariates
from graphfh.fitting._pipeline import fit_local_tally, fit_rows, learn_cloud
from graphfh.fitting._rows import BATCH_ROWS, Batch, Rows
from graphfh.fitting._settings import Settings
from graphfh.fitting._tally import Tally
from graphfh.machine import slices
from graphfh.spaces.base import Basis, Frame, Space
from graphfh.team import ALONE, Team


def as_seed(random_state: Any) -> int:
    """A seed from scikit-learn's kinds of `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if not isinstance(random_state, int | np.integer) or random_state < 0:
        raise InputError(f"random_state must be a whole number ≥ 0, not {random_state!r}")
    return int(random_state)


def checked_points(estimator: Any, X: Any, reset: bool, may_be_empty: bool = False) -> Any:
    """`X` as an array. With no space it holds coordinates, under scikit-learn's conventions."""
    if estimator.space is None:
        return validate_data(
            estimator, X, reset=reset, dtype=float, ensure_all_finite=False,
            ensure_min_samples=int(not may_be_empty),
        )  # fmt: skip
    if not isinstance(estimator.space, Space):
        raise InputError(
            f"space must be a Space, such as fh.Graph(g) or fh.PointCloud(X), "
            f"not a {type(estimator.space).__name__}"
        )
    if hasattr(X, "columns"):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    return as_table(X)


def warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, TrustWarning, stacklevel=4)


class FilteredEstimator(BaseEstimator):
    """Parameters, the road to `fit_rows`, and the fitted attributes."""

    _fit: Fit
    _covariate_columns: list[int]
    _is_flat = False  # whether y had one dimension
    _columns: dict[str, Any] | None = None  # how the command line reads a table for this model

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
        self.random_state = random_state

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def _encode(self, y: Any, team: Team) -> tuple[Any, tuple[str, ...]]:
        """The numbers to fit, and their names if they have any."""
        raise NotImplementedError

    def _settings(self, **more: Any) -> Settings:
        seed = as_seed(self.random_state)
        given = (self.method, self.degree, self.n_modes, self.laplacian, seed)
        return Settings(*given, n_shards=self.n_shards, **more)

    def _fit_arrays(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, shards: Any = None,
        team: Team = ALONE, average: bool = False,
    ) -> Self:  # fmt: skip
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        self.__dict__.pop("_fit", None)
        self._columns = None
        table = checked_points(self, X, reset=True, may_be_empty=team.size > 1)
        names, self._covariate_columns = self._find_covariates(X, table)
        y, targets = self._encode(y, team)
        signed = self.method == "quadrature"
        batch = as_batch(table, y, sample_weight, groups, shards, self._covariate_columns, signed)
        settings = self._settings(
            labelled_shards=shards is not None, members_are_shards=average,
            target_names=targets, covariate_names=names,
        )  # fmt: skip
        settings = settings.seeded(team.share(lambda: settings.seed))
        # A rule is a property of the whole sample, so there is no gain in cutting it up.
        cuts = [slice(None)] if signed else slices(len(batch), BATCH_ROWS) or [slice(0)]

        def rows() -> Iterator[Batch]:
            return map(batch.take, cuts)

        space = self.space or learn_cloud(rows, team, random_state=settings.seed)
        self._fit_rows(space, rows, settings, team)
        if team.rank == 0:
            warn(self.report_["warnings"])
        return self

    def _fit_rows(self, space: Space, rows: Rows, settings: Settings, team: Team) -> None:
        settings = team.share(lambda: settings.with_filter(self.filter, space))
        self._adopt(fit_rows(space, rows, settings, team), space, settings, team)

    def _fit_sums(
        self, space: Space, sums: Callable[[], Tally], settings: Settings, team: Team
    ) -> None:
        """As `_fit_rows`. A bad filter is refused before the sums are formed."""
        settings = team.share(lambda: settings.with_filter(self.filter, space))
        self._adopt(fit_local_tally(sums(), settings, team), space, settings, team)

    def _adopt(self, fit: Fit, space: Space, settings: Settings, team: Team) -> None:
        facts = dict(team.share(space._describe))
        if isinstance(fit.basis, Basis) and (top := float(fit.basis.frequencies[-1])):
            facts |= space._resolution(top)
        found, notes = list(facts.pop("warnings", [])), facts.pop("notes", [])
        targets = []
        for part in fit.parts:
            name = settings.target_names[part.targets[0]] if settings.target_names else "y"
            summary = {"name": name, **part.summary, "noise_std": float(np.sqrt(part.noise.mean()))}
            if hasattr(self, "classes_"):
                summary["classes"] = self.classes_.tolist()
            several = len(fit.parts) > 1
            found += [f"{name}: {text}" if several else text for text in summary.pop("warnings")]
            targets.append(summary)
        self._fit, self.space_ = fit, space
        self.report_ = {
            "method": settings.method, "space": facts, "targets": targets,
            "notes": notes, "warnings": found,
        }  # fmt: skip

    def _find_covariates(self, X: Any, table: Any) -> tuple[tuple[str, ...], list[int]]:
        given = () if self.covariates is None else self.covariates
        given = [given] if isinstance(given, str | int) else list(given)
        names, width = list(getattr(X, "columns", ())), np.shape(table)[-1]
        columns = []
        for column in given:
            if isinstance(column, str) and column in names:
                columns.append(names.index(column))
            elif isinstance(column, int | np.integer) and -width <= column < width:
                columns.append(int(column) % width)
            else:
                raise InputError(
                    f"the covariate {column!r} is no column of X: "
                    f"use one of {names or range(width)}"
                )
        return tuple(str(names[c]) if names else f"column {c}" for c in columns), columns

    def _predict(self, X: Any, with_std: bool, blank_far: bool = False) -> Prediction:
        check_is_fitted(self)
        X, covariates = split_covariates(
            checked_points(self, X, reset=False), self._covariate_columns
        )
        batch = Batch(X, np.empty((len(X), 0)), covariates)
        parts = [
            self._fit.predict(batch.take(rows).located(self.space_), with_std, blank_far)
            for rows in slices(len(batch), BATCH_ROWS) or [slice(0)]
        ]
        result = Prediction.joined(parts)
        if not blank_far:
            warn(doubts(int(result.far.sum()), int(result.blind.sum())))
        return result

    def _shaped(self, array: np.ndarray) -> Any:
        """Without the targets' axis, if y had none."""
        return array[..., 0][()] if self._is_flat else array

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self._is_flat or len(values) < len(self._fit.level) else values

    @property
    def basis_(self) -> Frame:
        check_is_fitted(self)
        return self._fit.basis

    @property
    def coef_(self) -> np.ndarray:
        check_is_fitted(self)
        fit = self._fit
        level = fit.level - np.sum(fit.centre * fit.slopes, axis=0)
        return self._shaped(fit.coef + np.outer(fit.basis._constant, level))

    @property
    def filter_(self) -> Any:
        check_is_fitted(self)
        return self._each([part.filter for part in self._fit.parts])

    @property
    def noise_std_(self) -> Any:
        check_is_fitted(self)
        return self._shaped(np.sqrt(self._fit.by_target("noise")))

    @property
    def settings_(self) -> Any:
        check_is_fitted(self)
        return self._each([dict(part.summary["settings"]) for part in self._fit.parts])

    @property
    def validation_curve_(self) -> Any:
        check_is_fitted(self)
        return self._each([part.curve for part in self._fit.parts])
