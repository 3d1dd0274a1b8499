"""Tables as statistical offices and dashboards hand them out."""

import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer.panel import adoption, locate_units

pytestmark = pytest.mark.once

NAN = np.nan
COLUMNS = {"unit": "u", "time": "t", "outcome": "y"}
SERIES = pd.DataFrame(
    [
        (unit, time, 10 * k + time + (unit == "B") / 2, kind, k, f"row {k}{unit}{time}")
        for k, kind in enumerate(["rent", "price"])
        for unit in "AB"
        for time in (1, 2)
    ],
    columns=["u", "t", "y", "Kind", "code", "id"],
)


def columns(panel):
    return panel.to_frame().to_dict("list")


def readers_of(frame):
    """Ways to read a long frame, one for each route through the reader."""

    def file(data):
        return lambda **options: pi.read_panel(io.BytesIO(data), **COLUMNS, **options)

    def table(data):
        return lambda **options: pi.Panel.from_long(data, **COLUMNS, **options)

    text, stata, excel = frame.to_csv(index=False).encode(), io.BytesIO(), io.BytesIO()
    frame.to_stata(stata, write_index=False)
    frame.to_excel(excel, index=False)
    return {
        "csv": file(text),
        "ragged csv": file(text[:-1] + b",\n"),
        "parquet": file(frame.to_parquet()),
        "stata": file(stata.getvalue()),
        "excel": file(excel.getvalue()),
        "pandas": table(frame),
        "index": table(frame.set_index(["Kind", "u", "t"])),
        "polars": table(pl.from_pandas(frame)),
        "arrow": table(pa.table(frame)),
    }


READERS = readers_of(SERIES)


@pytest.mark.parametrize("route", READERS)
def test_several_series_are_named_and_one_is_picked(route):
    read = READERS[route]
    with pytest.raises(pi.InputError, match=r"column 'Kind' \('rent', 'price'\)") as caught:
        read()
    assert columns(read(where=caught.value.args[0].advice[0].value)) == {
        "A": [1, 2],
        "B": [1.5, 2.5],
    }
    for where in ({"kind": "PRICE"}, {"code": 1}, {"code": "1", "u": ["A", "B"]}):
        assert columns(read(where=where)) == {"A": [11, 12], "B": [11.5, 12.5]}
    with pytest.raises(pi.InputError, match="no value 'rnt'; did you mean 'rent'"):
        read(where={"kind": ["price", "rnt"]})
    with pytest.raises(pi.InputError, match="no row meets"):
        read(where={"kind": "rent", "code": 1})


def test_rows_that_are_filtered_out_are_not_judged(read, read_long):
    text = "u,t,y,k\nA,soon,n.d.,b\nA,1,1,\nA,2,x,a\n"
    assert columns(read_long(text, where={"k": ""})) == {"A": [1]}
    with pytest.raises(pi.InputError, match="line 4"):
        read_long(text, where={"k": "a"})
    assert columns(read("k,t,A\na,1,5\nb,1,6\n", where={"k": "b"})) == {"A": [6]}
    frame = SERIES.pivot(index=["Kind", "t"], columns="u", values="y")
    assert columns(pi.Panel.from_wide(frame, where={"kind": "rent"}))["A"] == [1, 2]


def test_the_world_banks_layout(read):
    text = "Name,Series,2019 [YR2019],2020 [YR2020]\nA,GDP,1,..\nB,GDP,3,4\nA,Pop,5,6\nB,Pop,7,8\n"
    with pytest.raises(pi.InputError, match=r"`where={'Series': 'GDP'}`"):
        read(text, unit="name")
    panel = read(text, unit="name", where={"series": "GDP"})
    assert panel.times.tolist() == [2019, 2020]
    assert_array_equal(panel.values, [[1, 3], [NAN, 4]])


def test_recoding(read, read_long):
    recode = {"<1": 0.5, "..": 0, -9: None, 0.5: 7, "": 2}
    panel = read("t,A,B\n1,<1,..\n2,-9,0.50\n3,,NA\n", recode=recode)
    assert_array_equal(panel.values, [[0.5, 0], [NAN, 7], [2, NAN]])
    frame = pd.DataFrame({"A": [-9.0, NAN], "B": ["<1", "3"]})
    panel = pi.Panel.from_wide(frame, recode={-9: 0, "": 1, "<1": 0.5})
    assert columns(panel) == {"A": [0, 1], "B": [0.5, 3]}
    arms = {"control": 0, "test": 1}
    panel = read_long("u,t,y,d\nA,1,1,control\nA,2,1,test\n", treatment="d", recode=arms)
    assert adoption(panel).tolist() == [1]
    with pytest.warns(pi.DataWarning, match="no value in the table is '<2'"):
        read("t,A\n1,<1\n", recode={"<1": 0.5, "<2": 1})


@pytest.mark.parametrize(
    ("cell", "value"),
    [("51.5 p", 51.5), ("7 bep ", 7), (": c", NAN), ("3.5(P)", 3.5), ("12*", 12), ("4 [e]", 4)],
)
def test_flagged_values_are_read_and_reported(read, cell, value):
    with pytest.warns(pi.DataWarning, match="1 flagged value.*line 3"):
        assert_array_equal(read(f"t,A\n1,0.5\n2,{cell}\n").values[:, 0], [0.5, value])


