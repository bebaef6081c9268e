"""A date and a time of day as people write them.

A date has a reading for each order of day, month and year that it allows. Which of them holds is
never decided here: `clocks.choose_clock` does that, for a whole column.
"""

import calendar
import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from graphfh.base.wording import quoted

# The order of a date that can be read in one way only, and the orders of the others.
DATE = "date"
ORDERS = ("dmy", "mdy", "ymd")
# The formats of `strptime` in each order, for a date's fields with one space between them.
_FORMATS = {
    DATE: ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%Y %m", "%m %Y", "%Y %b", "%b %Y"),
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%b %d %y"),
    "ymd": ("%y %m %d", "%y %b %d"),
}
_MONTHS = {name[:size].lower(): name[:3] for name in calendar.month_name for size in (3, 4, 9)}
_IDLE_WORDS = {name[:size].lower() for name in calendar.day_name for size in (3, 4, 5, 9)}
_IDLE_WORDS |= {"st", "nd", "rd", "th", "of"}
# 201401, 20140131, and on to the second: years of which such a number can be nothing else.
COMPACT = re.compile(
    r"((?:18|19|20|21)\d\d)(0[1-9]|1[0-2])(\d\d)?([01]\d|2[0-4])?([0-5]\d)?(\d\d)?"
)
_TIME = re.compile(
    r"(?:[T_:]|,?\s(?:at\s)?)(?P<hour>\d\d?)(?=[:h]|\.\d\d|\s?[ap]\.?m|\d\d|z|$)"
    r"(?:[:h.]?(?P<minute>\d\d)?)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s?(?:(?P<half>[ap])\.?m\b\.?)?(?P<zone>\s?[^\d\s:.].*?)?(?P<year> \d{4})?$",
    re.IGNORECASE,
)
# An offset holds whatever name stands beside it, as in "CET+01:00" and "GMT+0100 (CET)".
_OFFSET = re.compile(r"[a-z]* ?([-+])([01]?\d)(?::?([0-5]\d))?(?: ?\D.*)?", re.IGNORECASE)
# Hours east of Greenwich. CST, IST, BST, AST and the like each stand for several zones.
_ZONES = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2,
    "EEST": 3, "MSK": 3, "WAT": 1, "SAST": 2, "EAT": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
    "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
    "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AKDT": -8,
    "AKST": -9, "HST": -10,
}  # fmt: skip
_NO_DATE = "is not a date and time: write it as 2024-01-31 18:30, with +01:00 for a zone"


@dataclass(frozen=True)
class WrittenDate:
    """One cell. `days` has the start of its day under each order that it allows."""

    days: dict[str, datetime.datetime]
    time: datetime.timedelta | None = None
    zone: datetime.tzinfo | None = None

    def in_utc(self, order: str) -> datetime.datetime:
        """The instant under that order. The text of a ValueError says why there is none."""
        if not (day := self.days.get(DATE) or self.days.get(order)):
            raise ValueError(f"is no date in the order {order}")
        local = day + (self.time or datetime.timedelta())
        if self.zone is None:
            return local
        offset, other = (self.zone.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
        if offset is None or offset != other:
            raise ValueError(
                f"comes twice or never in {self.zone}, as its clocks change: write the offset, "
                "such as +01:00"
            )
        return local - offset


def parse_date(text: str) -> WrittenDate:
    """The text of a ValueError says what is wrong, and follows the cell in a sentence."""
    text = " ".join(text.split())
    if compact := COMPACT.fullmatch(text):
        year, month, day, *clock = compact.groups()
        hours, minutes, seconds = (int(part or 0) for part in clock)
        time = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if days := _days(f"{year}-{month}-{day or 1}"):
            return WrittenDate(days, time or None)
    if ":" not in text and (days := _days(text)):
        return WrittenDate(days)
    start = 0
    while found := _TIME.search(text, start):
        if days := _days(text[: found.start()] + (found["year"] or "")):
            return WrittenDate(days, _time_of_day(found), _zone(found["zone"] or ""))
        start = found.start() + 1
    date, _, zone = text.rpartition(" ")
    if re.fullmatch("[A-Za-z_/]+", zone) and (days := _days(date)):
        return WrittenDate(days, None, _zone(zone))
    raise ValueError(_NO_DATE)


def has_customary_order(text: str) -> bool:
    """Whether the day comes first unless something says otherwise: 01.02.2024 and 01-Feb-24."""
    return bool(re.search(r"\d\. ?\d\d?\. ?\d{4}|\d\W*[A-Za-z]{3,}\W*\d", text))


@lru_cache(2**16)
def _days(text: str) -> dict[str, datetime.datetime]:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    if re.fullmatch(r"[-+].*|\d*[.,]\d*|.*:.*", text):  # a number, or a time
        return {}
    words = re.findall(r"\d+|[^\W\d_年月日]+", text.lower())
    fields = " ".join(_MONTHS.get(word, word) for word in words if word not in _IDLE_WORDS)
    shape = re.sub(
        r"\d+", lambda n: "Y" if len(n[0]) == 4 else "n", re.sub(r"[^\d ]+", "b", fields)
    )
    days = {}
    for order, formats in _FORMATS.items():
        for form in (form for form in formats if _shape(form) == shape):
            with suppress(ValueError):
                days[order] = datetime.datetime.strptime(fields, form)
    return days


@cache
def _shape(form: str) -> str:
    """Of the dates that a format may fit: Y for four digits, n for fewer, and b for a word."""
    return re.sub("[dmy]", "n", form.replace("%", ""))


def _time_of_day(found: re.Match[str]) -> datetime.timedelta:
    hours, minutes = int(found["hour"]), int(found["minute"] or 0)
    seconds = float((found["second"] or "0").replace(",", "."))
    if hours > (12 if found["half"] else 24) or minutes > 59 or seconds >= 61:
        raise ValueError(_NO_DATE)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] in "pP")
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


@lru_cache(256)
def _zone(text: str) -> datetime.tzinfo | None:
    name = text.strip(" ,()[]")
    if not name or name.lower() in _IDLE_WORDS:
        return None
    if offset := _OFFSET.fullmatch(name):
        sign, hours, minutes = offset.groups()
        east = datetime.timedelta(hours=int(hours), minutes=int(minutes or 0))
        return datetime.timezone(-east if sign == "-" else east)
    if name.upper() in _ZONES:
        return datetime.timezone(datetime.timedelta(hours=_ZONES[name.upper()]))
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        if re.fullmatch(r"\w+(/[-+\w]+)+", name):
            return ZoneInfo(name)
    raise ValueError(
        f"has the zone {quoted(name)}, which is unknown or stands for several: write its offset, "
        "such as -06:00, or a name such as America/Chicago"
    )
