"""The Panel object."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer.panel import adoption

VALUES = np.arange(6.0).reshape(3, 2)


def full_panel():
    return pi.Panel(
        VALUES,
        ["<b>x</b>", "B"],
        ["1993Q3", "1993Q4", "1994Q1"],
        covariates={"x": -VALUES},
        treatment=[[0, 0], [0, 1], [0, 1]],
    )


def assert_same(panel, other):
    assert_array_equal(panel.values, other.values)
    assert_array_equal(panel.covariates["x"], other.covariates["x"])
    assert panel.units.equals(other.units)
    assert panel.times.equals(other.times)
    assert adoption(panel).tolist() == adoption(other).tolist() == [3, 1]


@pytest.mark.parametrize("order", "CF")
def test_float64_is_not_copied(tmp_path, order):
    np.save(tmp_path / "values.npy", values := np.array(VALUES, order=order))
    for array in (values, np.load(tmp_path / "values.npy", mmap_mode="r")):
        panel = pi.Panel(array, times=["Jan 2013", "Feb 2013", "Mar 2013"], covariates={"x": array})
        assert np.shares_memory(panel.values, array)
        assert np.shares_memory(panel.covariates["x"], array)
        assert not panel.values.flags.writeable
    assert values.flags.writeable


def test_labels():
    assert (pi.Panel(VALUES).times.tolist(), pi.Panel(VALUES).units.tolist()) == ([0, 1, 2], [0, 1])
    assert full_panel().times.equals(pd.period_range("1993Q3", periods=3, freq="Q"))
    names = ["before", "during", "after"]
    assert pi.Panel(VALUES, times=names).times.tolist() == names
    assert pi.Panel(pd.DataFrame(VALUES, columns=["A", "B"])).units.tolist() == ["A", "B"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": [1.0, 2.0]}, "2-dimensional"),
        ({"values": [["a"]]}, "real numbers"),
        ({"units": ["A", "B", "C"]}, "3 labels, but values has 2 columns"),
        ({"units": ["A", "A"]}, "repeats 'A'"),
        ({"units": ["A", None]}, "no label at position 1"),
        ({"units": "AB"}, "must be a list"),
        ({"units": [["A"], ["B"]]}, "must hold labels"),
        ({"times": [1, 10, 2]}, "'2' follows '10'"),
        ({"times": ["1", "10", "2"]}, "'2' follows '10'"),
        ({"covariates": {"x": VALUES.T}}, "shape of values"),
        ({"covariates": [VALUES]}, "must be a dict"),
        ({"treatment": VALUES}, "must be 0 or 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pi.InputError, match=message):
        pi.Panel(**{"values": VALUES, **arguments})


def test_pickling():
    copy = pickle.loads(pickle.dumps(full_panel()))
    assert_same(copy, full_panel())
    assert not copy.values.flags.writeable


def test_frames_read_back():
    panel = full_panel()
    assert_array_equal(pi.Panel.from_wide(panel.to_frame()).values, VALUES)
    names = {name: name for name in ("unit", "time", "outcome", "treatment")}
    assert_same(pi.Panel.from_long(panel.to_frame(long=True), covariates=["x"], **names), panel)


def test_display():
    summary = "3 periods × 2 units, 1993Q3 to 1994Q1; covariates 'x'; 1 treated unit"
    assert repr(full_panel()) == f"Panel({summary})"
    page = full_panel()._repr_html_()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>" not in page
    assert len(pi.Panel(np.zeros((500, 500)))._repr_html_()) < 5000
