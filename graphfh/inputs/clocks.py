"""The clock of a column of times, which all its cells decide together, on all the members."""

import datetime
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import ALONE, Team
from graphfh.base.wording import quoted
from graphfh.inputs.calendars import CALENDARS
from graphfh.inputs.cells import instant, is_gap, refuse
from graphfh.inputs.dates import COMPACT, DATE, ORDERS, has_customary_order, parse_date
from graphfh.inputs.numbers import as_floats
from graphfh.inputs.times import (
    DURATION,
    NUMBER,
    WRITTEN_DURATION,
    read_iso,
    read_text,
    read_typed,
    spell_number,
    unreadable,
)

# For each kind of cell in a column, one example.
Survey = dict[str, str]

# `strptime` takes the years 69 to 99 for 1969 to 1999, and the others for 2000 to 2068. A column
# with years on both sides, of which some lie after this one, has run across that cut.
_LAST_SHORT_YEAR = 2050


def survey_text(cells: list[str]) -> Survey:
    """Of distinct cells. Those that are no times are left for `read_text` to find."""
    if cells and (found := read_iso(cells)):
        example = min(cells)
        return dict.fromkeys([DATE, found[1], *(f"not {order}" for order in ORDERS)], example)
    survey: Survey = {}
    for cell in sorted(cells, reverse=True):
        with suppress(ValueError):
            survey |= dict.fromkeys(_kinds(cell), cell)
    return survey


def _kinds(cell: str) -> list[str]:
    if WRITTEN_DURATION.fullmatch(cell):
        return [DURATION]
    date = parse_date(cell)
    kinds = [DATE, "zoned" if date.zone else "day" if date.time is None else "local"]
    kinds += [f"not {order}" for order in (DATE, *ORDERS) if order not in date.days]
    for (a, first), (b, second) in combinations(date.days.items(), 2):
        if first != second and not has_customary_order(cell):
            kinds.append(f"{a} or {b}")
    for order, day in date.days.items():
        if str(day.year) not in cell and not 2000 <= day.year <= _LAST_SHORT_YEAR:
            kinds.append(f"{order} {'before' if day.year < 2000 else 'after'}")
    return kinds


def survey_numbers(values: np.ndarray) -> Survey:
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    least = spell_number(values.min())
    cells = list(map(spell_number, np.unique(values))) if COMPACT.fullmatch(least) else [least]
    if all(map(COMPACT.fullmatch, cells)) and np.isfinite(read_text(cells, DATE)).all():
        return {"compact": least}
    return {NUMBER: least}


def choose_clock(
    surveys: Iterable[Survey], name: str, advice: str, fitted: str = "", order: str = ""
) -> str:
    """The one clock of a column.

    `fitted` is the clock of the model that is to predict, and `order` what the user has said of
    the dates. `advice` tells how to say it, with a `{}` for each of two orders.
    """
    # The least example of each kind, so that neither the rows' order nor the ranks matter.
    survey = dict(sorted((pair for each in surveys for pair in each.items()), reverse=True))
    if fitted in (NUMBER, *CALENDARS):
        return fitted
    if not fitted and (calendars := [kind for kind in CALENDARS if kind in survey]):
        return calendars[0]
    is_compact = "compact" in survey and NUMBER not in survey
    if DATE not in survey and not is_compact:
        return DURATION if DURATION in survey and not fitted else order or fitted or NUMBER
    if "zoned" in survey and "local" in survey:
        raise InputError(
            f"{name} has times with a zone, such as {quoted(survey['zoned'])}, and without, such "
            f"as {quoted(survey['local'])}: give all of them a zone, or none"
        )
    if f"not {DATE}" not in survey:
        return order or fitted or DATE
    order = _one_order(survey, name, advice, fitted, order)
    if f"{order} before" in survey and f"{order} after" in survey:
        raise InputError(
            f"{name} has {quoted(survey[f'{order} after'])} and {quoted(survey[f'{order} before'])}"
            ", whose centuries are in doubt: write the years with four digits"
        )
    return order


