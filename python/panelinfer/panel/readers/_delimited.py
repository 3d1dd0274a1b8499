"""CSV and its relatives: finding the delimiter and header, and reading any layout row by row."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, counted, first_few
from ._encoding import with_line_feeds
from ._grid import TOP_ROWS, Row, best_match, column_names, extent, find_header, grid_table
from ._rectangular import Body, read_rectangular
from ._rows import is_total
from ._settings import Settings
from ._table import Table

# Commas come last because they also occur inside names and numbers.
_DELIMITERS = "\t;|,"
_TOP_BYTES = 1 << 18


def read_delimited(data: bytes, settings: Settings) -> Table:
    """A table from UTF-8 text that ends in a line feed."""
    lines = _top_lines(data, settings.header_row or 0)
    # The scanner takes Windows' line ends as they are, which saves rewriting a large file.
    if any("\r" in line.removesuffix("\r\n") for line in lines):
        return read_delimited(with_line_feeds(data), settings)
    delimiter = settings.delimiter or _find_delimiter(lines, settings)
    numbers, ends, rows = _top_rows(lines, delimiter)
    at = find_header(rows, numbers, settings)
    header, above = rows[at], ends[at]
    if extent(header) < 2:
        raise InputError(
            advise(
                "the file has only one column; if something other than a comma, semicolon, tab or "
                "pipe separates them, name it with `delimiter=`"
            )
        )
    offset = sum(len(line.encode()) for line in lines[:above])
    names = column_names(header, len(header))
    table = read_rectangular(Body(data, offset, above + 1, delimiter, len(names)), names, settings)
    if table is not None:
        return table
    return _read_rows(with_line_feeds(data[offset:]).decode(), above + 1, header, delimiter)


def _top_lines(data: bytes, skipped: int) -> list[str]:
    lines: list[str] = []
    stream = io.BytesIO(data)
    for line in islice(stream, skipped + TOP_ROWS):
        lines.append(line.decode())
        if (
            stream.tell() > _TOP_BYTES
            and sum(len(line) > len(lines[-1]) / 4 for line in lines) > 4 + skipped
        ):
            break
    return lines


def _top_rows(lines: list[str], delimiter: str) -> tuple[list[int], list[int], list[Row]]:
    """The first line, the last line and the cells of each row. Faults are left for later."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    ends: list[int] = []
    rows: list[Row] = []
    try:
        for row in reader:
            rows.append([] if _declared(delimiter.join(row)) else row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a field too long for the csv module, as when this is not the delimiter
    return [end + 1 for end in [0, *ends]][: len(ends)], ends, rows


def _declared(line: str) -> str | None:
    """The delimiter that a line such as sep=; declares to Excel."""
    match = re.fullmatch(r'"?sep=([\t;|,:^~])"?[\t;|,]*\s*', line, re.IGNORECASE)
    return match[1] if match else None


def _find_delimiter(lines: list[str], settings: Settings) -> str:
    if declared := _declared(lines[0]):
        return declared
    lines = lines[(settings.header_row or 1) - 1 :]
    named, regular = {}, {}
    for delimiter in _DELIMITERS:
        if any(delimiter in line for line in lines):
            rows = _top_rows(lines, delimiter)[2]
            widths = Counter(len(row) for row in rows if len(row) > 1)
            regular[delimiter] = max(widths.values(), default=0)
            named[delimiter] = best_match(rows, settings)[1]
    candidates = [mark for mark, count in named.items() if count == max(named.values())]
    best = max((regular[mark] for mark in candidates), default=0)
    return next((mark for mark in candidates if regular[mark] > 0.7 * best), ",")


def _read_rows(text: str, first_line: int, header: Row, delimiter: str) -> Table:
    """Read a body whose rows differ in length or hold line breaks."""
    width = extent(header)
    rows, numbers, short, comments, totals = [], [], [], [], []
    for number, row in _records(text, first_line, delimiter):
        filled = extent(row)
        if not filled:
            continue
        if len(row) != len(header) and row[0].startswith("#"):
            comments.append(number)
            continue
        if filled == width + 1 and is_total(row[width]) and not all(map(str.strip, row[:width])):
            totals.append(number)  # Google Analytics labels its total in a cell beyond the header
            continue
        if filled > width and (len(row) > len(header) or delimiter == " "):
            raise InputError(
                f"line {number} has {filled} fields but the header has {width}; a name or number"
                f" that contains {delimiter!r} must be in double quotes"
            )
        if 1 < len(row) < width:
            short.append(number)
        rows.append(row)
        numbers.append(number)
    for lines, message in (
        (comments, f"left out {counted(len(comments), 'comment')}"),
        (totals, f"left out {counted(len(totals), 'row')} of totals"),
        (short, f"took the last cells as missing in {counted(len(short), 'row')} with too few"),
    ):
        if lines:
            warn(f"{message}: {first_few((f'line {n}' for n in lines), len(lines))}", DataWarning)
    return grid_table(header, rows, numbers, "line", delimiter)


def _records(text: str, first_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter != " ":
        # Strict parsing catches a quote that is never closed, but would refuse a space after one.
        text = re.sub(f'" +(?=[{re.escape(delimiter)}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first_line
    try:
        for row in reader:
            yield number, row
            number = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"line {number} has a double quote that is not closed; inside a quoted name, write it"
            " twice"
        ) from None
