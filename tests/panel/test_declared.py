"""What a file declares about its labels: their order, their codes and their calendar."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import panelinfer as pi
from panelinfer.panel import locate_end, locate_start, locate_units

pytestmark = pytest.mark.once

COLUMNS = {"unit": "u", "time": "t", "outcome": "y"}
WEEKS = [f"Week {week}" for week in (*range(45, 53), *range(1, 9))]


def stata(frame, **options):
    pd.DataFrame(frame).to_stata(file := io.BytesIO(), write_index=False, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "labels",
    [WEEKS, [51, 52, 1, 2], ["FY98", "FY99", "FY00"], ["98", "99", "00"], [112012, 122012, 12013]],
    ids=str,
)
def test_a_declared_order_wins(read_long, tmp_path, labels):
    count, texts = len(labels), list(map(str, labels))
    times = pd.Categorical(labels[::-1], labels, ordered=True)
    frame = pd.DataFrame({"u": "A", "t": times, "y": np.arange(count)[::-1]})
    coded, names = frame.assign(t=times.codes), {"t": dict(enumerate(texts))}
    pyreadstat.write_sav(coded, tmp_path / "a.sav", variable_value_labels=names)
    enum = pl.DataFrame({"u": "A", "t": texts[::-1], "y": frame.y}).cast({"t": pl.Enum(texts)})
    for panel in (
        pi.Panel.from_long(frame, **COLUMNS),
        pi.Panel.from_long(enum, **COLUMNS),
        pi.Panel.from_wide(frame.pivot(index="t", columns="u", values="y")),
        pi.Panel.from_wide(frame.pivot(index="u", columns="t", values="y"), unit="u"),
        pi.Panel(np.arange(count)[:, None], times=times[::-1]),
        read_long(stata(coded, value_labels=names)),
        pi.read_panel(tmp_path / "a.sav", **COLUMNS),
    ):
        for same in (panel, pi.Panel.from_wide(panel.to_frame())):
            assert same.times.tolist() == texts
            assert same.values[:, 0].tolist() == list(range(count))
        assert locate_start(panel.times, labels[-1]) == count - 1


def test_the_effect_follows_the_declared_order():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(size=(16, 3)), pd.CategoricalIndex(WEEKS, WEEKS, True), list("ABC")
    )
    frame["A"] = frame[["B", "C"]].mean(axis=1) + 6.6 * (np.arange(16) >= 12)
    frame.iloc[:2, 0] += [0.1, -0.1]
    fit = pi.fit(pi.Panel.from_wide(frame), treated="A", start="week 5", method="did")
    assert fit.att == pytest.approx(6.6)
    assert fit.to_frame().index.tolist() == WEEKS


def test_an_alphabetical_order_declares_nothing_against_numbers():
    def times(labels, categories=None):
        index = pd.CategoricalIndex(labels, categories, ordered=True)
        return pi.Panel.from_wide(pd.DataFrame({"A": 1.0}, index)).times.astype(str).tolist()

    assert times(["Apr 2013", "Mar 2013"]) == ["2013-03", "2013-04"]
    with pytest.warns(pi.DataWarning, match="only alphabetical"):
        assert times(["wave 10", "wave 9"]) == ["wave 9", "wave 10"]
    with pytest.warns(pi.DataWarning, match="followed although the calendar differs"):
        assert times([2001, 2002], [2002, 2001]) == ["2002", "2001"]


@pytest.mark.parametrize("exported", [False, True])
def test_statas_weeks_count_from_the_first_of_january(read_long, exported):
    weeks = [(year, week) for year in (2015, 2016) for week in range(1, 53)]
    days = [pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week - 1) for year, week in weeks]
    if exported:
        panel = read_long("u,t,y\n" + "".join(f"A,{year}w{week},1\n" for year, week in weeks))
    else:
        panel = read_long(stata({"u": "A", "t": days, "y": 1}, convert_dates={"t": "tw"}))
    assert panel.times.tolist() == days
    for position, (year, week) in enumerate(weeks):
        assert locate_start(panel.times, f"{year}w{week}") == position
        assert locate_end(panel.times, f"{year}-W{week:02}") == position + 1


def test_units_that_share_a_label_stay_apart_and_codes_find_them(read_long):
    names = {"u": {4: "Salem", 7: "Salem", 9: "Dover"}}
    data = stata({"u": [4, 7, 9, 11], "t": 1, "y": [1, 2, 3, 4]}, value_labels=names)
    with pytest.warns(pi.DataWarning, match=r"share a label: 'Salem'.*'Salem \(4\)'"):
        panel = pickle.loads(pickle.dumps(read_long(data)))
    assert panel.units.tolist() == ["Salem (4)", "Salem (7)", "Dover", 11]
    assert locate_units(panel.units, [7, "9", "11", "salem (4)"], "").tolist() == [1, 2, 3, 0]
    assert read_long(data, where={"u": [9, "Salem (7)"]}).values.tolist() == [[2, 3]]


@pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y-%m-%dT%H"])
def test_hours(read, pattern):
    hours = pd.date_range("2024-01-31 20:00", periods=30, freq="h")
    times = read("t,A\n" + "".join(f"{hour},1\n" for hour in hours.strftime(pattern))).times
    assert (locate_start(times, "2024-02-01 02:00"), locate_end(times, 20240131)) == (6, 4)
