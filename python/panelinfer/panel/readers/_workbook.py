"""Workbooks: .xlsx through openpyxl, and .xls, .xlsb and .ods through calamine."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ..._errors import DataWarning, warn
from ._grid import TOP_ROWS, Row, best_match, extent, find_header, grid_table
from ._settings import Settings
from ._size import check_size
from ._source import ask_for_sheet, find_sheet, library, reading
from ._table import Table, unsaved_error

_CHUNK = 256


class _Unsaved(str):
    """A formula whose value the workbook does not hold."""


def read_workbook(data: bytes, settings: Settings) -> Table:
    with reading("workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, none of which holds data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = _Xlsx(data) if data[:2] == b"PK" and b"xl/workbook.xml" in data else _Other(data)
        rows = book.rows(_choose_sheet(book, settings), None)
    top = rows[: TOP_ROWS + (settings.header_row or 0)]
    at = find_header(top, range(1, len(top) + 1), settings)
    if not settings.is_long and (count := sum(isinstance(cell, _Unsaved) for cell in rows[at])):
        raise unsaved_error(f"the header in row {at + 1}", count)
    numbers = [i + 1 for i in range(at + 1, len(rows)) if rows[i]]
    check_size(len(numbers), max(map(len, rows)), 1, None, None)
    table = grid_table(rows[at], [rows[i - 1] for i in numbers], numbers, "row")
    if isinstance(book, _Xlsx) and book.has_formulas:
        table.unsaved = table.frame.map(lambda cell: isinstance(cell, _Unsaved)).to_numpy(bool)
    return table


def _choose_sheet(book: "_Xlsx | _Other", settings: Settings) -> str:
    """The sheet that was named, or else the only one that can hold the table."""
    if settings.sheet is not None:
        return find_sheet(list(book.is_visible), settings.sheet, "sheet")
    titles = [title for title, shown in book.is_visible.items() if shown] or list(book.is_visible)
    if len(titles) == 1:
        return titles[0]
    scores = []
    for title in titles:
        rows = [row for row in book.rows(title, TOP_ROWS) if len(row) > 1]
        scores.append((best_match(rows, settings)[1], len(rows) > 1))
    best = [title for title, score in zip(titles, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores)[1]:
        raise ask_for_sheet(best, "sheet")
    return best[0]


class _Xlsx:
    def __init__(self, data: bytes) -> None:
        self._data, self._openpyxl = data, library("openpyxl", "reading an .xlsx workbook")
        self._book = self._load(data_only=False)
        self.is_visible = {s.title: s.sheet_state == "visible" for s in self._book.worksheets}
        self.has_formulas = False

    def _load(self, *, data_only: bool) -> Any:
        file = io.BytesIO(self._data)
        return self._openpyxl.load_workbook(file, read_only=True, data_only=data_only)

    def rows(self, title: str, limit: int | None) -> list[Row]:
        rows: list[list[Any]] = []
        formulas = set()
        for i, j, cell in self._cells(self._book[title], limit):
            if cell.value is not None:
                rows += ([] for _ in range(i + 1 - len(rows)))
                rows[i] += [*[""] * (j - len(rows[i])), _value(cell)]
                if cell.data_type == "f":
                    formulas.add((i, j))
        # openpyxl gives a cell's formula or its saved value, but not both at once.
        if formulas:
            self.has_formulas = True
            for i, j, cell in self._cells(self._load(data_only=True)[title], limit):
                if (i, j) in formulas:
                    is_saved = cell.value is not None or cell.data_type == "str"
                    rows[i][j] = _value(cell) if is_saved else _Unsaved("=")
            if limit is None and len(formulas) > 1 and all(rows[i][j] == 0 for i, j in formulas):
                warn(
                    f"all {len(formulas):,} formulas have the saved value 0, as when a program"
                    " writes them without computing; if so, open the workbook and save it again",
                    DataWarning,
                )
        return [row[: extent(row)] for row in rows]

    def _cells(self, sheet: Any, limit: int | None) -> Iterator[tuple[int, int, Any]]:
        """The cells that the file lists, with their rows and columns."""
        # Some programs record the wrong size for a sheet, which would cut it short.
        sheet.reset_dimensions()
        filler = self._openpyxl.cell.read_only.EMPTY_CELL
        for i, cells in enumerate(islice(sheet.iter_rows(), limit)):
            # One formatted cell far to the right pads its row with thousands of fillers.
            for left in range(0, len(cells), _CHUNK):
                if not _is_padding(chunk := cells[left : left + _CHUNK], filler):
                    yield from ((i, j, c) for j, c in enumerate(chunk, left) if c is not filler)


def _is_padding(cells: tuple[Any, ...], filler: object) -> bool:
    try:
        return cells.count(filler) == len(cells)
    except AttributeError:  # a real cell cannot be compared with a filler
        return False


def _value(cell: Any) -> Any:
    """A cell's value. An id that is formatted to show leading zeros keeps them."""
    value = cell.value
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else value


class _Other:
    def __init__(self, data: bytes) -> None:
        calamine = library("python_calamine", "reading an .xls, .xlsb or .ods workbook")
        self._book = calamine.load_workbook(io.BytesIO(data))
        shown = calamine.SheetVisibleEnum.Visible
        self.is_visible = {s.name: s.visible == shown for s in self._book.sheets_metadata}

    def rows(self, title: str, limit: int | None) -> list[Row]:
        rows = self._book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=limit)
        return [
            [int(c) if type(c) is float and c.is_integer() else c for c in row[: extent(row)]]
            for row in rows
        ]
