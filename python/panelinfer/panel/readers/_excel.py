"""Excel workbooks."""

import io
import re
import warnings
from itertools import islice
from typing import Any

from ..._checks import suggestion
from ..._errors import InputError
from ..._messages import advise, first_few, quoted
from .._units import folded
from ._grid import TOP_ROWS, Row, best_match, extent, find_header, grid_table
from ._settings import Settings
from ._size import check_size
from ._table import Table


def read_excel(data: bytes, settings: Settings) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading Excel needs openpyxl: pip install 'panelinfer[excel]'") from None
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips, none of which holds data.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            numbers, rows = _rows(_choose_sheet(book.worksheets, settings), None)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises whatever its XML leads to
        raise InputError(f"the workbook cannot be read: {error}") from None
    top = TOP_ROWS + (settings.header_row or 0)
    at = find_header(rows[:top], numbers[:top], settings)
    filled = [i for i in range(at + 1, len(rows)) if rows[i]]
    check_size(len(filled), max(map(len, rows)), 1, None, None)
    return grid_table(rows[at], [rows[i] for i in filled], [numbers[i] for i in filled], "row")


def _choose_sheet(sheets: list[Any], settings: Settings) -> Any:
    """The sheet that was named, or else the only one that can hold the table."""
    titles = [sheet.title for sheet in sheets]
    if settings.sheet is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(settings.sheet):
                return sheet
        listed = f"; the sheets are {first_few(map(quoted, titles), len(titles))}"
        hint = suggestion(settings.sheet, titles) or listed
        raise InputError(f"there is no sheet {quoted(settings.sheet)}{hint}")
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(sheets) == 1:
        return sheets[0]
    scores = []
    for sheet in sheets:
        rows = [row for row in _rows(sheet, TOP_ROWS)[1] if len(row) > 1]
        scores.append((best_match(rows, settings)[1], len(rows) > 1))
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores)[1]:
        listed = first_few((quoted(sheet.title) for sheet in best), len(best))
        raise InputError(
            f"several sheets hold a table: {listed}" + advise("; choose one with `sheet=`")
        )
    return best[0]


def _rows(sheet: Any, limit: int | None) -> tuple[list[int], list[Row]]:
    # Some programs record the wrong size for a sheet, which would cut it short.
    sheet.reset_dimensions()
    rows: list[Row] = []
    for cells in islice(sheet.iter_rows(), limit):
        row = [_value(cell) for cell in cells]
        rows.append(row[: extent(row)])
    return list(range(1, len(rows) + 1)), rows


def _value(cell: Any) -> Any:
    """A cell's value. An id that is formatted to show leading zeros keeps them."""
    value = cell.value
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else value
