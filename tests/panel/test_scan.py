"""The text scanner, against Python's own csv module and float."""

import csv
import decimal
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer._backend import kernel
from panelinfer.kernels.reference.text.scan import scan_text


def scan(text, width, texts=(), numbers=(), delimiter=",", mark=".", missing=("", "NA")):
    return kernel(scan_text)(
        text.encode(), 0, delimiter, width, list(texts), list(numbers), mark, list(missing)
    )


def as_numbers(cells, mark="."):
    found = scan("".join(f"{cell}\n" for cell in cells), 1, numbers=[0], delimiter=";", mark=mark)
    return None if found is None else found[2][:, 0]


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.text('ab é,;"', max_size=4), min_size=3, max_size=3), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_fields_are_those_of_the_csv_module(rows, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    text.seek(0)
    truth = np.array(list(csv.reader(text, delimiter=delimiter, skipinitialspace=True)), object)
    sets = [[2], [0, 1]]
    codes, distinct, _ = scan(text.getvalue(), 3, sets, delimiter=delimiter)
    for columns, found, lines in zip(sets, codes, distinct, strict=True):
        labels = np.array(lines.split("\n")[:-1], object)
        assert labels.tolist() == list(dict.fromkeys(truth[:, columns].ravel()))
        assert_array_equal(labels[found], truth[:, columns])


@settings(max_examples=300)
@given(st.lists(st.text('a1 ,".-e\r', max_size=9), max_size=4))
def test_any_text_gives_what_the_twin_gives(lines):
    text = "".join(f"{line}\n" for line in lines)
    for numbers in ([], [1]):
        with pi.options(backend="numpy"):
            truth = scan(text, 2, [[0, 1]], numbers)
        np.testing.assert_equal(scan(text, 2, [[0, 1]], numbers), truth)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("spelling", ["{!r}", "{:.4f}", "{:.15e}", "{:+.25E}", "{:.0f}."])
def test_a_number_becomes_the_nearest_float(spelling, mark):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(4000) * 10.0 ** rng.integers(-30, 30, 4000)
    cells = [spelling.format(value) for value in values.tolist()]
    cells += ["9007199254740993", "18446744073709551617", "1e23", "5e-324", "1e-400", "-1e400"]
    cells += ["1e99999999999999999999", "0e999", ".5", " 007 ", "2.2250738585072011e-308", "-0"]
    found = as_numbers([cell.replace(".", mark) for cell in cells], mark)
    assert found.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("n_digits", [17, 19, 20, 45])
def test_a_number_near_the_middle_of_two_floats_rounds_the_right_way(n_digits):
    rng = np.random.default_rng(n_digits)
    values = np.ldexp(1 + rng.random(2000), rng.integers(-1074, 1023, 2000)).tolist()
    with decimal.localcontext(prec=60):
        gaps = [decimal.Decimal(math.ulp(value)) for value in values]
        shares = map(
            decimal.Decimal, 0.5 + rng.choice([0, 0.002, 0.03], 2000) * rng.normal(size=2000)
        )
        cells = [
            f"{decimal.Decimal(value) + share * gap:.{n_digits - 1}e}"
            for value, share, gap in zip(values, shares, gaps, strict=True)
        ]
    cells += ["0." + "0" * 40 + "1" * 21, "0" * 30 + ".0", "9" * 19, "1." + "9" * 30 + "e280"]
    assert as_numbers(cells).tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    "cell",
    ["-", ".", "e5", "1e", "1e+", "1.2.3", "1,5", "1 000", "--1", "0x10", "1_0", "٣", "9" * 65],
)
def test_anything_else_is_not_a_plain_number(cell):
    assert as_numbers(["1", cell]) is None


@pytest.mark.parametrize("line", ["a,b", "a,b,c,d", 'a,b,"c', 'a,"b"b,c', 'a,b,"c""'])
def test_a_line_of_another_shape_is_refused(line):
    assert scan(f"a,b,c\n{line}\na,b,c\n", 3, [[0]]) is None


def test_a_wide_header_above_empty_lines_allocates_no_table():
    assert scan("\n" * 100_000, 1_000_000, numbers=range(1_000_000)) is None


@pytest.fixture(scope="module")
def large():
    """A table long enough to be split among threads, and its lines in a random order."""
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.standard_normal((10, 3000))).add_prefix("store ")
    lines = truth.T.stack().to_csv(header=False).splitlines()
    return truth, rng.permutation([*lines, "", ""]).tolist()


@pytest.mark.parametrize("threads", [1, 3])
def test_every_cell_lands_in_its_place_on_any_threads(read_long, large, threads):
    truth, lines = large
    with pi.options(threads=threads):
        panel = read_long("\n".join(["u,t,y", *lines]))
    assert panel.units.tolist() == list(dict.fromkeys(x.split(",")[0] for x in lines if x))
    assert_array_equal(panel.to_frame()[truth.columns], truth)


@pytest.mark.parametrize("fault", ["new,1,1,5", "new,1,many"])
def test_a_fault_in_the_last_thread_is_found(read_long, large, fault):
    with pi.options(threads=3), pytest.raises(pi.InputError, match="line 30004"):
        read_long("\n".join(["u,t,y", *large[1], fault]))
