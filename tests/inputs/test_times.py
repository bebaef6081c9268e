import datetime

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphfh as fh
from graphfh.inputs import as_array, as_times

FORMS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%MZ",
    "%Y/%m/%d %H:%M",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%SZ",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d.%m.%Y, %H.%M",
    "%d-%b-%Y %Hh%M",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%B %d, %Y at %I:%M%p",
    " %d %m %Y  %H:%M UTC",
    "%a %b %d %H:%M:%S %Y",
]


def read(cells, known=""):
    return as_times(as_array(cells, "t"), "t", known)[0]


def days(*moments):
    return [(pd.Timestamp(each) - pd.Timestamp(0)) / pd.Timedelta(1, "D") for each in moments]


@pytest.mark.parametrize("form", FORMS)
@given(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)))
def test_dates_as_people_type_them_are_the_iso_ones(form, moment):
    moments = [moment.replace(second=0, microsecond=0), datetime.datetime(2024, 1, 31, 18, 30)]
    found = read([each.strftime(form) for each in moments])
    assert found.tolist() == read([each.isoformat() for each in moments]).tolist()
    np.testing.assert_allclose(found, days(*moments), rtol=1e-15)


PARIS = pd.Series(pd.to_datetime(["2024-03-31 00:30", "2024-03-31 01:30"], utc=True))
PARIS = PARIS.dt.tz_convert("Europe/Paris")


@pytest.mark.parametrize(
    "cells",
    [
        PARIS,
        pl.from_pandas(PARIS),
        list(PARIS),
        np.array(["2024-03-31T00:30", "2024-03-31T01:30"], "M8[m]"),
        ["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"],
        ["31/03/2024 01:30 CET", "31/03/2024 03:30 CEST"],
        ["30 Mar 2024 21:00 -0330", "Mar 31 2024 07:00:00.0 UTC+5:30"],
        ["2024-03-30 24:30", "2024-03-31 1:30 am"],
    ],
)
def test_the_same_instant_is_the_same_time_in_any_zone_or_type(cells):
    np.testing.assert_allclose(
        read(cells), days("2024-03-31 00:30", "2024-03-31 01:30"), rtol=1e-15
    )


@pytest.mark.parametrize(
    "cells", [[20240101, 20240201], ["2024-01", "2024-02"], ["Jan 2024", "February 2024"]]
)
def test_days_and_months_need_no_hour(cells):
    assert read(cells).tolist() == days("2024-01-01", "2024-02-01")


@pytest.mark.parametrize("cells", [[1999, 2000], [20240101, 20240132], ["1.5", "17e8"]])
def test_other_numbers_stay_numbers(cells):
    assert read(cells).tolist() == list(map(float, cells))


def test_a_fits_order_settles_the_doubt_of_later_dates_unless_they_deny_it():
    assert read(["01/02/2024"], "dmy").tolist() == days("2024-02-01")
    assert read(["01/02/2024", "01/31/2024"], "dmy").tolist() == days("2024-01-02", "2024-01-31")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2024", "03/02/2024"], "'01/02/2024' could be either way"),
        (["14-01-25", "14-01-26"], "either way"),
        (["13/02/2024", "02/13/2024"], "day first in '13/02/2024', but not in '02/13/2024'"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "with a zone"),
        (["2024-01-01", "2024-02-30"], "row 1: t holds '2024-02-30'"),
        (["2024-01-01", "10:30"], "row 1"),
        (["2024-01-01", "Jan 5"], "row 1"),
        (["2024-01-01", "2024-01-01 10:00 CST"], "row 1"),
        (["2024-01-01", 7], "row 1"),
        (["2024-01-01", None], "row 1: t is missing"),
    ],
)
def test_times_in_doubt_are_refused(cells, words):
    with pytest.raises(fh.InputError, match=words):
        read(cells)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-15 11:00 CET+01:00",
        "2024-01-15 05:00 EST -0500",
        "Mon Jan 15 2024 11:00:00 GMT+0100 (Central European Time)",
        "Mon Jan 15 05:00:00 EST 2024",
        "2024-01-15T11:00+01:00[Europe/Paris]",
        "2024-01-15 04:00 America/Chicago",
        "2024-01-15 20:30 ACDT",
        "2024-01-15 05:00 Etc/GMT+5",
        "15th of January 2024, 10 am UTC",
        "2024年1月15日 19:00 JST",
    ],
)
def test_a_zone_is_read_by_its_offset_or_its_name(cell):
    np.testing.assert_allclose(read([cell]), days("2024-01-15 10:00"), rtol=1e-15)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (
            ["2024-01-01 10:00 CST", "2024-01-01 11:00 EST"],
            "zone 'CST', which is unknown or stands",
        ),
        (["2024-10-27 02:30 Europe/Paris"], "comes twice or never in Europe/Paris"),
        (["24.02.01", "24.02.28"], "dmy or ymd"),
        (["01/02/2024 Thu", "02/02/2024 Fri"], "dmy or mdy"),
        (["2024-01-02", "13/02/2024"], "write all its dates in one way"),
        (["31/01/65", "31/01/75"], "centuries are in doubt"),
        (["2024-01-01", "2024.5"], "row 1"),
    ],
)
def test_a_refusal_gives_the_true_cause(cells, words):
    with pytest.raises(fh.InputError, match=words):
        read(cells)


@pytest.mark.parametrize("form", ["%d/%m/%Y %a", "%A, %d-%m-%Y", "%m.%d.%Y", "%d%b%y", "%d %m %Y"])
def test_one_date_settles_the_order_of_its_whole_column(form):
    february = pd.date_range("2024-02-01", periods=28)
    assert read(list(february.strftime(form))).tolist() == days(*february)


def test_a_duration_is_the_same_in_any_unit_and_as_text():
    hours = np.array([3, 50], "m8[h]")
    for cells in hours, hours.astype("m8[ns]"), ["3 h", "180000s"], map(str, pd.Series(hours)):
        times, clock = as_times(as_array(cells, "t"), "t")
        assert times.tolist() == [3 / 24, 50 / 24] and clock == "duration"
    with pytest.raises(fh.InputError, match="with its unit"):
        read([3, 50], "duration")


@pytest.mark.parametrize(("calendar", "between"), [("360_day", 3), ("noleap", 1), ("all_leap", 2)])
def test_days_are_counted_in_the_calendar_of_the_dates(calendar, between):
    cells = [cftime.datetime(2023, *day, calendar=calendar) for day in [(2, 28), (3, 1)]]
    times, clock = as_times(as_array(cells, "t"), "t")
    assert clock == calendar and np.diff(times) == between
    for same in ["2023-02-28", "2023-03-01T00:00"], np.array(["2023-02-28", "2023-03-01"], "M8[D]"):
        assert read(same, clock).tolist() == times.tolist()
