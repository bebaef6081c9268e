"""Gross errors: the few values, or held-out residuals, beyond a gap in the ranking.

No noise level enters, since an outlier inflates that. Rows stay with their member throughout.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import ALONE, Team
from graphfh.diagnostics.suggestions import REASONS, suggestions
from graphfh.fitting import fit
from graphfh.inputs import GAP, MOST_FAR, NO_ENDS, RANKED, Ends, beyond_gap
from graphfh.model import Batch, Rows, Settings, TableMoments, located, span_for
from graphfh.posterior import Posterior, TargetFit
from graphfh.spaces import Space

# An error below this share of the target's spread is not gross, however exact the other rows are.
_GROSS = 0.6
# A row with this share of the squared held-out error has misled the tuning.
_MISLEADING = 0.25
# Up to here all rows are kept for their residuals: 128 MB of targets, and a small part of a fit.
_FEW_ROWS, _FEW_CELLS = 100_000, 2**24
# So many suspects that predict one another are a plateau. Two slips may be neighbours by chance.
_PLATEAU = 3
# Rows named for each value.
_NAMED = 3


@dataclass(frozen=True)
class _Finding:
    value: float
    count: int
    names: list[str]  # of the first rows
    suggested: float = np.nan


class Watch:
    """Looks at a member's rows as they pass for the sums: their extremes, and all while few."""

    def __init__(self) -> None:
        self._sources: list[Rows] = []
        self._ends: list[Ends] = []
        self._kept: list[Batch] = []
        self._load = np.zeros(2)  # rows and cells
        self._thinned: list[Batch] = []  # the same, and then every so many of them
        self._stride = 1

    def over(self, rows: Rows) -> Rows:
        """The same rows, watched in their first pass."""

        def watched() -> Iterator[Batch]:
            is_first = not any(rows is source for source in self._sources)
            self._sources += [rows] * is_first
            for batch in rows():
                if is_first:
                    self._see(batch)
                yield batch

        return watched

    def _see(self, batch: Batch) -> None:
        self._load += len(batch), batch.y.size
        self._kept = [*self._kept, batch] if _are_few(self._load) else []
        self._thin(batch)
        y = batch.y if batch.weights is None or batch.weights.all() else batch.y[batch.weights != 0]
        ends = self._ends or [NO_ENDS] * y.shape[1]
        self._ends = [known.including(column) for known, column in zip(ends, y.T, strict=True)]

    def _thin(self, batch: Batch) -> None:
        def every(rows: Batch, step: int) -> Batch:
            return (
                replace(rows.take(np.arange(0, len(rows), step)), where=str) if step > 1 else rows
            )

        step = 1
        while not _are_few(self._load / (step * self._stride)):
            step *= 2
        self._stride *= step
        self._thinned = [*(every(rows, step) for rows in self._thinned), every(batch, self._stride)]

    def suggest(
        self, report: dict[str, Any], posterior: Posterior, space: Space, team: Team
    ) -> None:
        """Add to a normal fit's report the likelihoods that its residuals call for."""
        if not all(team.gather(bool(self._thinned))):  # sums that were formed elsewhere
            return
        count = int(team.sum(self._load[:1] / self._stride)[0])
        if posterior.time_columns and team.sum(self._load[:1])[0] > _FEW_ROWS:
            return  # holding them out would cost as much as the fit
        step = -(-count // _FEW_ROWS) or 1
        rows = [batch.take(slice(None, None, step)) for batch in self._thinned]
        sample = Batch.joined(list(located(space, lambda: rows, team)))
        for column, name in suggestions(posterior, sample, team).items():
            target = report["targets"][column]
            target["suggested_likelihood"] = name
            prefix = f"{target['name']}: " * (len(report["targets"]) > 1)
            advice = f"{prefix}{REASONS[name]}: --likelihood {name} should suit them better"
            report["notes"] = [*report["notes"], advice]

    def warnings(
        self, posterior: Posterior | None, space: Space, settings: Settings, team: Team
    ) -> list[str]:
        """About the rows that the whole team has seen; with no posterior, their values alone."""
        seen = team.gather((self._ends, self._load))
        ends = [reduce(add, each) for each in zip(*[e for e, _ in seen if e], strict=True)]
        if not ends:
            return []
        are_few = _are_few(np.sum([load for _, load in seen], axis=0))
        found: dict[int, list[_Finding]] = {}
        far = {column: e.values[e.far()] for column, e in enumerate(ends)}
        if settings.likelihood == "robust":  # only a fill value in many rows does harm there
            far = {column: np.intersect1d(far[column], e.common()) for column, e in enumerate(ends)}
        if posterior and are_few and settings.likelihood == "gaussian":
            kept = Batch.joined(list(located(space, lambda: self._kept, team)))
            sizes = _sizes(kept, posterior.held_out(kept))
            largest = np.vstack(team.gather(np.sort(sizes, axis=0)[-RANKED:]))
            for target in posterior.targets:
                (column,) = target.columns
                case = _Case(kept, target, ends[column], space, settings, team)
                found[column], far[column] = case.slips(sizes[:, column], largest[:, column])
        if far := {column: values for column, values in far.items() if len(values)}:
            again = self._kept if are_few else (b for rows in self._sources for b in rows())
            for column, more in _rows_with(far, again, posterior, space, team).items():
                found[column] = more + found.get(column, [])
        names = settings.target_names or ["y"] * len(ends)
        return [
            f"{names[column]}: " * (len(ends) > 1) + _text(finding, ends[column])
            for column in sorted(found)
            for finding in found[column]
        ]


def _are_few(load: np.ndarray) -> bool:
    return bool(load[0] <= _FEW_ROWS and load[1] <= _FEW_CELLS)


def _sizes(rows: Batch, held_out: np.ndarray) -> np.ndarray:
    """The held-out residuals' sizes, or 0. A row of little weight is allowed its larger error."""
    sizes = np.nan_to_num(abs(rows.y - held_out))
    return sizes if rows.weights is None else sizes * np.sqrt(abs(rows.weights))[:, None]


@dataclass(frozen=True)
class _Case:
    """One target, with all of a member's located rows at hand."""

    rows: Batch
    target: TargetFit
    ends: Ends
    space: Space
    settings: Settings
    team: Team

    def slips(self, sizes: np.ndarray, largest: np.ndarray) -> tuple[list[_Finding], np.ndarray]:
        """The rows that their neighbours contradict, and the far values left to report.

        An outlier spoils its neighbours' residuals, which fills the gap. So the suspects are judged
        by a fit without them.
        """
        ends, far, team = self.ends, self.ends.far(), self.team
        rows = replace(self.rows, y=self.rows.y[:, list(self.target.columns)])
        y, fills = rows.y[:, 0], ends.values[far & (ends.counts > 1)]
        if self.target.held_out is None or len(fills) == far.sum() > 0:
            return [], ends.values[far]
        if far.any():  # these have misled the tuning too
            suspects, settings = np.isin(y, ends.values[far]), self.settings
        else:
            ranked = np.sort(largest)[::-1]
            if len(ends.values) < RANKED or ranked[0] <= GAP * ranked[MOST_FAR]:
                return [], fills
            unit = self._unit()
            least = max(GAP * ranked[MOST_FAR] / 2, _GROSS * self.target.spread[0] * unit)
            suspects = (sizes > least) & ~np.isin(y, ends.common())
            if not any(team.gather(bool(suspects.any()))):
                return [], fills
            total = self.target.rows * (unit * (self.target.rmse or 0)) ** 2
            settings = self.settings
            if ranked[0] ** 2 < _MISLEADING * total:
                settings = replace(settings, **self.target.settings)
        clean = self._fitted(rows.take(~suspects).labelled(), settings)
        if clean is None or clean.targets[0].held_out is None:
            return [], ends.values[far]
        held_out = clean.held_out(rows)
        before, sizes = sizes, np.where(np.isin(y, fills), 0, _sizes(rows, held_out)[:, 0])
        floor = _GROSS / GAP * clean.targets[0].spread[0] * self._unit()
        least = beyond_gap(np.concatenate(team.gather(np.sort(sizes)[-RANKED:])), floor)
        beyond = np.flatnonzero(suspects & (sizes >= least))
        mine = [_Finding(y.item(i), 1, [rows.where(int(i))], held_out.item(i)) for i in beyond]
        slips = reduce(add, team.gather(mine))
        is_backed = np.concatenate(team.gather(before[beyond] < sizes[beyond] / 2))
        slips = _without_features(slips, is_backed, may_be_steps=not far.any())
        return sorted(slips, key=lambda slip: -abs(slip.value)), fills

    def _unit(self) -> float:
        """The factor in `_sizes` of a row of mean weight."""
        weights = np.ones(len(self.rows)) if self.rows.weights is None else self.rows.weights
        total, count = np.sum(self.team.gather((weights.sum(), len(weights))), axis=0)
        return float(np.sqrt(total / count))

    def _fitted(self, rows: Batch, settings: Settings) -> Posterior | None:
        settings = replace(settings, n_shards=1, labelled_shards=False, members_are_shards=False)
        settings = replace(settings, target_names=())  # the rows hold this one target
        request = self.team.share(lambda: settings.request(self.space))
        span = span_for(self.space, lambda: [rows], request, self.team)
        moments = TableMoments.of(span, [rows], settings.seed).reduced(self.team)

        def solved() -> Posterior | None:
            try:
                return fit(self.space, list, settings, ALONE, lambda _: moments)
            except InputError:  # such as a covariate that varies in the suspects alone
                return None

        return self.team.share(solved)


def _without_features(
    slips: list[_Finding], is_backed: np.ndarray, may_be_steps: bool
) -> list[_Finding]:
    """On a small plateau the suspects predict one another; a step is missed alike on both sides."""
    errors = np.array([slip.value - slip.suggested for slip in slips])
    are_alike = abs(np.subtract.outer(*[np.log2(abs(errors))] * 2)) < 1
    are_opposed = np.not_equal.outer(errors > 0, errors > 0)
    is_real = (are_alike & ~are_opposed & is_backed).sum(axis=1) >= _PLATEAU
    is_real |= (are_alike & are_opposed).any(axis=1) & may_be_steps
    return [slip for slip, real in zip(slips, is_real, strict=True) if not real]


def _rows_with(
    far: dict[int, np.ndarray],
    batches: Iterable[Batch],
    posterior: Posterior | None,
    space: Space,
    team: Team,
) -> dict[int, list[_Finding]]:
    """Where each target's far values stand."""
    mine = {(c, v): _Finding(v, 0, []) for c, values in far.items() for v in values.tolist()}
    for batch in map(Batch.counted, batches):
        team.poll()
        for (column, value), known in mine.items():
            rows, suggested = np.flatnonzero(batch.y[:, column] == value), known.suggested
            if posterior and len(rows) == 1 and not known.count:
                suggested = (
                    batch.y[rows] - posterior.residuals(batch.take(rows).located(space))
                ).item(0, column)
            names = [batch.where(int(row)) for row in rows[: _NAMED - len(known.names)]]
            count = known.count + len(rows)
            mine[column, value] = _Finding(value, count, known.names + names, suggested)
    found: dict[int, list[_Finding]] = {column: [] for column in far}
    everyone = team.gather(mine)
    for column, value in mine:
        parts = [theirs[column, value] for theirs in everyone if theirs[column, value].count]
        names = [name for part in parts for name in part.names][:_NAMED]
        count = sum(part.count for part in parts)
        found[column].append(_Finding(value, count, names, parts[0].suggested))
    return found


def _text(finding: _Finding, ends: Ends) -> str:
    far, value = ends.far(), f"{finding.value:.9g}"  # enough digits for `--missing` to match
    low, high = ends.values[~far][[0, -1]].tolist()
    rows = "; ".join(finding.names) + "; ..." * (finding.count > len(finding.names))
    suggestion = f"its neighbours suggest {finding.suggested:.4g}"
    if finding.value not in ends.values[far]:
        return (
            f"{rows} has the value {value}, but {suggestion}: correct it, leave the row out, "
            "or use --likelihood robust"
        )
    # A suggestion beyond the data was itself spoilt by far values.
    slack = (high - low) / GAP
    is_slip = finding.count == 1 and low - slack <= finding.suggested <= high + slack
    return (
        f"the value {value} in {finding.count:,} row{'s' * (finding.count > 1)} ({rows}) lies far "
        f"from all others, which run from {low:.4g} to {high:.4g}{f'; {suggestion}' * is_slip}. "
        f"If it marks a gap, add --missing {value}, or in Python leave such rows out; "
        "if it is a slip, correct it"
        + ", or use --likelihood robust"
        * (finding.value not in ends.common())
    )
