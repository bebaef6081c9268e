"""Times as floats: numbers as they are, durations in days, and dates as days since 1970, in UTC.

How a column is read is its *clock*, which `clocks` chooses: `NUMBER`, `DURATION`,
one of the `CALENDARS`, or for ordinary dates `DATE` or one of the `ORDERS`.
"""

import datetime
import re
from contextlib import suppress

import numpy as np

from graphfh.inputs.calendars import CALENDARS, calendar_days, calendar_text
from graphfh.inputs.cells import instant
from graphfh.inputs.dates import DATE, ORDERS, parse_date
from graphfh.inputs.numbers import as_floats

NUMBER, DURATION = "number", "duration"
_DAY = 86_400_000_000  # in microseconds
_YEAR = 365.2425
_EPOCH = datetime.datetime(1970, 1, 1)
# 90 s, 1.5 h, 2 days; and "2 days 06:30:00", as pandas writes a duration.
WRITTEN_DURATION = re.compile(
    r"([-+]?[\d.]+) ?(ms|s|sec|second|min|minute|h|hour|d|day)s?(?:,? \+?(\d+):(\d\d):([\d.]+))?"
)
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
_SECONDS |= {"sec": 1, "second": 1, "minute": 60, "hour": 3600, "day": 86_400}


def read_text(cells: list[str], clock: str) -> np.ndarray:
    """Dates and durations as days, with NaN for a cell that is neither."""
    if clock not in CALENDARS and (found := read_iso(cells)):
        return found[0] / _DAY
    times = np.full(len(cells), np.nan)
    for number, cell in enumerate(cells):
        with suppress(ValueError, OverflowError):
            times[number] = _read_cell(cell, clock)
    return times


def _read_cell(cell: str, clock: str) -> float:
    if clock == NUMBER:
        raise ValueError("is not a number, and the times are plain numbers")
    if clock in CALENDARS:
        return calendar_days(cell, clock)
    if clock != DURATION:
        return (parse_date(cell).in_utc(clock) - _EPOCH) / datetime.timedelta(days=1)
    if not (found := WRITTEN_DURATION.fullmatch(cell)):
        raise ValueError("is not a duration: write it with its unit, as 90 s, 1.5 h or 2 days")
    count, unit, *more = found.groups("0")
    seconds = float(count) * _SECONDS[unit] + np.dot(list(map(float, more)), [3600, 60, 1])
    return round(seconds * 1e6) / _DAY


def read_iso(cells: list[str]) -> tuple[np.ndarray, str] | None:
    """Microseconds and their kind, if all the cells are alike in ISO 8601. This is far faster."""
    import pyarrow as pa

    for kind, zone in ("local", None), ("zoned", "UTC"):
        with suppress(pa.ArrowInvalid):
            ticks = pa.array(cells, pa.string()).cast(pa.timestamp("us", zone)).cast(pa.int64())
            return ticks.to_numpy(), kind if max(map(len, cells), default=0) > 10 else "day"
    return None


def read_typed(cells: np.ndarray, clock: str) -> np.ndarray:
    """Dates and durations that have a type of their own, in any unit, as days."""
    if clock in CALENDARS:
        distinct, which = np.unique(cells, return_inverse=True)
        return read_text([str(instant(cell)) for cell in distinct], clock)[which]
    return np.full(len(cells), np.nan) if clock == NUMBER else as_floats(cells, "a time") / _DAY


def unreadable(cell: str, clock: str) -> str:
    """Why a cell is no time under that clock, as the rest of a sentence."""
    try:
        _read_cell(cell, clock)
    except (ValueError, OverflowError) as error:
        return str(error)
    return "is not a time"


def year_length(clock: str) -> float | None:
    """In the unit of the times; None if that is not known."""
    return None if clock == NUMBER else CALENDARS.get(clock, _YEAR)


def is_gregorian(clock: str) -> bool:
    return clock in (DATE, *ORDERS)


def as_cells(times: np.ndarray, clock: str) -> np.ndarray:
    """The inverse of `as_times`."""
    if clock in CALENDARS:
        distinct, which = np.unique(times, return_inverse=True)
        return np.array([calendar_text(days, clock) for days in distinct], object)[which]
    if clock == NUMBER:
        return times
    return np.round(times * _DAY).astype(np.int64).view("m8[us]" if clock == DURATION else "M8[us]")


def spell_time(time: float, clock: str) -> str:
    if clock == NUMBER:
        return spell_number(time)
    if clock == DURATION:
        return str(datetime.timedelta(days=time))
    if clock in CALENDARS:
        return calendar_text(time, clock)
    return str(np.datetime64(round(time * 86_400), "s")).replace("T", " ")


def spell_number(number: float) -> str:
    return f"{number:.15g}"
