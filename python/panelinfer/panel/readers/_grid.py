"""Rows of cells, from a text file or a sheet: finding the header, and making a table."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import advise, option, quoted
from .._units import folded, tidy
from ..periods._order import looks_like_period
from ._settings import Settings
from ._table import Table

Row = Sequence[Any]

# The header is sought in this many rows at the top.
TOP_ROWS = 200


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def extent(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    size = len(row)
    while size and is_blank(row[size - 1]):
        size -= 1
    return size


def best_match(rows: Sequence[Row], settings: Settings) -> tuple[int, int]:
    """The first row that names the most of the columns asked for, and how many it names."""
    wanted = set(map(folded, settings.names))
    best = score = 0
    for position, row in enumerate(rows):
        if score == len(wanted):
            break
        if extent(row) > 1 and (count := len(wanted.intersection(map(folded, row)))) > score:
            best, score = position, count
    return best, score


def find_header(rows: Sequence[Row], numbers: Sequence[int], settings: Settings) -> int:
    """The position of the header among the top rows, which have these line numbers."""
    if settings.header_row is not None:
        for position, number in enumerate(numbers):
            if number == settings.header_row and extent(rows[position]):
                return position
        raise InputError(option("header_row") + f" is {settings.header_row}, but that row is empty")
    if not any(map(extent, rows)):
        raise InputError("the file is empty")
    if settings.names:
        best, score = best_match(rows, settings)
        if score:
            return best
    extents = [extent(row) for row in rows]
    # Titles are narrower than the table, whose rows may in turn end in missing cells.
    counts = Counter(size for size in extents if size > 1) or Counter(filter(None, extents))
    width = max(counts, key=lambda size: (counts[size], size))
    header = next(i for i, size in enumerate(extents) if size >= width)
    # A title that happens to be as wide is told from the header by an empty row between them.
    for position in range(header + 1, len(rows)):
        if _is_data(rows[position]) or any(map(_is_decimal, rows[position][:20])):
            break
        if extents[position] >= width and not extents[position - 1]:
            header = position
    if not settings.has_key and _is_data(rows[header]) and _is_alike(rows[header:]):
        first = next(cell for cell in rows[header] if not is_blank(cell))
        raise InputError(
            f"row {numbers[header]} starts with {quoted(first)}"
            + advise(
                " and looks like data; the table needs a header that names every column, or "
                "`header_row=` to say that this is it"
            )
        )
    return header


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if not is_blank(cell)]
    return len(filled) > 1 and looks_like_period(filled[0])


def _is_decimal(cell: object) -> bool:
    return re.fullmatch(r"-?\d+[.,]\d+", str(cell).strip()) is not None


def _is_alike(rows: Sequence[Row]) -> bool:
    """Whether the first row starts in the same column as the next, unlike a blank corner."""
    starts = [
        next(i for i, cell in enumerate(row) if not is_blank(cell))
        for row in rows[:5]
        if extent(row)
    ]
    return starts[0] == min(starts)


def column_names(header: Row, width: int) -> pd.Index:
    names = [
        "" if cell is None else tidy(cell) if isinstance(cell, str) else cell for cell in header
    ]
    return pd.Index((names + [""] * width)[:width], dtype=object)


def grid_table(
    header: Row,
    rows: Sequence[Row],
    numbers: Sequence[int],
    noun: str,
    delimiter: str | None = None,
) -> Table:
    """The rows under a header, padded to one width, without any empty columns on the left."""
    width = max(extent(header), max(map(extent, rows), default=0))
    cells = np.full((len(rows), width), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = row[:width]
    margin = 0
    while (
        margin < len(header) and is_blank(header[margin]) and all(map(is_blank, cells[:, margin]))
    ):
        margin += 1
    frame = pd.DataFrame(cells[:, margin:], dtype=object, copy=False)
    names = column_names(header, width)[margin:]
    return Table(frame, names, lambda row: f"{noun} {numbers[row]}", True, delimiter)
