"""The periods of a study, and what is judged within them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.panel import adoption, locate_span, require_complete, treatment_status

pytestmark = pytest.mark.once

NAN = np.nan
YEARS = pd.Index(range(2000, 2008))


@pytest.mark.parametrize(
    ("span", "rows"),
    [
        ({}, range(8)),
        ({"begin": "2002", "end": 2004}, [2, 3, 4]),
        ({"skip": 2001, "end": 2003}, [0, 2, 3]),
        ({"skip": ["2001..2003", slice(2006, None)]}, [0, 4, 5]),
        ({"skip": "..2005"}, [6, 7]),
        ({"skip": [2000], "begin": 2006}, [6, 7]),
    ],
)
def test_spans(span, rows):
    assert locate_span(YEARS, **span).tolist() == list(rows)


def test_a_coarser_label_skips_all_within_it():
    days = pd.date_range("2020-01-30", "2020-03-02")
    assert days[locate_span(days, skip="Feb 2020")].day.tolist() == [30, 31, 1, 2]


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"skip": 1999}, "skip 1999 matches no period"),
        ({"skip": 2001.5}, "matches no period"),
        ({"skip": "2004..2002"}, "matches no period"),
        ({"skip": "soon"}, "not a period like"),
        ({"skip": slice(2001, 2005, 2)}, "without a step"),
        ({"skip": "2000..2007"}, "leaves no period"),
        ({"begin": 2004, "end": 2003}, "begin 2004 is after end 2003"),
    ],
)
def test_bad_spans(span, message):
    with pytest.raises(pi.InputError, match=message):
        locate_span(YEARS, **span)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sets(st.integers(0, 7), min_size=1, max_size=7), st.booleans())
def test_the_advice_on_a_treated_gap_leaves_out_the_gaps_alone(gaps, hourly):
    values = np.ones((8, 2))
    values[list(gaps), 0] = NAN
    times = pd.date_range("2020-01-01 21:00", periods=8, freq="h") if hourly else YEARS
    panel, first = pi.Panel(values, ["A", "B"], times), np.array([0])
    with pytest.raises(pi.InputError, match="1 treated unit: 'A'") as caught:
        require_complete(panel, treated=first)
    (advice,) = caught.value.args[0].advice
    rows = locate_span(times, **{advice.name: advice.value})
    assert set(rows) == set(range(8)) - gaps
    require_complete(panel, rows=rows, treated=first)


def test_interpolated_cells_count_only_within_the_rows(read):
    with pytest.warns(pi.DataWarning):
        panel = read("t,A\n1,1\n2,\n3,3\n4,\n5,5\n", missing="interpolate")
    require_complete(panel, rows=np.array([0, 2, 4]), treated=np.array([0]))
    with pytest.raises(pi.InputError, match="'A' has no outcome in 4"):
        require_complete(panel, rows=np.array([2, 3, 4]), treated=np.array([0]))


def test_a_treatment_is_judged_within_the_rows():
    flags = [[0, 0, 0], [1, 0, NAN], [1, 0, 1], [0, 0, 1]]
    panel = pickle.loads(pickle.dumps(pi.Panel(np.ones((4, 3)), treatment=flags)))
    assert treatment_status(panel).tolist() == [[0, 0, 0], [1, 0, -1], [1, 0, 1], [0, 0, 1]]
    assert adoption(panel, np.array([0, 2])).tolist() == [1, 4, 2]
    for rows, message in (([3], 'must stay on.*`end="2"`'), ([1], "blank where")):
        with pytest.raises(pi.InputError, match=message):
            adoption(panel, np.array(rows))
    names = {name: name for name in ("unit", "time", "outcome", "treatment")}
    again = pi.Panel.from_long(panel.to_frame(long=True), **names)
    assert np.array_equal(treatment_status(again), treatment_status(panel))


def test_a_panel_pickled_with_adoption_alone_has_a_status():
    state = {"_values": np.ones((2, 2)), "_units": None, "_times": None, "_covariates": {}}
    panel = object.__new__(pi.Panel)
    panel.__setstate__(state | {"_adoption": np.array([1, 2]), "_first_filled": np.array([2, 1])})
    assert treatment_status(panel).tolist() == [[0, 0], [1, 0]]
    with pytest.raises(pi.InputError, match="'1' has no outcome in 1"):
        require_complete(panel, treated=np.array([1]))
