"""Times as floats: numbers as they are, and dates as days since 1970, in UTC if they have a zone.

How a column of text is read is its *clock*, which all its cells decide together.
"""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.inputs.cells import instant, is_gap, refuse
from graphfh.inputs.numbers import as_floats
from graphfh.team import ALONE, Team
from graphfh.wording import quoted

NUMBER, DATE = "number", "date"
ORDERS = ("dmy", "mdy", "ymd")
# For each kind of cell in a column, one example.
Survey = dict[str, str]

_DAY = 86_400_000_000  # in microseconds
_EPOCH = datetime.date(1970, 1, 1)
_OF_DAY = re.compile(
    r"(.*?)(?:[T_:]|,?\s+(?:at\s+)?)(\d\d?)(?=[:h]|\.\d\d|\s*[ap]|\d\d|z|$)(?:[:h.]?(\d\d)?)"
    r"(?:[:.]?(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*([a-z]{1,4})?\s*(?:([-+]\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_THREE_NUMBERS = re.compile(r"(?:[a-z]+\.?,?\s+)?(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?", re.I)
# 201401, 20140131, and on to the second: years of which such a number can be nothing else.
_COMPACT = re.compile(
    r"((?:18|19|20|21)\d\d)(0[1-9]|1[0-2])(\d\d)?([01]\d|2[0-4])?([0-5]\d)?(\d\d)?"
)
# Hours east of Greenwich, for the names that mean one zone only.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "JST": 9}


@lru_cache(2**16)
def _days(text: str) -> dict[str, int]:
    """A date's number under each order that it allows, or under `DATE` if it needs none."""
    from dateutil import parser

    found = {}
    if numbers := _THREE_NUMBERS.fullmatch(text):
        a, mark, b, c = numbers.groups()
        tried = {"dmy": (c, b, a), "mdy": (c, a, b)}
        tried |= {"ymd": (a, b, c)} if mark == "-" and len(a + c) == 4 else {}
        for order, (year, month, day) in tried.items():
            with suppress(ValueError):
                form = f"%{'Y' if len(year) > 2 else 'y'} %m %d"
                found[order] = datetime.datetime.strptime(f"{year} {month} {day}", form)
        if mark == "." and "dmy" in found:  # nobody who writes dots puts the month first
            found = {DATE: found["dmy"]}
    elif not re.fullmatch(r"[-+]?\d{,7}|\d*[.,]\d*|.*:.*", text):
        with suppress(ValueError, OverflowError):
            text = re.sub(r"[年月日]", "-", text).rstrip("-")
            starts = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 2, 1)
            first, second = (parser.parse(text, default=each, ignoretz=True) for each in starts)
            found = {DATE: first} if first == second and first.time() == datetime.time() else {}
    return {order: (value.date() - _EPOCH).days for order, value in found.items()}


def _parsed(text: str) -> tuple[dict[str, int], float, str]:
    """The days, the seconds after their start in UTC, and 'zoned', 'local' or 'day'."""
    text = " ".join(text.split())
    if (compact := _COMPACT.fullmatch(text)) and (
        days := _days(f"{compact[1]}-{compact[2]}-{compact[3] or 1}")
    ):
        hour, minute, second = (int(part or 0) for part in compact.groups()[3:])
        return days, 3600 * hour + 60 * minute + second, "day"
    parts = _OF_DAY.fullmatch(text)
    if not (parts and (days := _days(parts[1]))):
        return _days(text), 0, "day"
    _, hours, minutes, seconds, half, zone, ahead, more = parts.groups()
    hour, rest = int(hours), 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or rest > 3600 or (zone and zone.upper() not in _ZONES):
        return {}, 0, "day"
    hour = hour % 12 + 12 * (half in "pP") if half else hour
    east = _ZONES.get((zone or "").upper(), 0) + int(ahead or 0)
    rest -= 60 * int(f"{(ahead or '+')[0]}{more or 0}")
    return days, 3600 * (hour - east) + rest, "zoned" if zone or ahead else "local"


def _iso(cells: list[str]) -> tuple[np.ndarray, str] | None:
    """Microseconds and their kind, if all the cells are alike in ISO 8601. This is far faster."""
    import pyarrow as pa

    for kind, zone in ("local", None), ("zoned", "UTC"):
        with suppress(pa.ArrowInvalid):
            ticks = pa.array(cells, pa.string()).cast(pa.timestamp("us", zone)).cast(pa.int64())
            return ticks.to_numpy(), kind if max(map(len, cells), default=0) > 10 else "day"
    return None


def survey_text(cells: list[str]) -> Survey:
    """Of distinct cells. Those that are no dates are left for `read_text` to find."""
    if cells and (found := _iso(cells)):
        return {DATE: min(cells), found[1]: min(cells)}
    survey = {}
    for cell in sorted(cells, reverse=True):
        days, _, kind = _parsed(cell)
        if days:
            survey[DATE] = survey[kind] = cell
        if days and DATE not in days:
            survey |= {f"not {order}": cell for order in ORDERS if order not in days}
            survey |= {"doubt": cell} if len(set(days.values())) > 1 else {}
    return survey


def survey_numbers(values: np.ndarray) -> Survey:
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    is_compact = _COMPACT.fullmatch(_spelled(values.min())) and all(
        _COMPACT.fullmatch(text) and _parsed(text)[0] for text in map(_spelled, np.unique(values))
    )
    return {"compact" if is_compact else NUMBER: _spelled(values.min())}


def _spelled(number: float) -> str:
    return f"{number:.15g}"


def choose_clock(surveys: Iterable[Survey], name: str, advice: str, known: str = "") -> str:
    """`NUMBER`, `DATE` or one of `ORDERS`. `known` is a fitted model's, or the user's word."""
    survey: Survey = {}
    for kind, cell in sorted((pair for each in surveys for pair in each.items()), reverse=True):
        survey[kind] = cell
    if known == NUMBER or (DATE not in survey and (NUMBER in survey or not survey)):
        return known or NUMBER
    if "zoned" in survey and "local" in survey:
        raise InputError(
            f"{name} has times with a zone, such as {quoted(survey['zoned'])}, and without, such "
            f"as {quoted(survey['local'])}: give all of them a zone, or none"
        )
    allowed = [order for order in ORDERS if f"not {order}" not in survey]
    if not allowed:
        raise InputError(
            f"{name} has the day first in {quoted(survey['not mdy'])}, but not in "
            f"{quoted(survey['not dmy'])}: write all its dates in one way"
        )
    if len(allowed) == 1 or known in allowed:
        return known if known in allowed else allowed[0]
    if "doubt" in survey:
        raise InputError(
            f"in {name}, the day and the month of {quoted(survey['doubt'])} could be either way "
            f"round, and no other date settles it: {advice}"
        )
    return DATE


def read_text(cells: list[str], clock: str) -> np.ndarray:
    """Dates as days, with NaN for a cell that is none."""
    if found := _iso(cells):
        return found[0] / _DAY
    ticks = np.full(len(cells), np.nan)
    for number, (days, seconds, _) in enumerate(map(_parsed, cells)):
        if days and (clock in days or len(set(days.values())) == 1):
            day = days[clock] if clock in days else min(days.values())
            ticks[number] = day * _DAY + round(seconds * 1e6)
    return ticks / _DAY


def unreadable(clock: str) -> str:
    if clock == NUMBER:
        return "is not a number, and the times are numbers"
    return "is not a date and time: write it as 2024-01-31 18:30, with +01:00 for a zone"


def as_times(
    cells: np.ndarray, name: str, known: str = "", team: Team = ALONE
) -> tuple[np.ndarray, str]:
    """A column of a Python table as times, and its clock."""
    codes, values = np.arange(len(cells)), np.full(len(cells), np.nan)
    if cells.dtype.kind in "OUS":
        numbers: dict[Any, int] = {}
        codes = np.fromiter((numbers.setdefault(c, len(numbers)) for c in cells.tolist()), int)
        cells, values = np.fromiter(numbers, object, len(numbers)), values[: len(numbers)]
        moments = datetime.datetime | datetime.timedelta
        is_typed = np.array([isinstance(instant(c), moments) for c in cells], bool)
        for number in np.flatnonzero(~is_typed):
            with suppress(ValueError, TypeError):
                values[number] = float(cells[number])
        is_text = np.array([isinstance(c, str) for c in cells], bool) & np.isnan(values)
    else:
        is_typed, is_text = (
            np.full(len(cells), cells.dtype.kind in "mM"),
            np.zeros(len(cells), bool),
        )
        values = values if is_typed.any() else as_floats(cells, name)
    surveys = [survey_numbers(values), survey_text([cell.strip() for cell in cells[is_text]])]
    surveys += [{DATE: ""}] * bool(is_typed.any())
    advice = "convert the column to dates first, or write them as 2024-01-31"
    clock = choose_clock(sum(team.gather(surveys), []), name, advice, known)  # noqa: RUF017
    if clock != NUMBER:
        is_number = np.isfinite(values)
        distinct, which = np.unique(values[is_number], return_inverse=True)
        values = values.copy()
        values[is_number] = read_text(list(map(_spelled, distinct)), clock)[which]
        values[is_text] = read_text([cell.strip() for cell in cells[is_text]], clock)
        values[is_typed] = as_floats(cells[is_typed], name) / _DAY
    if (bad := ~np.isfinite(values)[codes]).any():
        cell = cells[codes[bad.argmax()]]
        problem = (
            "is missing" if is_gap(cell) else f"holds {quoted(cell)}, which {unreadable(clock)}"
        )
        refuse(bad, f"{name} {problem}")
    return values[codes], clock


def as_dates(times: np.ndarray) -> np.ndarray:
    return np.round(times * _DAY).astype(np.int64).view("M8[us]")


def spell_time(time: float, clock: str) -> str:
    if clock == NUMBER:
        return _spelled(time)
    return str(np.datetime64(round(time * 86_400), "s")).replace("T", " ")
