"""A large file is parsed in spans, side by side. Here the spans are made a few lines long."""

import io

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.panel import _rectangular

VALUES = np.arange(60.0).reshape(6, 10) / 4
UNITS = [f"store {k}" for k in range(10)]
LINES = [f"{UNITS[j]},{2001 + t},{VALUES[t, j]}" for j in range(10) for t in range(6)]


def read(lines):
    text = io.StringIO("\n".join(["unit,time,outcome", *lines]))
    return pi.read_panel(text, unit="unit", time="time", outcome="outcome")


@pytest.fixture(autouse=True, params=[1, 70])
def short_spans(request, monkeypatch):
    monkeypatch.setattr(_rectangular, "_SPAN_BYTES", request.param)


@pytest.mark.parametrize("threads", [1, 3])
def test_every_cell_lands_in_its_place(threads):
    lines = np.random.default_rng(0).permutation([*LINES, "", ""])
    with pi.options(threads=threads):
        frame = read(lines).to_frame()
    truth = pd.DataFrame(VALUES, range(2001, 2007), UNITS)
    np.testing.assert_array_equal(frame.loc[truth.index, truth.columns], truth)


@pytest.mark.parametrize("fault", ["store 7,2001,1,5", "store 7,2001,many"])
def test_a_fault_in_a_later_span_is_found(fault):
    with pytest.raises(pi.InputError, match=r"line 44|store 7"):
        read([*LINES[:42], fault, *LINES[43:]])