def _one_order(survey: Survey, name: str, advice: str, fitted: str, order: str) -> str:
    """The order that all the dates allow."""
    allowed = [each for each in ORDERS if f"not {each}" not in survey]
    if not allowed:
        day_first, other = survey["not mdy"], survey["not dmy"]
        if "dmy" in parse_date(day_first).days:
            mixture = f"the day first in {quoted(day_first)}, but not in {quoted(other)}"
        else:
            mixture = f"dates such as {quoted(day_first)}, and such as {quoted(survey['not date'])}"
        raise InputError(f"{name} has {mixture}: write all its dates in one way")
    if order and order not in allowed:
        cell = quoted(survey[f"not {order}"])
        raise InputError(f"{name} has {cell}, which is no date under --dates {order}")
    if (known := order or fitted) in allowed:
        return known
    for a, b in combinations(allowed, 2):
        if cell := survey.get(f"{a} or {b}", ""):
            raise InputError(
                f"{name} is in doubt, as {quoted(cell)} could be either way round, {a} or {b}, "
                f"and no other date settles it: {advice.format(a, b)}"
            )
    return allowed[0]


def as_times(
    cells: np.ndarray, name: str, fitted: str = "", team: Team = ALONE
) -> tuple[np.ndarray, str]:
    """A column of a Python table as times, and its clock."""
    codes = np.arange(len(cells))
    if cells.dtype.kind in "OUS":
        numbers: dict[Any, int] = {}
        codes = np.fromiter((numbers.setdefault(c, len(numbers)) for c in cells.tolist()), int)
        cells = np.fromiter(numbers, object, len(numbers))
    kinds, values = _kinds_and_numbers(cells, name)
    is_typed = np.broadcast_to(np.isin(kinds, [DATE, DURATION]), cells.shape)
    is_text = np.broadcast_to(np.isin(kinds, ["text", *CALENDARS]), cells.shape)
    text = [str(cell).strip() for cell in cells[is_text]]
    surveys = [survey_numbers(values), survey_text(text), dict.fromkeys({*kinds} - {NUMBER}, "")]
    everyone = [survey for theirs in team.gather(surveys) for survey in theirs]
    advice = "convert the column to dates first, or write them as 2024-01-31"
    clock = choose_clock(everyone, name, advice, fitted)
    if clock != NUMBER:
        is_number = np.isfinite(values)
        distinct, which = np.unique(values[is_number], return_inverse=True)
        values = values.copy()
        values[is_number] = read_text(list(map(spell_number, distinct)), clock)[which]
        values[is_text] = read_text(text, clock)
        values[is_typed] = read_typed(cells[is_typed], clock)
    if (bad := ~np.isfinite(values)[codes]).any():
        cell = cells[codes[bad.argmax()]]
        problem = f"holds {quoted(cell)}, which {unreadable(str(cell).strip(), clock)}"
        refuse(bad, f"{name} {'is missing' if is_gap(cell) else problem}")
    return values[codes], clock


def _kinds_and_numbers(cells: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The cells' kinds, and the values of those that are numbers.

    A kind is "text", or the clock that a type implies. An array of one type has one kind.
    """
    values = np.full(len(cells), np.nan)
    if cells.dtype != object:
        kind = {"M": DATE, "m": DURATION}.get(cells.dtype.kind, NUMBER)
        return np.array([kind]), as_floats(cells, name) if kind == NUMBER else values
    kinds = np.full(len(cells), NUMBER, object)
    for number, cell in enumerate(map(instant, cells)):
        if isinstance(cell, datetime.datetime | datetime.timedelta):
            kinds[number] = DATE if isinstance(cell, datetime.datetime) else DURATION
        elif hasattr(cell, "calendar"):  # cftime's
            kinds[number] = cell.calendar if cell.calendar in CALENDARS else "text"
        else:
            try:
                values[number] = float(cell)
            except (ValueError, TypeError):
                kinds[number] = "text"
    return kinds, values
