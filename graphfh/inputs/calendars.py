"""The calendars of climate models, whose years all have one length, through cftime."""

import re

from graphfh.base.extras import geo_library

# By the names that the CF conventions give them, with the days in a year.
CALENDARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}

_DAYS = "days since 1970-01-01"
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")


def calendar_days(text: str, calendar: str) -> float:
    """Days since 1970 of a date in ISO 8601. The text of a ValueError says why it is none."""
    cftime = geo_library("cftime", f"the calendar {calendar}")
    try:
        if _ISO.fullmatch(text):
            date = cftime.num2date(0, f"days since {text}", calendar)
            return float(cftime.date2num(date, _DAYS, calendar))
    except ValueError:
        pass
    raise ValueError(f"is no date of the calendar {calendar}, written as 2024-01-30 18:30")


def calendar_text(days: float, calendar: str) -> str:
    """The inverse of `calendar_days`."""
    return str(geo_library("cftime", f"the calendar {calendar}").num2date(days, _DAYS, calendar))
