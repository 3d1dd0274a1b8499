"""Missing cells, duplicates, the treatment column and the size limit."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer.panel import adoption, require_complete

NAN = np.nan
GAPPY = "t,A,B,C\n1,1,1,\n2,2,,5\n5,3,9,6\n"


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_missing_cells_are_counted_and_listed(read):
    message = r"2 cells of 2 units: 'B' in 2, 'C' in 1; .*`missing=\"drop\"`"
    with pytest.raises(pi.InputError, match=message):
        require_complete(read(GAPPY))
    with pytest.raises(pi.InputError, match=r"100 cells .* '0' in 4 \(inf\) and 95 more"):
        require_complete(pi.Panel(np.full((10, 10), np.inf)))
    panel = pi.Panel([[1.0]], covariates={"x": [[NAN]]})
    with pytest.raises(pi.InputError, match="covariate 'x'"):
        require_complete(panel, covariate="x")


def test_unused_gaps_are_no_obstacle(read):
    panel = read(GAPPY)
    require_complete(panel, columns=np.array([0]))
    require_complete(panel, columns=np.array([1, 0]), n_periods=1)
    with pytest.raises(pi.InputError, match="1 cell of 1 unit: 'B' in 2"):
        require_complete(panel, columns=np.array([1, 0]), n_periods=2)


@pytest.mark.parametrize("order", "CF")
def test_checking_a_large_panel_takes_little_memory(order):
    values = np.zeros((400, 10_000), order=order)
    values[399, 9_999] = values[0, 0] = NAN
    panel, inner = pi.Panel(values), np.arange(1, 9_999)
    assert peak_bytes(lambda: require_complete(panel, columns=inner)) < values.nbytes / 20
    with pytest.raises(pi.InputError, match="2 cells of 2 units: '0' in 0, '9999' in 399"):
        require_complete(panel)


def test_dropping_is_reported(read, read_long):
    with pytest.warns(pi.DataWarning, match="dropped 2 units with missing cells, of 3: 'B', 'C'"):
        assert read(GAPPY, missing="drop").to_frame().to_dict("list") == {"A": [1, 2, 3]}
    with pytest.warns(pi.DataWarning, match="'A'"):
        panel = read_long(
            "u,t,y,x,d\nA,1,1,,0\nB,1,2,3,1\n", covariates="x", treatment="d", missing="drop"
        )
    assert (panel.covariates["x"].tolist(), adoption(panel).tolist()) == ([[3]], [0])
    with pytest.raises(pi.InputError, match=r"would leave none.* is 2"):
        read("t,A,B\n1,1,1\n2,,\n", missing="drop")


def test_interpolation_is_linear_in_time_and_for_donors(read):
    with pytest.warns(pi.DataWarning, match="1 cell: 'B' in 2; 1 cell could not be filled"):
        panel = read(GAPPY, missing="interpolate")
    assert_array_equal(panel.values, [[1, 1, NAN], [2, 3, 5], [3, 9, 6]])
    both = np.array([0, 1])
    require_complete(panel, columns=both, treated=both[:1])
    require_complete(panel, columns=both, treated=both[1:], n_periods=1)
    with pytest.raises(pi.InputError, match="treated unit 'B' has no outcome in 2"):
        require_complete(panel, columns=both, treated=both[1:])


def test_a_unit_known_to_be_treated_is_not_interpolated(read_long):
    text = "u,t,y,d\nA,1,1,0\nA,2,,0\nA,3,9,1\n"
    assert np.isnan(read_long(text, treatment="d", missing="interpolate").values[1, 0])


def test_duplicates(read, read_long):
    text = "u,t,y\nA,1,1\nB,1,5\nA ,1,3\nB,1,\nA,2,7\n"
    message = r"2 cells: 'A' in 1 \(line 2 and line 4\), 'B' in 1 .*`duplicates=\"sum\"`"
    with pytest.raises(pi.InputError, match=message):
        read_long(text)
    with pytest.warns(pi.DataWarning, match="summed the duplicate values of 2 cells"):
        assert_array_equal(read_long(text, duplicates="sum").values, [[4, NAN], [7, NAN]])
    with pytest.warns(pi.DataWarning, match="averaged"):
        assert_array_equal(read_long(text, duplicates="mean").values, [[2, 5], [7, NAN]])
    with pytest.warns(pi.DataWarning, match="summed"):
        assert read("t,A,B\n2,1,2\n1,3,4\n2,5,6\n", duplicates="sum").values.tolist() == [
            [3, 4],
            [6, 8],
        ]
    with pytest.warns(pi.DataWarning, match="summed"):
        panel = read("u,1,2\nA,1,2\nB,3,4\nA,5,6\n", unit="u", duplicates="sum")
    assert panel.values.tolist() == [[6, 3], [8, 4]]


@pytest.mark.parametrize("names", [("Ohio", "OHIO"), ("01001", "1001")])
def test_one_unit_under_two_spellings_is_pointed_out(read_long, names):
    with pytest.warns(pi.DataWarning, match="are read as two units"):
        read_long("u,t,y\n{},1,1\n{},2,1\n".format(*names))


def with_treatment(read_long, flags, **options):
    rows = [f"{'AB'[i // 3]},{i % 3},1,{flag}" for i, flag in enumerate(flags.split(","))]
    return read_long("\n".join(["u,t,y,d", *rows]), treatment="d", **options)


@pytest.mark.parametrize(
    "flags",
    ["0,1,1,0,0,0", "FALSE,TRUE,true,F,False,no", "0.0,1.0,1.0,0.0,0.0,0.0", "0,1,,NA,0,0"],
)
def test_treatment_column(read_long, flags):
    assert adoption(with_treatment(read_long, flags)).tolist() == [1, 3]
    assert adoption(read_long("u,t,y\nA,1,1")) is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("0,1,0,0,0,0", "goes back to 0 for 1 unit: 'A' in 2"),
        ("0,,1,0,0,0", "blank where it may have started, for 1 unit: 'A' in 1"),
        ("0,1,2,0,0,0", "has '2' in line 4"),
        ("0,0.5,1,0,0,0", "has '0.5' in line 3"),
    ],
)
def test_a_treatment_without_one_start_is_refused(read_long, flags, message):
    with pytest.raises(pi.InputError, match=message):
        adoption(with_treatment(read_long, flags))


def test_duplicates_must_agree_on_the_treatment(read_long):
    with pytest.warns(pi.DataWarning), pytest.raises(pi.InputError, match="disagree"):
        read_long("u,t,y,d\nA,1,1,0\nA,1,1,1\n", treatment="d", duplicates="sum")


def test_a_column_may_be_a_label_and_a_covariate(read_long):
    panel = with_treatment(read_long, "0,1,1,0,0,0", covariates=["t", "d"])
    assert panel.covariates["t"][:, 0].tolist() == [0, 1, 2]
    assert panel.covariates["d"][:, 0].tolist() == [0, 1, 1]


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_row_id_is_refused_before_the_panel_is_allocated(repeats):
    rows = np.arange(40_000)
    frame = pd.DataFrame({"u": rows % 5000, "t": rows // repeats, "y": 1.0})

    def build():
        with pytest.raises(pi.InputError, match=r"`time=` does not name a row id.*`max_cells=`"):
            pi.Panel.from_long(frame, unit="u", time="t", outcome="y")

    assert peak_bytes(build) < 10**7


def test_the_limit_moves_both_ways(read, read_long):
    with pytest.raises(pi.InputError, match="9 cells, above the limit of 8"):
        read(GAPPY, max_cells=8)
    sparse = "u,t,y\n" + "".join(f"{i % 2},{i},1\n" for i in range(60))
    with pytest.raises(pi.InputError, match="nearly empty"):
        read_long(sparse)
    assert read_long(sparse, max_cells=120).values.shape == (60, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "A", "time": "t"}, "also needs `outcome=`"),
        ({"outcome": "A"}, "also needs `unit=` and `time=`"),
        ({"treatment": "A"}, "a wide one has no"),
        ({"unit": "A", "time": "t", "outcome": "A"}, "three different columns"),
        ({"unit": ["t"]}, "one name"),
        ({"time": ["t", "t"]}, "distinct column names"),
        ({"time": []}, "must name a column"),
        ({"where": "A=1"}, "must be a dict"),
        ({"recode": {"x": "one"}}, "must give 'x' a number"),
        ({"recode": {"x": 1}, "na_values": "x"}, "in both"),
        ({"number_periods": True, "date_order": "dmy"}, "do not apply"),
        ({"missing": "fill"}, "missing must be one of"),
        ({"delimiter": "ab"}, "delimiter must be"),
        ({"encoding": "rot13"}, "no text encoding"),
        ({"header_row": 99}, "that row is empty"),
        ({"sheet": "x"}, "not an .xlsx"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(pi.InputError, match=message):
        read(GAPPY, **options)
