"""The search for undeclared fill values in a team's rows, which refuses them before any tuning."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

import numpy as np

from graphfh.base.team import Team
from graphfh.inputs import NO_ENDS, Ends, fill_values, refusal
from graphfh.model import Batch, Rows, Settings


def screened(rows: Rows, settings: Settings, team: Team) -> Rows:
    """The same rows. The end of their first pass is a step of the whole team, which may refuse.

    So no member may break off that pass.
    """
    is_screened = False

    def first_pass() -> Iterator[Batch]:
        nonlocal is_screened
        ends: list[Ends] = []
        for batch in rows():
            columns = _columns(batch)
            ends = list(map(Ends.including, ends or [NO_ENDS] * len(columns), columns))
            yield batch
        is_screened = True
        everyone = [
            reduce(add, each) for each in zip(*filter(None, team.gather(ends)), strict=True)
        ]
        _refuse(rows, everyone, settings, team)

    return lambda: rows() if is_screened else first_pass()


def screen(rows: Rows, settings: Settings, team: Team) -> None:
    """As `screened`, in a pass of its own."""
    for _ in screened(rows, settings, team)():
        team.poll()


def _columns(batch: Batch) -> list[np.ndarray]:
    """The covariates' terms, and then the targets. A row of no weight has gaps."""
    columns = [*batch.covariates.T, *batch.y.T]
    if batch.weights is None or batch.weights.all():
        return columns
    return [np.where(batch.weights != 0, column, np.nan) for column in columns]


def _refuse(rows: Rows, everyone: Sequence[Ends], settings: Settings, team: Team) -> None:
    own = [repr(term) for term in settings.terms for _ in range(term.size)]
    terms = len(settings.covariate_names) + len(own)
    # A rule's points are chosen, and one of them may well hit a narrow peak.
    is_gaussian = settings.likelihood == "gaussian" and settings.method == "lstsq"
    for column, ends in enumerate(everyone):
        is_target = column >= terms
        values = fill_values(ends, is_target and is_gaussian)
        if is_target and settings.likelihood == "robust":  # which sets rare ones aside itself
            values = [value for value in values if value in ends.common()]
        if values:
            names = [
                *settings.covariate_names,
                *own,
                *(settings.target_names or ["y"] * len(everyone)),
            ]
            name = f"the {'target' if is_target else 'covariate'} {names[column]!r}"
            where = next(filter(None, team.gather(_first_row(rows, column, values[0]))))
            raise refusal(name, ends, values, where)


def _first_row(rows: Rows, column: int, value: float) -> str | None:
    for batch in rows():
        if (found := _columns(batch)[column] == value).any():
            return batch.where(int(found.argmax()))
    return None
