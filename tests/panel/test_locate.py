"""From a user's labels to positions."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.panel._locate import locate_end, locate_periods, locate_start, locate_units

STATES = pd.Index(["California", "São Paulo", "NA", "01001", "6"])
YEARS = pd.Index(range(1985, 2000, 2))
MONTHS = pd.period_range("2012-11", periods=8, freq="M")
MONTHLY = {
    "periods": MONTHS,
    "integers": pd.Index(MONTHS.strftime("%Y%m").astype(int)),
    "dates": MONTHS.to_timestamp(),
    "zoned dates": MONTHS.to_timestamp().tz_localize("Asia/Tokyo"),
}
DAYS = pd.date_range("2013-01-01", "2013-03-31")


@pytest.mark.parametrize(
    ("units", "labels", "positions"),
    [
        (STATES, "NA", [2]),
        (STATES, ["california", "SÃO  PAULO"], [0, 1]),
        (pd.Index(["Ohio", "OHIO"]), "OHIO", [1]),
        (STATES, [" California", "Sa\u0303o Paulo"], [0, 1]),
        (STATES, (6, 1001), [4, 3]),
        (STATES, {"6", "NA", "California"}, [0, 2, 4]),
        (pd.Index([9, 6]), "6", [1]),
        (pd.Index([9, 6]), np.array(["06", "9.0"]), [1, 0]),
        (pd.RangeIndex(100), range(99, 0, -1), list(range(99, 0, -1))),
        (pd.RangeIndex(100), [str(i) for i in range(50)], list(range(50))),
        (pd.Index([("a", 1), ("a", 2)], tupleize_cols=False), ("a", 2), [1]),
    ],
)
def test_units(units, labels, positions):
    assert locate_units(units, labels, "treated").tolist() == positions


@pytest.mark.parametrize(
    ("units", "labels", "message"),
    [
        (STATES, "Califronia", "treated: there is no unit 'Califronia'; did you mean 'California'"),
        (pd.Index(["Ohio", "OHIO"]), "ohio", "no unit 'ohio'"),
        (STATES, None, "the first units are 'California'"),
        (STATES, [["NA"]], "no unit"),
        (STATES, [], "at least one"),
        (STATES, ["6", 6], "'6' more than once"),
        (pd.RangeIndex(3), -1, "numbers from 0 to 2"),
        (pd.RangeIndex(3), True, "no unit 'True'"),
        (pd.RangeIndex(3), 10**30, "no unit"),
        (pd.Index(["01", "001"]), 1, "no unit '1'"),
    ],
)
def test_unknown_units(units, labels, message):
    with pytest.raises(pi.InputError, match=message):
        locate_units(units, labels, "treated")


@pytest.mark.parametrize("slip", ["Stroe 41234", "Store 41234x", "tore 41234"])
def test_suggestions_among_many_units(slip):
    with pytest.raises(pi.InputError, match="did you mean 'Store 41234'"):
        locate_units(pd.Index([f"Store {i}" for i in range(50_000)]), slip, "treated")


@pytest.mark.parametrize("times", MONTHLY)
@pytest.mark.parametrize(
    ("label", "first", "stop"),
    [
        *[
            (label, 2, 3)
            for label in ("2013-01", "Jan 2013", 201301, "201301", "2013-01-01", "2013m1", 20130101)
        ],
        *[
            (label, 2, 3)
            for label in (
                date(2013, 1, 1),
                MONTHS[2],
                pd.Timestamp("2013"),
                np.datetime64("2013-01"),
            )
        ],
        ("01/03/2013", 4, 5),
        ("2013Q1", 2, 5),
        (2013, 2, 8),
        ("15 January 2013", 3, 3),
    ],
)
def test_any_spelling_on_any_calendar(times, label, first, stop):
    assert locate_start(MONTHLY[times], label) == first
    assert locate_end(MONTHLY[times], label) == stop


@pytest.mark.parametrize(
    ("times", "label", "first", "stop"),
    [
        (YEARS, 1989, 2, 3),
        (YEARS, "1990", 3, 3),
        (YEARS, 1988.5, 2, 2),
        (YEARS, "1989-01-01", 2, 3),
        (pd.Index(np.arange(1993, 1995, 0.25)), "1993Q3", 2, 3),
        (pd.period_range("2013Q1", periods=6, freq="Q-MAR"), "2013Q3", 2, 3),
        (pd.period_range("1500Q1", periods=6, freq="Q"), "1500Q3", 2, 3),
        (pd.date_range("2013-01-01", periods=4, freq="ME"), "Feb 2013", 1, 2),
        (pd.date_range("2013-01-01", periods=72, freq="h"), "2013-01-02", 24, 48),
        (pd.date_range("2013", periods=9, freq="h", tz="UTC"), "2013-01-01T05:00+02:00", 3, 4),
        (DAYS, "02/13/2013", 43, 44),
        (pd.Index(["wave 2", "wave 10"]), "Wave 3", 1, 1),
        (pd.Index(["wave 2", "wave 10"]), 10, 1, 2),
        (pd.Index(["before", "after"]), "after", 1, 2),
        (pd.to_timedelta(range(4), "D"), "2 days", 2, 3),
    ],
)
def test_other_kinds_of_period(times, label, first, stop):
    assert (locate_start(times, label), locate_end(times, label)) == (first, stop)


@pytest.mark.parametrize(
    ("times", "label", "message"),
    [
        (YEARS, 2005, r"start 2005 is outside the panel \(1985 to 1999\)"),
        (YEARS, 1984, "outside"),
        (YEARS, 3, "outside"),
        (YEARS, 10**400, "outside"),
        (YEARS, "1999-07-01", "outside"),
        (YEARS, "soon", "not a period like the panel's"),
        (YEARS, [1989], "one period"),
        (YEARS, np.nan, "one period"),
        (YEARS, True, "one period"),
        (MONTHS, "9999", "outside"),
        (MONTHS, 5, "not a period like"),
        (pd.RangeIndex(9), "Jan 2013", "not a period like"),
        (DAYS, "01/02/2013", "write it as 2013-02-01 or 2013-01-02"),
    ],
)
def test_bad_starts(times, label, message):
    with pytest.raises(pi.InputError, match=message):
        locate_start(times, label)


@pytest.mark.parametrize("times", MONTHLY)
@pytest.mark.parametrize(
    "labels",
    [
        ["Jan 2013", "Nov 2012", "Jan 2020", "Jan 2013"],
        [201301, 201211, 202001, 201301],
        pd.to_datetime(["2013-01-01", "2012-11-01", None, "2013-01-01"]),
        ["01/01/2013", "01/11/2012", "01/01/2020", "01/01/2013"],
    ],
)
def test_aligning_labels(times, labels):
    assert locate_periods(MONTHLY[times], labels, "regressors").tolist() == [2, 0, -1, 2]


def test_only_the_same_period_is_aligned():
    def aligned(times, labels):
        return locate_periods(times, labels, "regressors").tolist()

    assert aligned(MONTHS, ["2013-01-31", "2013-02-28"]) == [2, 3]
    assert aligned(MONTHS, ["2013Q1"]) == aligned(MONTHS, [2013]) == aligned(DAYS, [201301]) == [-1]
    assert set(aligned(MONTHS, DAYS)) == {-1}
    assert aligned(YEARS, ["1987", "1988"]) == [1, -1]
    assert aligned(YEARS, range(2)) == [-1, -1]
    with pytest.raises(pi.InputError, match="regressors: day and month"):
        aligned(DAYS, ["01/02/2013"])
