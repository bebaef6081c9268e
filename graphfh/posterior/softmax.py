"""The map from a classifier's fitted indicators to probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from graphfh.base.stored import Stored


def onto_simplex(scores: np.ndarray) -> np.ndarray:
    """The nearest rows that are ≥ 0 and sum to 1. This can only lower the Brier score."""
    ranked = -np.sort(-scores, axis=1)
    levels = (np.cumsum(ranked, axis=1) - 1) / np.arange(1, scores.shape[1] + 1)
    return np.maximum(scores - levels.max(axis=1, keepdims=True), 0)


@dataclass(frozen=True)
class Softmax(Stored):
    """p ∝ exp(linear·s) (q + floor/classes)^power, for the indicators s and q = onto_simplex(s)."""

    linear: float
    power: float
    floor: float

    def terms(self, scores: np.ndarray) -> np.ndarray:
        """Of shape (rows, classes, 2)."""
        logs = np.log(onto_simplex(scores) + self.floor / scores.shape[1])
        return np.stack([scores, logs], axis=-1)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        return special.softmax(self.terms(scores) @ [self.linear, self.power], axis=1)
