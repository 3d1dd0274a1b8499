"""Period labels are understood, and put in time order."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer._result import label_text


@pytest.fixture
def periods(read_long):
    """The periods of a file that lists these labels backwards."""

    def periods(labels, **options):
        lines = [f'A,"{label}",{i}' for i, label in enumerate(labels)]
        panel = read_long("\n".join(["u,t,y", *lines[::-1]]), **options)
        assert panel.values[:, 0].tolist() == list(range(len(labels)))
        return [label_text(time) for time in panel.times]

    return periods


QUARTERS = ["1993Q4", "1994Q1"]
MONTHS = ["2012-12", "2013-01"]
DAYS = ["2012-12-31", "2013-01-02"]
CLOCKS = ["2013-01-15 09:30:00", "2013-01-15 13:00:00"]


@pytest.mark.parametrize(
    ("labels", "meant"),
    [
        (["-1", "2", "10"], None),
        (["1989.0", "1990.0"], ["1989", "1990"]),
        (["1,989", "1,990"], ["1989", "1990"]),
        (["1993.75", "1994.0"], None),
        (["201212", "201301"], None),
        (QUARTERS, None),
        *[
            (labels.split("|"), QUARTERS)
            for labels in ("1993q4|1994 Q1", "Q4 1993|Q1-1994", "4Q93|1Q94", "1993:Q4|1994-T1")
        ],
        (MONTHS, None),
        *[
            (labels.split("|"), MONTHS)
            for labels in (
                "Dec 2012|January 2013",
                "Dec-12|Jan-13",
                "2012m12|2013M01",
                "12/2012|1/2013",
                "2012.12|2013.01",
                "12.2012|1.2013",
                "déc. 2012|Jänner 2013",
                "2012 Dec|201301",
            )
        ],
        (["2013.2", "2013.10"], ["2013-02", "2013-10"]),
        (DAYS, None),
        *[
            (labels.split("|"), DAYS)
            for labels in (
                "31/12/2012|02/01/2013",
                "12/31/2012|1/2/2013",
                "31.12.12|02.01.13",
                "12/31/12|1/2/13",
                "2012/12/31|2013/1/2",
                "31dec2012|02-Jan-13",
                "Monday, December 31, 2012|Jan 2nd, 2013",
                "2012-12-31 00:00:00|2013-01-02",
            )
        ],
        (["01/01/2012", "01/01/2013"], ["2012-01-01", "2013-01-01"]),
        (["Jan-45", "Jan-75", "Jan-05"], ["1945-01", "1975-01", "2005-01"]),
        (["2012-W52", "2013-W01"], ["2012-12-24", "2012-12-31"]),
        (["2013-01-15T09:30", "2013-01-15T13:00"], CLOCKS),
        (["1/15/2013 9:30 AM", "1/15/2013 1:00 PM"], CLOCKS),
        (["2013-01-15T09:30+01:00", "2013-01-15 13:00 +0100"], [f"{c}+01:00" for c in CLOCKS]),
        (["2013-01-15T14:30+05:00", "2013-01-15T13:00Z"], [f"{c}+00:00" for c in CLOCKS]),
        (["2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00"], ["2021-03-28", "2021-03-29"]),
        (["1500-01-01", "1500-01-02"], None),
        (["wave 2", "wave 10"], None),
        (["2012H2", "2013H1"], None),
        (["2011-12", "2012-13"], None),
    ],
)
def test_spellings(periods, labels, meant):
    assert periods(labels) == (meant or labels)


def test_day_and_month_are_asked_for(periods):
    labels = ["01/02/2013", "01/03/2013"]
    with pytest.raises(pi.InputError, match='`date_order="dmy"` or `date_order="mdy"`'):
        periods(labels)
    assert periods(labels, date_order="dmy") == ["2013-02-01", "2013-03-01"]
    assert periods(labels, date_order="mdy") == ["2013-01-02", "2013-01-03"]


def test_a_pattern_reads_any_other_spelling(periods):
    with pytest.raises(pi.InputError, match='`time_format="%m%Y"`'):
        periods(["122012", "12013"])
    assert periods(["122012", "12013"], time_format="%m%Y") == MONTHS
    assert periods(["31|12|12", "02|01|13"], time_format="%d|%m|%y") == DAYS
    with pytest.raises(pi.InputError, match="does not fit"):
        periods(["x"], time_format="%Y")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["13/01/2013", "01/14/2013"], "mix two orders"),
        (["2013", "2013Q1"], "two kinds"),
        (["2013-01-01T10:00", "2013-01-01T11:00Z"], "time zone"),
        (["2013-02-28", "2013-02-30"], "'2013-02-30' is not a period"),
        (["2013-12", "2013-13"], "'2013-13' is not a period"),
        (["2013Q4", "2013Q5"], "'2013Q5' is not a period"),
        (["1990", "1991x"], r"'1991x' is not a period"),
        (["999", "1,000"], "thousands separator"),
        (["Jan", "Feb"], "cannot be put in time order"),
        (["Jan 31", "Feb 10"], "cannot be put in time order"),
        (["31-Jan", "10-Feb"], "cannot be put in time order"),
        (["FY99", "FY00"], "cannot be put in time order"),
        (["98", "99", "00"], "two digits"),
        (["t-2", "t-1"], "cannot be put in time order"),
        (["1000 BC", "900 BC"], "cannot be put in time order"),
        (["31.01", "01.02"], "without its year"),
    ],
)
def test_what_has_no_sure_order_is_refused(periods, labels, message):
    with pytest.raises(pi.InputError, match=message):
        periods(labels)


def test_single_precision_periods_keep_their_digits():
    frame = {"u": "A", "t": np.float32([1993.1, 1993.2]), "y": 1}
    panel = pi.Panel.from_long(frame, unit="u", time="t", outcome="y")
    assert panel.times.tolist() == [1993.1, 1993.2]


def test_two_spellings_are_one_period(read_long):
    assert read_long("u,t,y\nA,2013-01,1\nB,Jan 2013,2\n").values.tolist() == [[1, 2]]


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    frame = pd.DataFrame({"A": [1, 2]}, index=[date(2013, 12, 1), "13/01/2013"])
    with pytest.raises(pi.InputError, match="swapped day and month"):
        pi.Panel.from_wide(frame)


@given(
    st.dates(date(1951, 1, 1), date(2040, 1, 1)),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%b %d, %Y", "%d-%b-%y"]),
    st.sampled_from([1, 7, 28]),
    st.integers(1, 40),
)
def test_dates_are_read_rightly_or_asked_about(periods, first, pattern, step, count):
    days = [first + timedelta(step * i) for i in range(count)]
    labels = [day.strftime(pattern) for day in days]
    order = "".join(sorted("dmy", key=pattern.lower().replace("b", "m").index))
    assert periods(labels, date_order=order) == [day.isoformat() for day in days]
    try:
        found = periods(labels)
    except pi.InputError as error:
        found = str(error)
    assert found == [day.isoformat() for day in days] or f'`date_order="{order}"`' in found


CALENDARS = {
    "years": pd.Index(range(1970, 2020, 5)),
    "months as integers": pd.Index([201209, 201210, 201211, 201212, 201301, 201302, 201303]),
    "quarters as integers": pd.Index([19932, 19933, 19934, 19941, 19942, 19943, 19944]),
    "weeks as integers": pd.Index([202049, 202050, 202051, 202052, 202053, 202101, 202102]),
    "days as integers": pd.Index([*range(20130128, 20130132), *range(20130201, 20130205)]),
    "fractions of years": pd.Index(np.arange(1993, 1995, 0.25)),
    "quarters": pd.period_range("1993Q1", periods=8, freq="Q"),
    "month ends": pd.date_range("2013-01-01", periods=8, freq="ME"),
    "working days": pd.bdate_range("2013-01-01", periods=30),
    "weeks": pd.date_range("2013-01-01", periods=8, freq="W"),
    "days over a clock change": pd.date_range("2021-03-25", periods=8, tz="Europe/Paris"),
    "hours over a clock change": pd.date_range(
        "2021-10-31", periods=8, freq="h", tz="Europe/Paris"
    ),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_only_a_real_gap_is_warned_of(name):
    frame = pd.DataFrame({"A": 1.0}, index=CALENDARS[name])
    assert pi.Panel.from_wide(frame).times.tolist() == CALENDARS[name].tolist()
    with pytest.warns(pi.DataWarning, match="skips 1 period, between") as caught:
        pi.Panel.from_wide(frame.drop(frame.index[2]))
    assert label_text(frame.index[3]) in str(caught[0].message)
