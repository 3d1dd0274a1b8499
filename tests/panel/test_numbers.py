"""Numbers written as text."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import panelinfer as pi

NAN = np.nan


@pytest.fixture
def column(read):
    def column(cells, delimiter="\t", **options):
        lines = [f'{t}{delimiter}"{cell}"' for t, cell in enumerate(cells)]
        return read("\n".join([f"t{delimiter}A", *lines]), **options).values[:, 0]

    return column


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234", "5.5"], [1234, 5.5]),
        (["1,234", "5,5"], [1.234, 5.5]),
        (["1.234", "0,125"], [1234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["10.125", "1234.125"], [10.125, 1234.125]),
        (["1'234.5", "1 234.5", "12,34,567"], [1234.5, 1234.5, 1234567]),
        (["1,5E+03", ",5"], [1500, 0.5]),
        (["(12)", "−3", "+4", "5-"], [-12, -3, 4, -5]),
        (["$1,234.50", "-$2", "$-3", "($4)", "0"], [1234.5, -2, -3, -4, 0]),
        (["12,5 €", "3 €"], [12.5, 3]),
        (["12.5%", "-3%", "NA"], [0.125, -0.03, NAN]),
        (["1", "", ".", "..", ":", "#N/A", " na ", "NULL"], [1, *[NAN] * 7]),
        (["Inf", "-inf", "1,5"], [np.inf, -np.inf, 1.5]),
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_spellings(column, cells, numbers, delimiter):
    assert_array_equal(column(cells, delimiter), numbers)


@pytest.mark.parametrize(
    ("cells", "delimiter", "first"),
    [
        (["1.234", "987"], ",", 1.234),
        (["1,234", "987"], ",", 1234),
        (["1.234", "2.345"], "\t", 1.234),
        (["1,234", "2,345"], ";", 1.234),
    ],
)
def test_the_delimiter_settles_the_customary_cases(column, cells, delimiter, first):
    assert column(cells, delimiter)[0] == first


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1.234", "2.345"], ";"),
        (["1.234", "987"], "\t"),
        (["1,234", "987"], ";"),
        (["1,234", "2,345"], ","),
        (["1,234", "2,345"], "\t"),
        (["1,234", "2.345"], ","),
    ],
)
def test_other_cases_are_asked(column, cells, delimiter):
    with pytest.raises(pi.InputError, match=r'line 2.*`decimal="."` or `decimal=","`'):
        column(cells, delimiter)
    for mark in ".,":
        assert column(cells, delimiter, decimal=mark)[0] == (1.234 if mark in cells[0] else 1234)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5", "2,5"], "different decimal marks"),
        (["12%", "0.5"], "same unit of measure"),
        (["$1", "€2"], "same unit of measure"),
        *[
            ([cell], "is not a number")
            for cell in ("-", "1,23,4", "1 2", "<5", "1_000", "(-1)", "1-2")
        ],
    ],
)
def test_what_is_not_one_number_is_refused(column, cells, message):
    with pytest.raises(pi.InputError, match=message):
        column(cells)


def test_a_stated_mark_is_held_to(column):
    with pytest.raises(pi.InputError, match=r"'1\.5' .* is not a number under"):
        column(["2,5", "1.5"], decimal=",")


def test_further_marks_for_missing(column):
    assert_array_equal(column(["-", "-999.0", "2"], na_values=["-", -999]), [NAN, NAN, 2])
    assert_array_equal(column(["-999", "2"], na_values=-999), [NAN, 2])


def test_real_numbers_beside_text_keep_their_value():
    frame = pd.DataFrame({"A": [1.125, "2,5", None]}, dtype=object)
    assert_array_equal(pi.Panel.from_wide(frame).values[:, 0], [1.125, 2.5, NAN])
