"""A slice of the placebo study. `python -m benchmarks.placebos` runs all of it."""

import pandas as pd
import pytest

import panelinfer as pi
from benchmarks.placebos.figures import Entry, cell, over_cells
from benchmarks.placebos.panels import UNTREATED, Design
from benchmarks.placebos.tables import analyzed, band_in
from support import reference_path

pytestmark = pytest.mark.once


def figures(method, procedures, design):
    reference_path("data")
    entry = Entry(method, procedures, design)
    with pi.options(backend="native"):
        cells = [cell(name, lengths[1], entry) for name, lengths in UNTREATED.items()]
    return over_cells(pd.concat(cells))


def test_analyze_holds_its_level_and_beats_the_synthetic_control():
    procedures = {"interval": analyzed(0.9), "last": band_in(-1)}
    table = figures("anchored_blend", procedures, Design(n_starts=2))
    assert table.loc["interval", "placebos"] > 1000
    assert table.loc["interval", "coverage"] >= 0.89
    assert table.loc["last", "coverage"] >= 0.88
    assert table.loc["interval", "error"] < 0.95


def test_the_study_sees_a_procedure_fail():
    table = figures("sc", {"crossfit": "crossfit_att"}, Design(n_starts=2))
    assert table.loc["crossfit", "coverage"] < 0.87  # the lowest bar that any test here sets


def test_six_units():
    table = figures("anchored_blend", {"six": analyzed(0.9)}, Design(n_starts=6, n_units=6))
    assert table.loc["six", "coverage"] >= 0.87
