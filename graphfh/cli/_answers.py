"""The columns that a model adds to rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.cli._options import Options
from graphfh.estimators import FHClassifier
from graphfh.model import Batch, central
from graphfh.posterior import Draws, Prediction, warnings_for


def target_names(model: Any) -> list[str]:
    """The names of a fitted model's targets."""
    return [target["name"] for target in model.report_["targets"]]


def asked_flags(options: Options) -> list[str]:
    """Those that ask about the distribution of a new value."""
    names = "interval", "quantiles", "above"
    return [f"--{name}" for name in names if getattr(options, name) is not None]


@dataclass
class Answers:
    """It also counts the doubtful rows, for one warning at the end."""

    model: Any
    with_std: bool
    with_residuals: bool = False
    with_rate: bool = False  # the prediction for each unit of the row's exposure
    blank_far: bool = False
    coverage: float | None = None
    levels: tuple[float, ...] = ()
    threshold: float | None = None
    draws: Draws | None = None
    is_long: bool = False  # whether the rows name the station or the time that a stack would give
    far: int = 0
    blind: int = 0

    @classmethod
    def asked(cls, model: Any, options: Options, **more: Any) -> Self:
        for flag in asked_flags(options):
            if isinstance(model, FHClassifier):
                raise InputError(f"{flag} is for numbers: classes come with a probability")
            if options.fill:
                raise InputError(f"--fill adds no columns: leave out it or {flag}")
        if options.above is not None and getattr(model, "likelihood", "") == "circular":
            raise InputError("no direction is --above another: ask for --interval or --quantiles")
        more |= {"levels": (*(options.quantiles or ()),), "threshold": options.above}
        return cls(model, not options.no_std, coverage=options.interval, **more)

    @property
    def kinds(self) -> list[str]:
        if isinstance(self.model, FHClassifier):
            return ["prediction", "probability"]
        bars = ["std"] * self.with_std + ["lower", "upper"] * bool(self.coverage)
        bars += [f"q{level}" for level in self.levels] + ["chance_above"] * (
            self.threshold is not None
        )
        samples = [f"sample_{n + 1}" for n in range(self.draws.count if self.draws else 0)]
        last = ["cv_residual"] * self.with_residuals + ["fit_rate"] * self.with_rate
        return ["prediction", *bars, *samples, *last]

    @property
    def targets(self) -> list[str]:
        """The names of what is predicted for each row."""
        stack = self.model.layout_.stack
        return list(stack.names) if stack and self.is_long else target_names(self.model)

    def names(self, targets: list[str]) -> list[str]:
        if len(targets) == 1:
            return self.kinds
        return [f"{target.strip()}_{kind}" for target in targets for kind in self.kinds]

    def at(
        self, batch: Batch, rows: np.ndarray | None = None, cells: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """By name; NaN outside the mask `rows`. Residuals need the batch's labels.

        Or `cells`, of the shape (rows, targets), says which answers are needed.
        """
        if rows is not None and not rows.all():
            found = self.at(batch.take(rows))
            spread = {name: np.full(len(rows), np.nan, found[name].dtype) for name in found}
            for name, values in found.items():
                spread[name][rows] = values
            return spread
        layout = self.model.layout_
        if isinstance(self.model, FHClassifier):
            result = self.model.posterior_.predict(
                batch.located(self.model.space_), False, self.blank_far
            )
            self.count(result)
            chances = self.model.posterior_.chances(result.values)
            best = self.model.classes_.astype(object)[chances.argmax(axis=1)]
            best[np.isnan(chances[:, 0])] = None
            return {"prediction": best, "probability": chances.max(axis=1)}
        if stack := layout.stack_of(batch):
            values = stack.stacked(self._of_stack(batch, cells))
        else:
            values = self._of_readings(batch.located(self.model.space_))
        names = self.names(self.targets)
        return dict(
            zip(names, values.transpose(1, 2, 0).reshape(len(names), len(batch)), strict=True)
        )

    def _of_stack(self, batch: Batch, cells: np.ndarray | None) -> np.ndarray:
        layout, stack = self.model.layout_, self.model.layout_.stack
        values = np.full((len(batch) * len(stack), len(stack.names), len(self.kinds)), np.nan)
        wanted = np.ones(len(values), bool) if cells is None else stack.long(cells).any(axis=1)
        start = 0
        with progress("predicting", wanted.sum(), "cells") as advance:
            for long in layout.in_batches(batch, self.model.space_):
                rows = np.flatnonzero(wanted[start : start + len(long)])
                values[start + rows] = self._of_readings(long.take(rows))
                start += len(long)
                advance(len(rows))
        return values

    def _of_readings(self, batch: Batch) -> np.ndarray:
        """At located rows, of the shape (rows, targets, kinds)."""
        fit = self.model.posterior_
        if batch.exposure is not None:
            fit.check_exposure(batch)
        levels = (*(central(self.coverage) if self.coverage else ()), *self.levels)
        result = fit.predict(batch, "std" in self.kinds, self.blank_far, levels, self.threshold)
        self.count(result)
        arrays = [result.values, *[result.std] * self.with_std]
        arrays += [*result.quantiles.transpose(2, 0, 1)] if levels else []
        arrays += [result.chance] * (self.threshold is not None)
        if self.draws:
            arrays += [
                *self.draws.at(batch, fit.linked(batch, True, self.blank_far)).transpose(2, 0, 1)
            ]
        if self.with_residuals:
            labelled, residuals = ~np.isnan(batch.y).all(axis=1), np.array(batch.y)
            residuals[labelled] = fit.residuals(batch.take(labelled))
            arrays.append(residuals)
        if self.with_rate:
            arrays.append(fit.predict(replace(batch, exposure=None), False).values)
        return np.stack(arrays, axis=2)

    def count(self, result: Prediction) -> None:
        self.far, self.blind = self.far + result.far.sum(), self.blind + result.blind.sum()

    def warnings(self, team: Team) -> list[str]:
        far, blind = team.sum(np.array([self.far, self.blind], dtype=float))
        return warnings_for(int(far), int(blind))
