"""Blocks of cells as the batches of numbers that a fit takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from graphfh.base.hashing import label_codes
from graphfh.cli._areas import area_means
from graphfh.cli._columns import Columns
from graphfh.cli._tables import Share, Tables
from graphfh.cli._times import read_times
from graphfh.inputs import as_floats, indicators, level_numbers, refuse, unreadable, unseen_level
from graphfh.io import quoted, reprojected
from graphfh.io.tables import Block, Table
from graphfh.model import BATCH_ROWS, Batch


@dataclass(frozen=True)
class Reader:
    """Calling it reads a member's rows again, so it serves as a fit's `Rows`."""

    tables: Tables
    columns: Columns
    skips_bad_rows: bool
    signed_weights: bool = False
    at: float | None = None  # the time of every row
    takes_limits: bool = False  # whether a target may be written as <0.5

    def __call__(self, shares: list[Share] | None = None) -> Iterator[Batch]:
        # Each batch has a cost that grows with the space, so small files are taken together.
        waiting: list[Batch] = []
        for batch in self._good_rows(shares):
            waiting.append(batch)
            if sum(map(len, waiting)) >= BATCH_ROWS // 2:
                yield Batch.joined(waiting)
                waiting = []
        yield Batch.joined(waiting or [self.convert(self.tables.first.empty_block())[0]])

    def _good_rows(self, shares: list[Share] | None) -> Iterable[Batch]:
        for share, block in self.tables.blocks("reading", self.columns.used, shares):
            batch, bad_point, bad_label = self.convert(block)
            if (bad := bad_point | bad_label).any():
                self.tables.skip(share, int(bad.sum()))
            yield batch.take(~bad & self.wanted(batch))

    def wanted(self, batch: Batch) -> np.ndarray:
        """All the rows but those outside the region that have no label."""
        if not self.tables.layers.contains:
            return np.ones(len(batch), bool)
        return self.tables.layers.inside(batch.X) | ~np.isnan(batch.y).all(axis=1)

    def convert(self, block: Block) -> tuple[Batch, np.ndarray, np.ndarray]:
        """All the rows, and which of them are skipped: for a bad point, or for a bad label."""
        columns = self.columns
        bad_point, bad_label = np.zeros((2, len(block)), dtype=bool)
        bad_label |= block.is_withheld & bool(columns.targets)
        batch = Batch(None, np.empty((len(block), 0)), np.empty(0), where=block.where)
        with batch.naming_rows():
            if columns.has_ids:
                X = block.text(columns.points[0])
                self._flag(bad_point, X == "", f"the node in {columns.points[0]!r} is missing")
            else:
                X = self._numbers(block, columns.points, bad_point)
                self._require(X, columns.points, bad_point)
                X = self._in_system(X, block, bad_point)
                if columns.lonlat and self.skips_bad_rows:
                    bad_point |= abs(X[:, 1]) > 90
            batch = replace(batch, times=self._times(block, bad_point))
            block, below = self._limits(block)
            y = self._targets(block, bad_label)
            covariates = self._covariates(block, replace(batch, X=X, y=y), bad_point)
            labelled = ~np.isnan(y).all(axis=1)
            weights = self._weights(block, labelled, bad_label)
            groups = self._groups(block, labelled, bad_label)
            batch = replace(batch, exposure=self._exposure(block, labelled, bad_point), below=below)
        batch = replace(batch, X=X, y=y, covariates=covariates, weights=weights, groups=groups)
        return batch, bad_point, bad_label

    def _flag(self, bad: np.ndarray, rows: np.ndarray, problem: str) -> None:
        if self.skips_bad_rows:
            bad |= rows
        elif (rows := rows & ~bad).any():
            more = f" ({rows.sum():,} such rows)" if rows.sum() > 1 else ""
            refuse(rows, f"{problem}{more}: mend it, or add --skip-bad-rows")

    def _numbers(self, block: Block, names: list[str], bad: np.ndarray) -> np.ndarray:
        values = np.empty((len(block), len(names)))
        for number, name in enumerate(names):
            on_bad = (lambda rows: bad.put(rows, True)) if self.skips_bad_rows else None
            # Dates and durations count microseconds, as in Python. A target keeps its own unit.
            typed = None if name in self.columns.targets else block.instants(name)
            values[:, number] = (
                block.numbers(name, on_bad) if typed is None else as_floats(typed, name)
            )
        return values

    def _require(self, values: np.ndarray, names: list[str], bad: np.ndarray) -> None:
        if not np.isfinite(values).all():
            for name, column in zip(names, values.T, strict=True):
                self._flag(bad, ~np.isfinite(column), f"{name!r} is missing or infinite")

    def _times(self, block: Block, bad: np.ndarray) -> np.ndarray | None:
        if (name := self.columns.time) is None:
            return None if self.at is None else np.full(len(block), self.at)
        times = read_times(block, name, self.columns.clock)
        if (unread := ~np.isfinite(times)).any():
            cell = block.text(name)[row := unread.argmax()]
            if (typed := block.instants(name)) is not None:
                cell = str(typed[row])
            problem = f"{quoted(cell)} in {name!r} {unreadable(cell, self.columns.clock)}"
            self._flag(
                bad, unread, f"{name!r} is missing" if block.is_missing(name)[row] else problem
            )
        return times

    def _in_system(self, X: np.ndarray, block: Block, bad: np.ndarray) -> np.ndarray:
        table: Any = block.table
        moved = reprojected(X, table.points_crs, self.tables.layers.system)
        if moved is not X:
            problem = "the point has no place in the fit's reference system"
            self._flag(bad, np.isnan(moved).any(axis=1), problem)
        return moved

    def _covariates(self, block: Block, batch: Batch, bad: np.ndarray) -> np.ndarray:
        """A row that is not wanted needs none."""
        if not self.columns.covariates:
            return np.empty((len(block), 0))
        wanted = self.wanted(batch)
        excused = bad | ~wanted
        terms = [self._terms(block, name, batch.X, excused) for name in self.columns.covariates]
        bad |= excused & wanted
        return np.hstack(terms)

    def _supply(self, values: np.ndarray, block: Block, name: str, X: Any, bad: np.ndarray) -> None:
        """Fill the gaps among a covariate's numbers, or its levels' places, from any raster."""
        layers, table = self.tables.layers, cast(Table, block.table)
        if not (band := layers.band_for(name)) or not (gaps := np.isnan(values) & ~bad).any():
            return
        if self.columns.has_ids:
            values[gaps] = area_means(layers, band, table)[block.rows[gaps] - 1]
        else:
            values[gaps] = layers.values(band, X[gaps], self.columns.levels.get(name))
        problem = f"{name!r} is missing, and the raster {band.path} has no value there"
        self._flag(bad, gaps & np.isnan(values), problem)

    def _terms(self, block: Block, name: str, X: Any, bad: np.ndarray) -> np.ndarray:
        levels, values = self.columns.levels.get(name), np.full(len(block), np.nan)
        if not block.table.has(name):
            self._supply(values, block, name, X, bad)
            return (
                indicators(np.nan_to_num(values).astype(int), levels) if levels else values[:, None]
            )
        if levels is None:
            values = self._numbers(block, [name], bad)
            self._supply(values[:, 0], block, name, X, bad)
            self._require(values, [name], bad)
            return values
        labels, codes = block.labels(name)
        numbers = level_numbers(labels.tolist(), levels)[codes]
        if self.tables.layers.band_for(name):
            values = np.where((numbers < 0) & block.is_missing(name), np.nan, numbers)
            self._supply(values, block, name, X, bad)
            numbers = np.nan_to_num(values).astype(int)
        bad |= (numbers < 0) & block.is_withheld
        if (unseen := (numbers < 0) & ~block.is_withheld).any():
            cell = labels[codes[row := unseen.argmax()]]
            problem = unseen_level(cell, name, levels)
            if block.is_missing(name)[row]:
                advice = f" (with --missing '', {cell} is a level)" if cell else ""
                problem = f"{name!r} is missing{advice}"
            self._flag(bad, unseen, problem)
        return indicators(numbers, levels)

    def _limits(self, block: Block) -> tuple[Block, np.ndarray | None]:
        if not self.takes_limits or self.columns.classes:
            return block, None
        below = np.empty((len(block), len(self.columns.targets)), bool)
        for column, name in enumerate(self.columns.targets):
            block, below[:, column] = block.without_limits(name)
        return block, below

    def _exposure(self, block: Block, labelled: np.ndarray, bad: np.ndarray) -> np.ndarray | None:
        """A row to predict that has none gets that of 1."""
        if (name := self.columns.exposure) is None:
            return None
        exposure = self._numbers(block, [name], bad)[:, 0]
        exposure[np.isnan(exposure) & ~labelled] = 1.0
        self._require(exposure[:, None], [name], bad)
        self._flag(bad, exposure < 0, f"the exposure in {name!r} is negative")
        return exposure

    def _targets(self, block: Block, bad: np.ndarray) -> np.ndarray:
        targets, classes = self.columns.targets, self.columns.classes
        if classes is None:
            y = self._numbers(block, targets, bad)
            for column in np.flatnonzero(np.isinf(y).any(axis=0)):
                self._flag(bad, np.isinf(y[:, column]), f"{targets[column]!r} is infinite")
            return y
        labels, codes = block.labels(targets[0])
        y = (labels[:, None] == np.array(classes, object)).astype(float)[codes]
        missing = block.is_missing(targets[0], classes)
        self._flag(bad, ~y.any(axis=1) & ~missing, f"{targets[0]!r} is none of the model's classes")
        y[missing] = np.nan
        return y

    def _weights(self, block: Block, labelled: np.ndarray, bad: np.ndarray) -> np.ndarray | None:
        if (name := self.columns.weights) is None:
            return None
        # An unlabelled row shapes the geometry whatever its weight.
        weights = np.where(labelled, self._numbers(block, [name], bad)[:, 0], 1.0)
        self._require(weights[:, None], [name], bad)
        if not self.signed_weights:
            self._flag(bad, weights < 0, f"the weight in {name!r} is negative")
        return weights

    def _groups(self, block: Block, labelled: np.ndarray, bad: np.ndarray) -> np.ndarray | None:
        if (name := self.columns.groups) is None:
            return None
        labels, codes = block.labels(name)
        self._flag(bad, (labels == "")[codes] & labelled, f"the group in {name!r} is missing")
        return label_codes(labels)[codes]
