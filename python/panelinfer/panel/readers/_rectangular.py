"""The quick way through a text file whose rows all have the header's length."""

import csv
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._backend import kernel
from ..._errors import InputError
from ...kernels.internal import scan_text
from ._columns import find_columns
from ._numbers import MISSING, Cells
from ._settings import Settings
from ._table import Coded, Table

# A decimal mark that no number has, so that only integers are read without a closer look.
_NO_MARK = "\x01"
_SAMPLED_CELLS = 2000
_WHOLE_NUMBERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,14})\n)++")


@dataclass(frozen=True)
class Body:
    """The lines of a file below its header."""

    data: bytes
    offset: int
    first_line: int
    delimiter: str
    width: int

    def sample(self) -> list[list[str]]:
        """Full rows from evenly spaced places."""
        count = min(max(_SAMPLED_CELLS // self.width, 2), (len(self.data) - self.offset) // 8 + 1)
        places = np.linspace(self.offset, len(self.data) - 1, count).astype(np.intp).tolist()
        starts = dict.fromkeys(self.data.rfind(b"\n", 0, place) + 1 for place in places)
        return [row for row in map(self._row, starts) if len(row) == self.width]

    def _row(self, start: int) -> list[str]:
        line = self.data[start : self.data.find(b"\n", start)].decode().removesuffix("\r")
        if '"' not in line:
            return line.split(self.delimiter, self.width)
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return []


def read_rectangular(body: Body, names: pd.Index, settings: Settings) -> Table | None:
    """The table, or None if it needs reading row by row.

    Labels stay text, so that 01001 and NA survive. Numbers are parsed here if all are plain, and
    are otherwise left as text for the careful parser.
    """
    sample = body.sample() if body.delimiter != " " and body.offset < len(body.data) else []
    has_margin = names[0] == "" and not any(row[0].strip() for row in sample)
    if not sample or has_margin:
        return None
    columns = find_columns(names, settings)
    labels, numbers = columns.labels, list(dict.fromkeys(columns.numbers))
    if columns.other_time is not None:
        numbers = [*columns.time, *numbers]  # the first column may turn out to be a unit
    if not numbers:
        return None
    mark = _decimal_mark([row[j] for row in sample for j in numbers], body.delimiter, settings)

    scan, lines = kernel(scan_text), (body.data, body.offset, body.delimiter, body.width)
    texts, values = [[j] for j in labels], None
    missing = [*MISSING, *settings.na_values]
    # The scanner would lose the text of a mark such as "..", if that is to be recoded.
    if settings.recode.keys().isdisjoint(missing) and (
        found := scan(*lines, texts, numbers, mark, missing)
    ):
        codes, distinct, values = found
        frame = pd.DataFrame(values, columns=numbers, copy=False)
    elif found := scan(*lines, [*texts, numbers], [], mark, []):
        codes, distinct, _ = found
        cells = np.array(distinct.pop().split("\n"), dtype=object)[codes.pop()]
        frame = pd.DataFrame(cells, columns=numbers, dtype=object, copy=False)
    else:
        return None
    coded = {
        j: Coded(column.ravel(), _labels(text))
        for j, column, text in zip(labels, codes, distinct, strict=True)
    }
    first = (
        body.first_line
    )  # and not `body`, whose bytes can then be freed if all columns were read
    table = Table(
        frame, names, lambda row: f"line {first + row}", True, body.delimiter, coded, values
    )
    if len({*labels, *numbers}) < len(names):
        table.whole = functools.partial(_all_as_labels, body, table.row_name, names)
    return table


def _all_as_labels(body: Body, row_name: Callable[[int], str], names: pd.Index) -> Table:
    every = [[j] for j in range(body.width)]
    found = kernel(scan_text)(
        body.data, body.offset, body.delimiter, body.width, every, [], ".", []
    )
    if not found:
        raise InputError("the other columns cannot be read")
    coded = [Coded(c.ravel(), _labels(text)) for c, text in zip(found[0], found[1], strict=True)]
    rows = pd.DataFrame(index=pd.RangeIndex(len(coded[0].codes)))
    return Table(rows, names, row_name, True, coded=dict(enumerate(coded)))


def _decimal_mark(sample: list[str], delimiter: str, settings: Settings) -> str:
    cells = Cells(sample[:_SAMPLED_CELLS], 1, [*settings.na_values, *settings.recode])
    mark = settings.decimal or cells.evident_mark()
    if delimiter == ",":
        return _NO_MARK if mark == "," else "."
    return mark or _NO_MARK


def _labels(lines: str) -> pd.Index:
    """The labels on these lines. Whole numbers are spared a Python object each."""
    if _WHOLE_NUMBERS.fullmatch(lines):
        return pd.Index(np.fromstring(lines, np.int64, sep="\n"))
    return pd.Index(lines.split("\n")[:-1], dtype=object)
