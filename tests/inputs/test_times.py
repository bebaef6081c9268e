import datetime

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