@pytest.mark.parametrize("cell", ["5 k", "5 m", "5 bn", "5 B", "5b", "5 cr", "5 (2)", "p"])
def test_a_multiplier_is_no_flag(read, cell):
    with pytest.raises(pi.InputError, match="is not a number"):
        read(f"t,A\n1,0.5\n2,{cell}\n")


@pytest.mark.parametrize("marked", ["2021 (P)", "2021*", "2021p", "2021 [provisional]", "2021 r"])
def test_marked_periods_are_periods(read, marked):
    for panel in (read(f"u,{marked},2020\nA,2,1\n", unit="u"), read(f"t,A\n{marked},2\n2020,1\n")):
        assert (panel.times.tolist(), columns(panel)) == ([2020, 2021], {"A": [1, 2]})


def test_no_column_of_numbers_is_left_out_silently(read):
    with pytest.warns(pi.DataWarning, match="2 columns not named by a period: 'FIPS', 'Latest'"):
        read("FIPS,u,Region,Latest,2020\n6,A,West,2,1\n", unit="u")
    with pytest.warns(pi.DataWarning, match="whole numbers with no name"):
        read(",t,A\n17,1,1\n4,2,1\n", time="t")
    with pytest.warns(pi.DataWarning, match="'month' is read as a unit"):
        read("year,month,A\n2019,12,1\n2020,1,2\n")


@pytest.mark.parametrize("row", ["Total,,3", ",Grand total,3", "A,Total,3", "A,All periods,3"])
def test_a_total_row_is_left_out_and_reported(read, read_long, row):
    with pytest.warns(pi.DataWarning, match="1 row of totals.*line 2"):
        assert columns(read_long(f"u,t,y\n{row}\nA,1,1\nA,2,2\n")) == {"A": [1, 2]}
    with pytest.warns(pi.DataWarning, match="1 row of totals.*line 4"):
        assert columns(read("t,A\n1,1\n2,2\nTotal,3\n")) == {"A": [1, 2]}


def test_rows_with_no_unit_are_dropped_on_request(read):
    text = "u,1,2\nA,1,2\n,3,4\n"
    with pytest.raises(pi.InputError, match=r'line 3 has a value but no unit.*missing="drop"'):
        read(text, unit="u")
    with pytest.warns(pi.DataWarning, match="1 row with no unit: line 3"):
        assert columns(read(text, unit="u", missing="drop")) == {"A": [1, 2]}


@pytest.mark.parametrize(
    "text",
    [
        "t,A,Why,B\n1,1,strike,3\n2,2,,4\n",
        "t,A,B,Notes\n1,1,3,\n2,2,4,\n",
        "t,A,B,Notes\n1,1,3,see below\n2,2,4,7\n",
        "Why,A,B,Year\nstrike,1,3,2019\n,2,4,2020\n",
    ],
)
def test_remarks_are_left_out_and_reported(read, text):
    with pytest.warns(pi.DataWarning, match="1 column of remarks"):
        assert columns(read(text)) == {"A": [1, 2], "B": [3, 4]}


def test_periods_in_a_later_column(read):
    text = "A,{},B\n7.5,2020-03,1\n1.5,2020-01,2\n2.0,2020-02,3\n"
    for panel in (read(text.format("Month")), read(text.format("ds"), time="ds")):
        assert columns(panel) == {"A": [1.5, 2, 7.5], "B": [2, 3, 1]}
    with pytest.raises(pi.InputError, match='`time="ds"`'):
        read(text.format("ds"))


@pytest.mark.parametrize(
    ("header", "late", "early", "times"),
    [
        ("year,month", "2019,1", "2018,12", ["2018-12", "2019-01"]),
        ("year,month", "2019.0,1.0", "2018.0,12.0", ["2018-12", "2019-01"]),
        ("Monat,Jahr", "1,2019", "12,2018", ["2018-12", "2019-01"]),
        ("m,yr", "Jan,2019", "Dec,2018", ["2018-12", "2019-01"]),
        ("year,period", "2019,M01", "2018,M12", ["2018-12", "2019-01"]),
        ("year,quarter", "2019,1", "2018,4", ["2018Q4", "2019Q1"]),
        ("year,period", "2019,Q01", "2018,Q04", ["2018Q4", "2019Q1"]),
        ("year,week", "2019,1", "2018,52", ["2018-12-24", "2018-12-31"]),
        ("year,week", "2019,1", "2018,53", ["2018 week 53", "2019 week 1"]),
        ("year,round", "2018,10", "2018,9", ["2018 round 9", "2018 round 10"]),
        ("day,month,year", "1,2,2019", "31,1,2019", ["2019-01-31", "2019-02-01"]),
        ("d,hour", "2019-01-01,10", "2019-01-01,9", ["2019-01-01 09:00:00", "2019-01-01 10:00:00"]),
    ],
)
def test_a_period_in_several_columns(read, header, late, early, times):
    parts = header.split(",")
    wide = read(f"{header},A\n{late},2\n{early},1\n", time=parts)
    long = read(f"u,{header},y\nA,{late},2\nA,{early},1\n", unit="u", time=parts, outcome="y")
    for panel in (wide, long):
        assert (panel.times.astype(str).tolist(), columns(panel)) == (times, {"A": [1, 2]})


