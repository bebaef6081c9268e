"""Predictions on the user's scale, from a fit that is Gaussian on the scale of a link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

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
        self, batch: Batch, with_std: bool, blank_far: bool = False, coverage: float | None = None
    ) -> Prediction:
        """On the user's scale, as `linked` is on the link's. `coverage` asks for an interval."""
        likelihoods = [t.likelihood for t in self.targets for _ in t.columns]
        needs_std = with_std or bool(coverage) or not likelihoods[0].is_linear
        found = self.linked(batch, needs_std, blank_far)
        if found.std is None or found.noise is None:
            return found
        parts = found.values.T, found.field_variance.T, found.noise.T

        def each(name: str, *first: float) -> np.ndarray:
            columns = zip(likelihoods[: len(parts[0])], *parts, strict=True)
            return np.column_stack([getattr(kind, name)(*first, *rest) for kind, *rest in columns])

        ends = [each("quantile", 0.5 + side * coverage / 2) for side in (-1, 1)] if coverage else []
        std = each("std") if with_std else None
        return Prediction(each("mean"), std, found.far, found.blind, *ends)


@dataclass(frozen=True)
class Prediction:
    values: np.ndarray
    std: np.ndarray | None
    far: np.ndarray  # rows far from all data
    blind: np.ndarray  # rows in a component with no label
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    noise: np.ndarray | None = None  # on the link's scale: its part of std²

    @property
    def field_variance(self) -> np.ndarray:
        assert self.std is not None
        return np.maximum(self.std**2 - self.noise, 0)

    @classmethod
    def joined(cls, parts: list[Prediction]) -> Prediction:
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return cls(*(join(each.name) for each in fields(cls)))


def doubts(far: int, blind: int) -> list[str]:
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
