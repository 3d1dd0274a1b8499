"""Delimited text gives one panel however it was saved, or an error that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import panelinfer as pi
from panelinfer.panel.readers import _source
from support import real_panel, reference_path

UNITS = ["São Paulo", "Korea, Rep.", "NA"]
TIMES = [2, 9, 10]
VALUES = [[1234.5, -0.25, 3.0], [2.5, 1e6, 4.75], [-1000.0, 7.0, 0.125]]
LONG = [["u", "t", "y"]] + [
    [unit, time, VALUES[i][j]] for j, unit in enumerate(UNITS) for i, time in enumerate(TIMES)
]
WIDE = [["t", *UNITS]] + [[time, *row] for time, row in zip(TIMES, VALUES, strict=True)]


def written(rows, number=repr, **dialect):
    text = io.StringIO()
    cells = ([number(cell) if isinstance(cell, float) else cell for cell in row] for row in rows)
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(cells)
    return text.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return packed.getvalue()


SAVED_AS = {
    "clean": written,
    "UTF-8 with a mark": lambda rows: written(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: written(rows, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda rows: written(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: written(rows).encode("cp1252"),
    "decomposed accents": lambda rows: written(rows).replace("ã", "a\u0303"),
    "CRLF": lambda rows: written(rows, lineterminator="\r\n"),
    "CR": lambda rows: written(rows, lineterminator="\r"),
    "no last line end": lambda rows: written(rows).rstrip(),
    "semicolons": lambda rows: written(rows, delimiter=";"),
    "pipes": lambda rows: written(rows, delimiter="|"),
    "declared delimiter": lambda rows: "sep=^\n" + written(rows, delimiter="^"),
    "all quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: written(
        rows, lambda x: repr(x).replace(".", ","), delimiter=";"
    ),
    "quoted decimal commas": lambda rows: written(rows, german),
    "thousands points": lambda rows: written(rows, german, delimiter=";"),
    "thousands commas": lambda rows: written(rows, "{:,}".format),
    "thousands spaces": lambda rows: written(rows, lambda x: german(x).replace(".", "\u202f")),
    "titles": lambda rows: "Sales\nby state, in euros\n\n" + written(rows),
    "padded titles": lambda rows: written([["Sales", *[""] * (len(rows[0]) - 1)], *rows]),
    "a title as wide": lambda rows: written([["x"] * len(rows[0]), [], *rows]),
    "empty rows": lambda rows: written([*rows[:2], [], [""] * len(rows[0]), *rows[2:], []]),
    "empty columns": lambda rows: written([[*row, "", ""] for row in rows]),
    "empty columns in the body": lambda rows: written([rows[0], *([*r, ""] for r in rows[1:])]),
    "a left margin": lambda rows: written([["", *row] for row in rows]),
    "stray spaces": lambda rows: written([[f" {cell} " for cell in row] for row in rows]),
    "rows reversed in time": lambda rows: written(
        [rows[0], *sorted(rows[1:], key=lambda row: -row[rows[0].index("t")])]
    ),
    "gzip": lambda rows: gzip.compress(written(rows).encode()),
    "bzip2": lambda rows: bz2.compress(written(rows).encode()),
    "xz": lambda rows: lzma.compress(written(rows).encode(), preset=0),
    "zip": lambda rows: zipped(table=written(rows)),
}


def assert_is_sample(panel):
    assert panel.units.tolist() == UNITS
    assert panel.times.tolist() == TIMES
    assert_array_equal(panel.values, VALUES)


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_saved_form_gives_the_same_panel(read, read_long, form):
    assert_is_sample(read_long(SAVED_AS[form](LONG)))
    assert_is_sample(read(SAVED_AS[form](WIDE), time="t"))
    assert_is_sample(read(SAVED_AS[form](WIDE)))


def test_column_names_match_in_any_case_and_spacing(read):
    text = written([[" State\xa0", "YEAR", "Net  Sales"], *LONG[1:]])
    assert_is_sample(read(text, unit="state", time="year", outcome="net sales"))


def test_a_row_a_unit(read):
    rows = [["code", "name", *TIMES]]
    rows += [
        ["x", unit, *column]
        for unit, column in zip(UNITS, np.transpose(VALUES).tolist(), strict=True)
    ]
    assert_is_sample(read(written(rows), unit="name"))
    with pytest.warns(pi.DataWarning, match="1 column not named by a period: 'Total'"):
        assert_is_sample(
            read(written([[*rows[0], "Total"], *([*r, 1] for r in rows[1:])]), unit="name")
        )


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    (path := tmp_path / "sales.csv").write_bytes(written(WIDE).encode())
    assert_is_sample(pi.read_panel(path))
    assert_is_sample(pi.read_panel(io.StringIO(written(WIDE))))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(path.read_bytes()))))
    assert_is_sample(pi.read_panel("-"))
    with pytest.raises(pi.InputError, match=r"no file .*did you mean 'sales\.csv'"):
        pi.read_panel(tmp_path / "sale.csv")
    with pytest.raises(pi.InputError, match="cannot read"):
        pi.read_panel(tmp_path)


def test_options_settle_what_cannot_be_found(read):
    assert_is_sample(read(written(WIDE, delimiter=" "), delimiter="space"))
    assert_is_sample(read("a,b,c,d\n" + written(WIDE), header_row=2))
    assert read("t,Łódź\n1,2".encode("cp1250"), encoding="cp1250").units.tolist() == ["Łódź"]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Plzeň Město", None),
        ("Москва", "cp1251"),
        ("北京", "gbk"),
        ("Уфа", "cp1251"),
    ],
)
def test_other_code_pages_are_asked_for(read, name, encoding):
    data = f"t,{name}\n1,2\n".encode(encoding) if encoding else f"t,{name}\n1,2".encode() + b"\xe9"
    with pytest.raises(pi.InputError, match="`encoding="):
        read(data)


def test_western_names_are_not_asked_about(read):
    names = [
        "Côte d’Ivoire",
        "Île-de-France",
        "Piauí",
        "Größe",
        "Åland",
        "Sør-Trøndelag",
        "Eleição",
    ]
    names += ["SÃO PAULO", "Äänekoski", "Höör", "Sales (£)", "A – B", "km²", "Þórshöfn"]
    text = written([["t", *names], [1] * (len(names) + 1)])
    assert read(text.encode("cp1252")).units.tolist() == names


@pytest.mark.parametrize(
    ("ids", "units"),
    [
        (["6", "12"], [6, 12]),
        (["6.0", "12.0"], [6, 12]),
        (["01001", "12005"], ["01001", "12005"]),
        (["1", "01"], ["1", "01"]),
        (["1e3", "2e3"], ["1e3", "2e3"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["123456789012", "123456789013"], [123456789012, 123456789013]),
        (["12345678901234567890", "12345678901234567891"],) * 2,
        (["null", "None"], ["null", "None"]),
        (["true", "false"], ["true", "false"]),
        (['5" disk', "a\nb"], ['5" disk', "a\nb"]),
    ],
)
def test_unit_ids_lose_nothing(read, read_long, ids, units):
    assert read_long(written([LONG[0], *([i, 1, 0.5] for i in ids)])).units.tolist() == units
    assert read(written([["t", *ids], [1, 0.5, 0.5]])).units.tolist() == units


def test_a_rare_long_name_is_not_cut(read_long):
    names = [f"shop {i}" for i in range(9000)]
    names[4321:4323] = ["ééééééééé, the first", "ééééééééé, the second"]
    panel = read_long(written([LONG[0], *([name, 1, i] for i, name in enumerate(names))]))
    assert panel.units.tolist() == names
    assert panel.values[0].tolist() == list(range(9000))


@pytest.mark.parametrize("order", ["unit", "period", "none"])
def test_a_file_in_any_order_agrees_with_a_pivot(read_long, order):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.integers(0, 999, (12, 400)) / 8).add_prefix("store number ")
    long = wide.rename_axis(index="t", columns="u").T.stack().rename("y")
    if order != "unit":
        long = (
            long.sort_index(level="t") if order == "period" else long.sample(frac=1, random_state=0)
        )
    panel = read_long(long.to_csv())
    assert_array_equal(panel.to_frame()[wide.columns], wide)


@pytest.mark.parametrize("extra", [[], ["note"]])
@pytest.mark.parametrize("also_short", [False, True])
def test_a_long_row_far_down_is_not_cut(read_long, extra, also_short):
    rows = [LONG[0] + extra, *(["A", t, 1, *extra] for t in range(100))]
    rows[60].insert(3, 5)
    if also_short:
        rows[70].pop()
    with pytest.raises(pi.InputError, match=f"line 61 has {4 + len(extra)} fields"):
        read_long(written(rows))


@pytest.mark.parametrize("mark", ["-999,0", "-", "k.A."])
def test_a_listed_mark_is_missing_even_if_it_is_a_number(read_long, mark):
    panel = read_long(f"u;t;y\nA;1;0,5\nA;2;{mark}\n", na_values=[mark])
    assert_array_equal(panel.values, [[0.5], [np.nan]])


@pytest.mark.parametrize("ends", [("\r\n", "\r"), ("\n", "\r\n"), ("\r\n", "\r\r\n")])
def test_line_ends_may_change_far_down(read_long, ends):
    text = "".join(f'{t},{t / 4},"A"{ends[t > 900]}' for t in range(1000))
    panel = read_long(f"t,y,u{ends[0]}{text}")
    assert panel.units.tolist() == ["A"]
    assert_array_equal(panel.values[:, 0], np.arange(1000) / 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_accents_far_down_decide_the_encoding(read_long, encoding):
    names = [f"shop {i}" if i < 5000 else f"Köln–Süd {i}" for i in range(30_000)]
    text = written([LONG[0], *([name, 1, 0] for name in names)])
    assert read_long(text.encode(encoding)).units.tolist() == names


def test_a_rare_long_id_is_not_cut(read_long):
    ids = [*range(5000), 123456781, 123456782, *range(5000, 9000)]
    panel = read_long(written([LONG[0], *([i, 1, i] for i in ids)]))
    assert panel.units.tolist() == ids == panel.values[0].tolist()


@pytest.mark.parametrize("delimiter", ";\t")
def test_one_odd_number_among_many_is_read_with_care(read_long, delimiter):
    def last(early, late):
        rows = [LONG[0], *(["A", t, late if t == 4321 else early] for t in range(6000))]
        return read_long(written(rows, delimiter=delimiter)).values[4321, 0]

    assert last("7", "1,5") == 1.5
    assert last("0,5", "1.234") == 1234
    assert last("0.5", "1,234") == 1234
    with pytest.raises(pi.InputError, match="`decimal="):
        last("7", "1.234")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("u,t,y\n", "no rows of data"),
        ("u t y\nA 1 2\n", "`delimiter=`"),
        ("u,t,ys\nA,1,2\n", "no column 'y'.*did you mean 'ys'"),
        ("u,t,y,y\nA,1,2,3\n", "2 columns are named 'y'"),
        ("u,t,y\nA,1,2\nA,2,2,5\n", "line 3 has 4 fields but the header has 3"),
        ("u,t,y,z\nA,1,2,3\nKorea, Rep.,1,2,3\n", "line 3 has 5 fields"),
        ('u,t,y,z\nA,1,2,"x\nA,2,3,y\n', "line 2 has a double quote that is not closed"),
        ("title\nu,t,y\nA,1,2\n\nA,2,x\n", r"'x' \(line 5, column 'y'\) is not a number"),
        ("u,t,y\nA,1,2\n,2,3\n", "line 3 .* no unit"),
        ("u,t,y\nA,1,2\nB,,2\n", r"line 3 \('B'\) has a value but no period"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook cannot be read"),
        (gzip.compress(b"u,t,y\nA,1,2\n", mtime=0)[:-9], "damaged or incomplete"),
        (zipped(a="", b=""), "in 'a': the file is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_faults_in_a_long_file_are_named(read_long, text, message):
    with pytest.raises(pi.InputError, match=message):
        read_long(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1990,1.5,2.5\n1991,3.5,4.5\n", "needs a header"),
        ("t,A,B\n1,1,2\nLater,1,2\n", "'Later' is not a period"),
        ("t,A,A\n1,1,2\n", r"'A' in 1 \(column 2 and column 3\)"),
        ("t,A,,B\n1,1,2,3\n", "column 3 has values but no name"),
        (",year,A\n0,1990,1\n1,1991,2\n", '`time="year"`'),
        ("A,B,Jahr\n13,1,1990\n55,2,1991\n58,3,1992\n71,4,1993\n", "too irregular"),
        ("id,1990,1991,1992\n1,1,2,3\n2,1,2,3\n", "look more like periods"),
        ("state,1990,1991\nOhio,1,2\nUtah,1,2\n", "name their column in `unit=`"),
        ("t,u,y\n1,A,2\n1,B,3\n", "if the table is long"),
        ("t,u,y\n1,6,2\n1,7,3\n", "if the table is long"),
    ],
)
def test_faults_in_a_wide_file_are_named(read, text, message):
    with pytest.raises(pi.InputError, match=message):
        read(text)


def test_row_numbers_and_a_blank_corner(read):
    assert read(",year,A\n0,1990,1\n1,1991,2\n", time="year").units.tolist() == ["A"]
    assert read(",6,7\n1990,1,2\n1991,3,4\n").units.tolist() == [6, 7]


def test_rows_without_data_are_reported(read, read_long):
    with pytest.warns(pi.DataWarning, match=r"line 11 \('Source: ledger'\)"):
        assert_is_sample(read_long(written(LONG) + "Source: ledger\n"))
    with pytest.warns(pi.DataWarning, match=r"line 5 \('Source: ledger'\)"):
        assert_is_sample(read(written(WIDE) + "Source: ledger\n"))
    with pytest.warns(pi.DataWarning, match="1 comment: line 11"):
        assert_is_sample(read_long(written(LONG) + "# checked, twice\n"))
    with pytest.warns(pi.DataWarning, match="1 row with too few: line 3"):
        assert_array_equal(read("t,A,B\n1,1,2\n2,3\n").values, [[1, 2], [3, np.nan]])


def test_a_file_that_swells_is_not_unpacked(read, monkeypatch):
    monkeypatch.setattr(_source, "_ALWAYS_UNPACKED", 1000)
    data = gzip.compress(b"t,A\n1," + b" " * 100_000 + b"2")
    with pytest.raises(pi.InputError, match="`max_cells=`"):
        read(data)
    assert read(data, max_cells=10_000).values == 2


def test_real_data_is_read_to_the_last_bit():
    panel = real_panel("china_watches")
    with reference_path("data/china_watches.csv").open() as file:
        outcomes = [float(row["outcome"]) for row in csv.DictReader(file)]
    assert panel.values.T.ravel().tolist() == outcomes
    assert panel.times[35] == 201301


@given(st.lists(st.floats(allow_nan=False), min_size=4, max_size=4), st.sampled_from(",;\t|"))
def test_regular_and_ragged_files_agree_with_python(read, numbers, delimiter):
    rows = [["t", "A", "B"], [1, *numbers[:2]], [2, *numbers[2:]], [3, 0.5, 0.5]]
    for padding in ([], [""]):
        panel = read(written([*rows[:-1], rows[-1] + padding], delimiter=delimiter))
        assert panel.values[:2].ravel().tolist() == numbers


@settings(max_examples=80)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_in_one_line(read, data):
    is_long = data.draw(st.booleans())
    content = bytearray(written(LONG if is_long else WIDE).encode())
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 9))] = data.draw(
            st.sampled_from(
                [b"", b",", b'"', b"\n", b";", b"\xff", b" ", b"-", b".", b"e999", b"#"]
            )
        )
    options = {"unit": "u", "time": "t", "outcome": "y"} if is_long else {}
    messages = []
    with warnings.catch_warnings(action="ignore", category=pi.DataWarning):
        try:
            assert read(bytes(content), **options).times.is_unique
        except pi.InputError as error:
            messages = str(error).splitlines()
    assert len(messages) <= 1


BY_UNIT = "state,2001,2002\na,1,2\nb,3,4\n"


@pytest.mark.parametrize(
    "footer",
    [
        "Source: ledger\n",
        "* provisional,,\nAll figures in tonnes,,\n",
        "\nAll figures in tonnes\n",
        ",,\nData from the ledger,,\nLast updated: May,,\n",
    ],
)
def test_a_footer_below_a_row_for_each_unit_is_no_unit(read, footer):
    with pytest.warns(pi.DataWarning, match="without data"):
        assert read(BY_UNIT + footer, unit="state").units.tolist() == ["a", "b"]


def test_a_last_unit_without_data_is_no_footer(read):
    assert read(BY_UNIT + "c,,\n", unit="state").units.tolist() == ["a", "b", "c"]
    assert len(read("place,2001,2002\nUS: Ohio,1,2\nUS: Utah,,\n", unit="place").units) == 2
    with pytest.warns(pi.DataWarning, match="1 row without data"):
        assert len(read(BY_UNIT + "c,,\nNote: none\n", unit="state").units) == 3
