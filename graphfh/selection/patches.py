"""Where a team's members each hold some of the sites, a few patches stand in for the whole.

One member gathers those as an ordinary space, and runs the ordinary search and blocks on it.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from graphfh.model import Model, Request, Settings
from graphfh.posterior import ErrorBars
from graphfh.selection.gaps import Gaps


class Tested(NamedTuple):
    """What blocks showed on the patches, as their own `TargetFit` has it."""

    bars: ErrorBars
    held_out_mse: np.ndarray
    shared: np.ndarray | None


class Patches(ABC):
    """For one set of sums. Every member makes each call, and gets the same result."""

    @property
    @abstractmethod
    def gaps(self) -> Gaps:
        """Of the whole."""

    @abstractmethod
    def chosen(self, request: Request) -> tuple[Model, list[tuple[Model, Any]]] | None:
        """The best model, and all that were scored; None if patches cannot speak for the whole."""

    @abstractmethod
    def tuned(self, model: Model, request: Request) -> Model | None:
        """One model at the maximum of their evidence, less its features; None as for `chosen`."""

    @abstractmethod
    def tested(self, model: Model, settings: Settings) -> Tested | None:
        """None if they hold too few labels."""
