"""Workbooks, Parquet, Stata, and frames in memory."""

import io
import re
import sys
import zipfile
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer.panel import adoption

COLUMNS = {"unit": "u", "time": "t", "outcome": "y"}
DATA = {"u": ["b", "b", "NA", "NA"], "t": [10, 2, 2, 10], "y": [1.5, 2.0, 3.0, None]}
FRAME = pd.DataFrame(DATA)
WIDE = pd.DataFrame({"b": [1.5, 2.0], "NA": [None, 3.0]}, index=pd.Index([10, 2], name="t"))
WRITERS = {
    "long.sav": pyreadstat.write_sav,
    "long.xpt": pyreadstat.write_xport,
    "long.sas7bdat": pyreadstat.write_sas7bdat,
}


def assert_is_sample(panel):
    assert panel.units.tolist() == ["b", "NA"]
    assert panel.times.tolist() == [2, 10]
    assert panel.times.dtype == np.int64
    assert_array_equal(panel.values, [[2, 3], [1.5, np.nan]])


def saved(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        DATA,
        FRAME.set_index(["u", "t"]),
        FRAME.set_index(["t", "u"]).y,
        FRAME.set_index("u", drop=False).set_index("t", append=True),
        FRAME.set_axis([7, 7, 1, 0]),
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype(object),
        FRAME.astype("category"),
        FRAME.assign(u=pd.Categorical(DATA["u"], ["unused", "NA", "b"])),
        FRAME.assign(t=pd.Categorical(["10", "2", "2", "10"], ordered=True)),
        FRAME.assign(y=[Decimal("1.5"), 2, "3", pd.NA]),
        pl.DataFrame(DATA),
        pl.DataFrame(DATA).cast({"u": pl.Categorical}).lazy(),
        pa.table(DATA),
    ],
)
def test_long_frames(frame):
    assert_is_sample(pi.Panel.from_long(frame, **COLUMNS))


