"""Predictions on the user's scale, from a fit that is Gaussian on the scale of a link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.model import Batch
from graphfh.posterior.softmax import onto_simplex


class Predictor(ABC):
    """A fit whose field is Gaussian on the scale of each target's link."""

    targets: list[Any]

    @abstractmethod
    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction: ...

    def chances(self, scores: np.ndarray) -> np.ndarray:
        """A classifier's probabilities, from its fitted indicators."""
        return onto_simplex(scores)

    def predict(
        self,
        batch: Batch,
        with_std: bool,
        blank_far: bool = False,
        levels: Sequence[float] = (),
        threshold: Any = None,
    ) -> Prediction:
        """On the user's scale, as `linked` is on the link's; for the rows' exposures, if any.

        It has the quantiles at any `levels`, and the chance of exceeding any `threshold`.
        """
        has_link = any(target.likelihood.link for target in self.targets)
        needs_std = with_std or has_link or bool(levels) or threshold is not None
        found = self.linked(batch, needs_std, blank_far)
        total = 1.0 if batch.exposure is None else batch.exposure[:, None]
        # No exposure gives nothing, whatever the rate.
        unit = np.where(total > 0, total, 1.0)

        def each(name: str, *first: Any) -> np.ndarray:
            exposure = None if batch.exposure is None else unit[:, 0]
            return self.by_likelihood(name, found, *first, exposure=exposure)

        std = total * each("std") if with_std else None
        result = Prediction(total * each("mean"), std, found.far, found.blind)
        if levels:
            quantiles = np.stack([total * each("quantile", level) for level in levels], axis=2)
            if batch.exposure is not None:
                counts = [t.likelihood.is_whole for t in self.targets for _ in t.columns]
                quantiles[:, counts] = quantiles[:, counts].round()
            result = replace(result, quantiles=quantiles)
        if threshold is not None:
            chance = np.where(total > 0, each("above", threshold / unit), threshold < 0)
            result = replace(result, chance=chance)
        return result

    def ranks(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """Randomised quantile residuals (Dunn and Smyth, 1996): uniform, if the fit is right."""
        under = batch.y - 1e-7 * abs(batch.y) - 1e-200
        low, high = (1 - self.predict(batch, False, threshold=y).chance for y in (under, batch.y))
        if batch.below is not None:
            low = np.where(batch.below, 0, low)
        return low + (high - low) * rng.random(low.shape)

    def check_exposure(self, batch: Batch) -> None:
        if batch.exposure is None:
            return
        for likelihood in (target.likelihood for target in self.targets):
            if not likelihood.takes_exposure:
                raise InputError(f"a fit under {likelihood.name!r} takes no exposure: leave it out")
            with batch.naming_rows():
                likelihood.check_counts(0 * batch.exposure, batch.exposure, "the row")

    def check_threshold(self) -> None:
        if any(target.likelihood.name == "circular" for target in self.targets):
            raise InputError("no direction is above another: ask for an interval or for quantiles")

    def by_likelihood(
        self, name: str, linked: Prediction, *first: Any, exposure: np.ndarray | None = None
    ) -> np.ndarray:
        """What a method of each column's likelihood makes of `linked`; NaN where that is blank."""
        none = np.zeros_like(linked.values)
        parts: Any = (none, none) if linked.std is None else (linked.field_variance, linked.noise)
        likelihoods = [target.likelihood for target in self.targets for _ in target.columns]
        found = none + np.nan
        for column, likelihood in enumerate(likelihoods[: found.shape[1]]):
            rows = ~np.isnan(linked.values[:, column])
            own = likelihood if exposure is None else likelihood.at(exposure[rows])
            given = ((each + none)[rows, column] if np.ndim(each) else each for each in first)
            arrays = (each[rows, column] for each in (linked.values, *parts))
            found[rows, column] = getattr(own, name)(*given, *arrays)
        return found


@dataclass(frozen=True)
class Prediction:
    values: np.ndarray
    std: np.ndarray | None
    far: np.ndarray  # rows far from all data
    blind: np.ndarray  # rows in a component with no label
    quantiles: Any = None  # (rows, targets, levels)
    chance: Any = None
    noise: np.ndarray | None = None  # on the link's scale: its part of std²
    of_slopes: np.ndarray | None = None  # and that of the linear terms' coefficients

    @property
    def field_variance(self) -> np.ndarray:
        assert self.std is not None
        return np.maximum(self.std**2 - self.noise, 0)

    def warnings(self) -> list[str]:
        return warnings_for(int(self.far.sum()), int(self.blind.sum()))

    def take(self, rows: slice) -> Prediction:
        arrays = {name: array[rows] for name, array in vars(self).items() if array is not None}
        return replace(self, **arrays)

    def shaped(self, shape: Callable[[np.ndarray], np.ndarray]) -> Prediction:
        """With that done to each array that has a column for each target."""
        arrays = {name: shape(array) for name, array in vars(self).items() if np.ndim(array) > 1}
        return replace(self, **arrays)

    @classmethod
    def joined(cls, parts: list[Prediction]) -> Prediction:
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return cls(*(join(each.name) for each in fields(cls)))


def warnings_for(far: int, blind: int) -> list[str]:
    """The warnings that go with so many doubtful predictions."""
    found = []
    if blind:
        found.append(
            f"{blind:,} nodes or points lie in components with no label: they get the mean "
            "of all the labels, which is only a guess"
        )
    if far:
        points = "1 point lies" if far == 1 else f"{far:,} points lie"
        found.append(f"{points} far from all data, where predictions are unsure")
    return found