def test_the_bls_annual_average_is_no_month(read):
    text = "id,year,period,v\nA,2018,M12,1\nA,2018,M13,9\nA,2019,M01,2\n"
    with pytest.warns(pi.DataWarning, match="totals or averages: line 3"):
        assert columns(read(text, unit="id", time=["year", "period"], outcome="v")) == {"A": [1, 2]}


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.permutations(range(30)))
def test_parts_in_any_row_order_agree_with_the_months(order):
    months = pd.period_range("2018-03", periods=30, freq="M")
    frame = pd.DataFrame({"month": months.month, "year": months.year, "A": range(30)})
    panel = pi.Panel.from_wide(frame.iloc[order], time=["month", "year"])
    assert panel.times.equals(months)
    assert columns(panel) == {"A": list(range(30))}


def test_numbering_periods(read):
    long = {"unit": "u", "outcome": "y", "number_periods": True}
    for panel in (
        read("A,B\n5,3\n2,4\n", number_periods=True),
        read("t,A,B\nDec,5,3\nJan,2,4\n", time="t", number_periods=True),
        read("u,first,then\nA,5,2\nB,3,4\n", unit="u", number_periods=True),
        read("u,y\nA,5\nB,3\nB,4\nA,2\n", **long),
        read("u,t,y\nA,52,5\nA,1,2\nB,52,3\nB,1,4\n", time="t", **long),
        pi.Panel.from_wide(pd.DataFrame({"A": [5, 2], "B": [3, 4]}, [9, 1]), number_periods=True),
    ):
        assert (panel.times.tolist(), columns(panel)) == ([1, 2], {"A": [5, 2], "B": [3, 4]})
    with pytest.raises(pi.InputError, match="'B' has 1 and 'A' has 2"):
        read("u,y\nA,5\nB,3\nA,2\n", **long)
    with pytest.raises(pi.InputError, match="'B' lists them in another order"):
        read("u,t,y\nA,1,2\nB,52,3\nB,1,4\n", time="t", **long)
    with pytest.raises(pi.InputError, match='`time="year"`'):
        read("year,A\n2019,1\n2020,2\n", number_periods=True)


@pytest.mark.parametrize("form", ["Week {}", "{}"])
def test_weeks_that_start_again_are_pointed_out(read, read_long, form):
    weeks = [form.format(week) for week in (*range(3, 53), 1, 2)]
    with pytest.warns(pi.DataWarning, match="start again.*number_periods"):
        read("week,A\n" + "".join(f"{week},1\n" for week in weeks))
    with pytest.warns(pi.DataWarning, match="start again"):
        read_long("u,t,y\n" + "".join(f"{unit},{week},1\n" for week in weeks for unit in "AB"))


def test_the_member_of_a_zip_that_holds_a_panel(read):
    def zipped(members):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, text in members.items():
                archive.writestr(name, text)
        return packed.getvalue()

    members = {"read me.txt": "About this", "data/a.csv": "t,A\n1,1\n2,2\n"}
    with pytest.warns(pi.DataWarning, match="read 'data/a.csv'.*no panel in 'read me.txt'"):
        assert columns(read(zipped(members))) == {"A": [1, 2]}
    with pytest.raises(pi.InputError, match=r"in 'data/a\.csv': there is no column 'x'"):
        read(zipped(members), time="x")
    both = zipped(members | {"b.csv": "t,B\n1,3\n"})
    with pytest.raises(pi.InputError, match=r"'data/a\.csv', 'b\.csv'; choose one with `sheet=`"):
        read(both)
    assert columns(read(both, sheet="a.csv")) == {"A": [1, 2]}


def test_what_is_given_but_not_used_is_reported(read):
    with pytest.warns(pi.DataWarning, match="header_row does not apply to Parquet"):
        read(SERIES[["t", "y"]][:2].to_parquet(), header_row=2)
    with pytest.warns(pi.DataWarning, match="values are not used"):
        locate_units(pd.Index(["A"]), {"A": 2}, "donors")


def test_frames_given_with_an_array_are_matched_by_label():
    values = pd.DataFrame([[1.0, 2], [3, 4]], [2001, 2002], ["A", "B"])
    panel = pi.Panel(values, covariates={"x": values.iloc[::-1, ::-1]})
    assert_array_equal(panel.covariates["x"], values)


def test_ids_like_years_do_not_turn_a_table_round():
    for times in (pd.period_range("2020-01", periods=3, freq="W"), pd.Index([1990, 1993, 2001])):
        frame = pd.DataFrame(1.0, times.rename("when"), [1001, 1003, 1005])
        assert pi.Panel.from_wide(frame).units.tolist() == [1001, 1003, 1005]