def test_polars_needs_no_arrow(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    monkeypatch.setattr(pl.DataFrame, "__arrow_c_stream__", pytest.fail)
    assert_is_sample(pi.Panel.from_long(pl.DataFrame(DATA), **COLUMNS))


def test_wide_frames():
    for frame in (WIDE, WIDE.convert_dtypes(), pd.concat({"y": WIDE}, axis=1), pa.table(WIDE)):
        assert_is_sample(pi.Panel.from_wide(frame))
    assert_is_sample(pi.Panel.from_wide(pl.from_pandas(WIDE.reset_index())))
    assert_is_sample(pi.Panel.from_wide(WIDE.reset_index(), time="t"))
    assert_is_sample(pi.Panel.from_wide(WIDE.T.rename_axis("u"), unit="u"))
    with pytest.raises(pi.InputError, match='`time="year"`'):
        pi.Panel.from_wide(WIDE.reset_index(names="year"))


def test_labels_in_a_frame_keep_their_type():
    for units in ([6, 7], ["6", "7"], [("a", 1), ("a", 2)]):
        frame = pd.DataFrame({"u": units, "t": 1, "y": 0.5})
        assert pi.Panel.from_long(frame, **COLUMNS).units.tolist() == units
    assert pi.Panel.from_wide(pd.DataFrame(np.eye(2))).units.dtype == np.int64


def test_an_ordered_categorical_orders_any_names():
    seasons = pd.Categorical(["fall", "spring"], ["spring", "summer", "fall"], ordered=True)
    panel = pi.Panel.from_long({"u": "A", "t": seasons, "y": [2, 1]}, **COLUMNS)
    assert panel.times.tolist() == ["spring", "fall"]
    assert panel.values[:, 0].tolist() == [1, 2]


def test_a_panel_does_not_share_a_frames_memory():
    frame = pd.DataFrame(np.zeros((2, 2)))
    panel = pi.Panel.from_wide(frame)
    frame.iloc[0, 0] = 1
    assert not panel.values.any()


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet", "to_stata"])
def test_files_written_by_pandas(read, read_long, writer):
    assert_is_sample(read_long(saved(getattr(FRAME, writer))))
    assert_is_sample(read_long(saved(getattr(FRAME.set_index("u"), writer))))
    assert_is_sample(read(data := saved(getattr(WIDE, writer))))
    with pytest.raises(pi.InputError, match=r"cannot be read|damaged"):
        read(data[: len(data) // 3])


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(("unit", "meant"), [("ty", "1993"), ("tq", "1993Q1"), ("tm", "1993-01")])
def test_stata_labels_and_date_formats(read_long, version, unit, meant):
    frame = pd.DataFrame({"u": [6, 7], "t": pd.Timestamp("1993-01-01"), "y": [1, 2], "d": [0, 1]})
    labels = {"u": {6: "Ohio", 7: "Utah"}, "y": {1: "low", 2: "high"}, "d": {0: "off", 1: "on"}}
    data = saved(frame.to_stata, convert_dates={"t": unit}, value_labels=labels, version=version)
    panel = read_long(data, treatment="d")
    assert (panel.units.tolist(), str(panel.times[0])) == (["Ohio", "Utah"], meant)
    assert (panel.values.tolist(), adoption(panel).tolist()) == ([[1, 2]], [1, 0])


def test_a_workbook_laid_out_by_hand(read_long):
    rows = [["Sales"], [], [None, "U", "T", "Y"], [None, 1001, date(2013, 1, 2), 1.125], []]
    book = workbook(Notes=[["About", "this"], ["By", "us"]], Data=rows)
    book["Data"].append([None, "01001", "2013-01-03", "2,5"])
    book["Data"]["B4"].number_format = "00000"
    panel = read_long(saved(book.save))
    assert panel.units.tolist() == ["01001"]
    assert panel.times.tolist() == [pd.Timestamp("2013-01-02"), pd.Timestamp("2013-01-03")]
    assert panel.values[:, 0].tolist() == [1.125, 2.5]


def test_a_choice_of_sheets_is_asked(read):
    data = saved(workbook(Old=[["t", "A"], [1, 1]], New=[["t", "A"], [1, 2]], Empty=[]).save)
    with pytest.raises(pi.InputError, match="'Old', 'New'; choose one with `sheet=`"):
        read(data)
    assert read(data, sheet="new").values == 2
    with pytest.raises(pi.InputError, match="did you mean 'New'"):
        read(data, sheet="Neww")


def test_a_missing_package_is_named(read, monkeypatch):
    excel, parquet = saved(WIDE.to_excel), saved(WIDE.to_parquet)
    others = {b"\xd0\xcf\x11\xe0": "python_calamine", b"RDX3\n": "rdata", b"$FL2": "pyreadstat"}
    for data, package in {excel: "openpyxl", parquet: "pyarrow", **others}.items():
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, package, None)
            with pytest.raises(pi.InputError, match=f"pip install {package.replace('_', '-')}$"):
                read(data)


@pytest.mark.parametrize("name", ["long.xls", "long.ods", "long.rds", *WRITERS])
def test_files_of_other_programs(read, tmp_path, name):
    """R 4 wrote the R files, xlwt the .xls and odfpy the .ods."""
    path, days = Path(__file__).with_name("files") / name, [date(2020, 1, t) for t in DATA["t"]]
    if write := WRITERS.get(name):
        write(FRAME.replace("NA", "São").assign(day=days), path := tmp_path / name)
    for time, times in (("t", [2, 10]), ("day", list(map(pd.Timestamp, days[1::-1])))):
        panel = pi.read_panel(path, unit="u", time=time, outcome="y")
        assert (panel.units.tolist(), panel.times.tolist()) == (["b", "São"], times)
        assert_array_equal(panel.values, [[2, 3], [1.5, np.nan]])
    with pytest.raises(pi.InputError, match=r"cannot be read|damaged"):
        read(path.read_bytes()[:300], **COLUMNS)


def test_r_workspaces_factors_and_clocks():
    path = Path(__file__).with_name("files") / "both.rda"
    assert pi.read_panel(path, unit="u", time="week", outcome="y").times.tolist() == [
        "Week 52",
        "Week 1",
    ]
    first = pi.read_panel(path, unit="u", time="at", outcome="y").times[0]
    assert first == pd.Timestamp("2020-01-02 09:30", tz="Europe/Berlin")
    with pytest.raises(pi.InputError, match="'wide', 'long'; choose one with `sheet=`"):
        pi.read_panel(path)
    assert_array_equal(pi.read_panel(path, sheet="wide").values, [[2, 3], [1.5, np.nan]])


def test_a_formula_needs_its_saved_value(read_long):
    rows = [["u", "t", "y", "z"], ["A", 1, 1, "=C2"], ["A", 2, "=C2+1", "=C3"], ["A", 3, 3]]
    data = saved(workbook(Data=rows).save)
    with pytest.raises(
        pi.InputError, match="row 3, column 'y' holds a formula with no saved value;"
    ):
        read_long(data, missing="interpolate")
    assert read_long(data, where={"t": [1, 3]}).values.tolist() == [[1], [3]]
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"\+1</f><v ?(/>|></v>)", b"+1</f><v>2</v>", old.read(name)))
    assert read_long(file.getvalue()).values.tolist() == [[1], [2], [3]]


def test_formatted_empty_cells_are_no_data(read):
    book = workbook(Data=[["t", "A"], *([t, t / 2] for t in range(200))])
    for row in range(1, 300):
        book["Data"].cell(row, 16_384).number_format = "0.00"
    assert read(saved(book.save)).values.T.tolist() == [[t / 2 for t in range(200)]]


def test_only_the_columns_in_use_are_converted():
    odd = {
        "list": pl.Series([[1], [], None, [2, 3]]),
        "huge": pl.Series([2**100] * 4, dtype=pl.Int128),
    }
    frame = pl.DataFrame(DATA | odd)
    assert_is_sample(pi.Panel.from_long(frame.cast({"t": pl.Int128}), **COLUMNS))
    with pytest.raises(pi.InputError, match=r"no column 'lst'.*did you mean 'list'"):
        pi.Panel.from_long(frame, unit="lst", time="t", outcome="y")
    union = pa.UnionArray.from_sparse(pa.array([0] * 4, pa.int8()), [pa.array(range(4))])
    assert_is_sample(pi.Panel.from_long(pa.table(DATA | {"union": union}), **COLUMNS))


def test_polars_dates_and_clocks():
    hours = pd.date_range("2020-03-29", periods=3, freq="h", tz="Europe/Berlin")
    frame = pl.from_pandas(pd.DataFrame({"t": hours, "A": 1.0}))
    assert pi.Panel.from_wide(frame).times.tolist() == hours.tolist()
    days = pl.DataFrame({"t": [date(2020, 1, 2)], "A": [Decimal("1.5")]})
    assert pi.Panel.from_wide(days).to_frame().to_dict() == {"A": {pd.Timestamp("2020-01-02"): 1.5}}
