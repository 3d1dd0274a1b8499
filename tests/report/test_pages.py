import base64
import csv
import io
import math
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer._format import number, number_format, pvalue
from panelinfer._result import format_set
from panelinfer.cli import main
from panelinfer.report._files import table_bytes
from panelinfer.report._report import summarise
from panelinfer.report._text import to_text

pytestmark = pytest.mark.once


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def drawn_texts(self):
        images = (base64.b64decode(link.split(",")[1]) for link in self.links)
        return {text for image in images for text in ElementTree.fromstring(image).itertext()}


def test_the_report_stands_alone_and_says_how_to_repeat_it(awkward, tmp_path):
    data, report = tmp_path / "data.csv", tmp_path / "page.html"
    awkward.to_frame().to_csv(data, index_label="day")
    study = ["--treated", "<b>x</b>", "--start", "2024-01-21", "--level", "0.99"]
    assert main(["fit", str(data), *study, "--report", str(report)]) == 0

    page = Page(report.read_text(encoding="utf-8"))
    assert not page.tags & {"b", "script", "link", "iframe"}
    assert len(page.links) == 3
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    names = {"$a$", "=1+1", "</title><script>1</script>"}
    assert names <= set(page.texts)
    assert names | {"<b>x</b>"} <= page.drawn_texts
    text = " ".join(page.texts)
    for part in ("the outcome for <b>x</b> averaged", "Warnings", "--level 0.99", "SHA-256"):
        assert part in text
    assert "permutations='moving_block'" in text


def test_a_report_from_python(prop99, tmp_path):
    path = tmp_path / "page.html"
    pi.write_report(path, prop99, pi.conformal_test(prop99), outcome="sales", warnings=["<i>mind"])
    texts = Page(path.read_text(encoding="utf-8")).texts
    finding = "From 1989 to 2000, sales for California averaged 19.51 below the counterfactual"
    assert f"{finding} (p = 0.097)." in texts
    assert "<i>mind" in texts
    assert any("Alabama" in text for text in texts)


def test_a_report_refuses_what_it_cannot_show(prop99, tmp_path):
    test = pi.conformal_test(prop99)
    for arguments, message in [
        ((tmp_path / "a.pdf", prop99), "must end in .html"),
        ((prop99, tmp_path / "a.html"), "must be a file name"),
        ((tmp_path / "a.html", test), "starts from a fit"),
        ((tmp_path / "a.html", prop99, [test]), "not a list"),
    ]:
        with pytest.raises(pi.InputError, match=message):
            pi.write_report(*arguments)
    assert not list(tmp_path.iterdir())


def test_labels_stay_text_in_a_notebook_and_a_terminal(awkward):
    fit = pi.fit(awkward, treated="<b>x</b>", start="2024-01-21")
    placebos = pi.placebo_in_space(fit)
    for result in (fit, placebos, pi.leave_one_out(fit)):
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert not page.tags & {"b", "script"}
        assert "=1+1" in page.texts
        assert "mathjax_ignore" in result._repr_html_()
        assert "\x1b" not in repr(result)
    assert r'"a\x1b[2J' in to_text(summarise(fit, [placebos]))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_cell_of_a_csv_is_a_formula(dtype):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1"]
    plain = ["-5", "01001", "a=b", "a\r=1", "Côte d'Ivoire, Rep."]
    index = pd.Index(formulas + plain, dtype=dtype, name="unit")
    table = pd.DataFrame({"=x": -1.5}, index)
    header, *rows = csv.reader(io.StringIO(table_bytes(table, ".csv").decode(), newline=""))
    assert header == ["unit", "'=x"]
    assert rows == [[name, "-1.5"] for name in [f"'{text}" for text in formulas] + plain]
    assert pd.read_parquet(io.BytesIO(table_bytes(table, ".parquet")))["unit"].tolist() == list(
        index
    )


def test_parquet_takes_periods_and_columns_of_one_name():
    table = pd.DataFrame({"time": [1.0]}, pd.PeriodIndex(["2004Q1"], freq="Q", name="time"))
    back = pd.read_parquet(io.BytesIO(table_bytes(table, ".parquet")))
    assert back.iloc[0].tolist() == ["2004Q1", 1.0]


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_a_number_keeps_four_digits_at_any_scale(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-4, abs=0)


def test_formats():
    assert list(map(number_format([-19.5136, math.inf]), [-0.001, 3, 2e9])) == [
        "0.00",
        "3.00",
        "2e+09",
    ]
    assert [pvalue(3 / 31), pvalue(2e-5)] == ["0.097", "2.0e-05"]
    assert format_set([(-math.inf, 1), (2, 3)], str) == "(-inf, 1] or [2, 3]"
    assert format_set([]) == "empty"


def test_a_long_table_is_cut_in_the_terminal():
    study = pi.simulate.weighted_donors(n_post=100)
    text = to_text(summarise(pi.fit(study.panel, treated=0, start=study.start), []))
    assert "... 60 more" in text
    assert len(text.splitlines()) < 75


def test_a_script_that_the_font_lacks_is_text_in_an_svg_and_a_warning_in_a_png(tmp_path, capsys):
    data = tmp_path / "data.csv"
    data.write_text("t,東京,b,c\n1,1,2,4\n2,3,1,5\n3,2,4,3\n4,5,3,6\n", encoding="utf-8")
    line = ["batch", str(data), "--treated", "東京", "--start", "4", "--method", "did", "--plot"]
    assert main([*line, str(tmp_path / "a.svg")]) == 0
    assert capsys.readouterr().err == ""
    assert "東京" in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()
    assert main([*line, str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().err.count("font lacks") == 1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_failed_check_stands_out(tmp_path):
    found = pi.analyze(pi.datasets.prop99(), treated="New Hampshire", start=1989, method="did")
    pi.write_report(path := tmp_path / "page.html", found)
    rows = re.findall(r'<tr class="alert">.*?</tr>', path.read_text(encoding="utf-8"))
    failed = [check.text for check in found.checks if not check.passed]
    assert 0 < len(failed) < len(found.checks)
    assert [Page(row).texts[1] for row in rows] == failed


def test_a_staggered_page_keeps_effects_apart_from_errors_of_the_fit():
    starts = {"Ohio": 1990, "Utah": 1995, "Iowa": 1995}
    study = pi.fit_staggered(pi.datasets.prop99(), start=starts, method="imputation")
    _, after, before = (each.table for each in summarise(study, []).sections if each.is_on_page)
    assert list(after.index) == list(range(11))
    assert list(before.index) == list(range(-25, 0))
