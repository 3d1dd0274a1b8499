"""The quick way through a text file whose rows all have the header's length, by pandas' parser."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._threads import thread_count
from .._types import IntArray
from ._coding import CHUNK_ROWS, Coder
from ._numbers import MISSING, Cells
from ._settings import Settings
from ._table import Coded, Table, key_column, long_columns

# Before 3.1, pandas misses the nearest float by a bit or two unless asked to take much longer.
_ROUNDS_EXACTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_WORTH_EXACTNESS = 1 << 25
# A decimal mark that no number has, so that only integers are read without a closer look.
_NO_MARK = "\x01"
_SAMPLED_CELLS = 2000
_WIDEST_LABEL = 128
_PIECE_BYTES = 1 << 17
_SPAN_BYTES = 1 << 23
_MOST_THREADS = 4

_Columns = tuple[pd.DataFrame, dict[int, Coded]]


@dataclass(frozen=True)
class Body:
    """The lines of a file below its header."""

    data: bytes
    offset: int
    first_line: int
    delimiter: str
    width: int

    def is_rectangular(self, size: int | None = None) -> bool:
        """Whether each line has `width` fields or only one, and closes its quotes.

        pandas would pad a short row and, when it reads only some columns, cut a long one. With
        `size`, only about that many bytes are looked at.
        """
        mark = self.delimiter.encode()
        others = bytes(set(range(256)) - set(mark + b'"\n'))
        line = mark * (self.width - 1) + b"\n"
        start = self.offset
        while start < min(len(self.data), self.offset + (size or len(self.data))):
            stop = self.data.find(b"\n", start + _PIECE_BYTES) + 1 or len(self.data)
            skeleton = self.data[start:stop].translate(None, others)
            if b'"' in skeleton:
                skeleton = re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b""))
            is_regular = skeleton == line * (len(skeleton) // self.width)
            if not is_regular and skeleton.replace(line, b"\n").strip(b"\n"):
                return False
            start = stop
        return True

    def has_fields_for(self, n_rows: int) -> bool:
        """Whether there are just the delimiters that so many rows need, and no quotes to hide any.

        If no row is short, this shows much more quickly than `is_rectangular` that none is long.
        """
        if self.data.find(b'"', self.offset) >= 0:
            return False
        chars = np.frombuffer(self.data, np.uint8, offset=self.offset)
        pieces = (chars[at : at + _PIECE_BYTES] for at in range(0, len(chars), _PIECE_BYTES))
        count = sum(np.count_nonzero(piece == ord(self.delimiter)) for piece in pieces)
        return bool(count == n_rows * (self.width - 1))

    def sample(self) -> list[list[str]]:
        """Full rows from evenly spaced places."""
        count = min(max(_SAMPLED_CELLS // self.width, 2), (len(self.data) - self.offset) // 8 + 1)
        places = np.linspace(self.offset, len(self.data) - 1, count).astype(np.intp).tolist()
        starts = dict.fromkeys(self.data.rfind(b"\n", 0, place) + 1 for place in places)
        return [row for row in self._rows(starts, self.width) if len(row) == self.width]

    def cells(self, column: int, rows: IntArray) -> list[str]:
        """The text of one column in these rows."""
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8, offset=self.offset) == ord("\n"))
        starts = self.offset + np.where(rows > 0, ends[rows - 1] + 1, 0)
        found = self._rows(starts.tolist(), column + 1)
        return [row[column] if column < len(row) else "" for row in found]

    def _rows(self, starts: Iterable[int], needed: int) -> Iterator[list[str]]:
        for start in starts:
            line = self.data[start : self.data.find(b"\n", start)].decode()
            if '"' in line:
                yield next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            else:
                yield line.split(self.delimiter, needed)

    def spans(self) -> list[slice]:
        """Runs of whole lines that can be parsed side by side."""
        cuts = [self.offset]
        while cuts[-1] < len(self.data):
            cuts.append(self.data.find(b"\n", cuts[-1] + _SPAN_BYTES) + 1 or len(self.data))
        return [slice(*ends) for ends in itertools.pairwise(cuts)]

    @cached_property
    def _is_spaced(self) -> bool:
        # Skipping spaces slows the parser by half, and is needed only before a quote or an NA.
        is_spaced = f"{self.delimiter} ".encode() in self.data[self.offset : self.offset + 1000]
        return is_spaced or (b'"' in self.data and b' "' in self.data)

    def parse(self, mark: str, span: slice | None = None, **options: Any) -> Any:
        """The columns of one span or all, named by position. A row is a line."""
        if not _ROUNDS_EXACTLY and len(self.data) < _WORTH_EXACTNESS:
            # The exact parser of older pandas takes a point as well as the mark it is given.
            options["float_precision"] = "round_trip" if mark == "." else None
            mark = mark if mark == "." else _NO_MARK
        stream = io.BytesIO(self.data if span is None else self.data[span])
        stream.seek(self.offset if span is None else 0)
        return pd.read_csv(
            stream,
            sep=self.delimiter,
            header=None,
            names=range(self.width),
            index_col=False,
            decimal=mark,
            keep_default_na=False,
            na_values=MISSING,
            skipinitialspace=self._is_spaced,
            skip_blank_lines=False,
            **options,
        )


def read_rectangular(body: Body, names: pd.Index, settings: Settings) -> Table | None:
    """The table, or None if it needs reading row by row.

    Labels stay text, so that 01001 and NA survive. Numbers are parsed here if all are plain, and
    are otherwise left as text for the careful parser.
    """
    if body.delimiter == " " or not body.is_rectangular(_PIECE_BYTES):
        return None
    try:
        sample = body.sample() if body.offset < len(body.data) else []
        has_margin = names[0] == "" and not any(row[0].strip() for row in sample)
        if not sample or has_margin:
            return None
        found = (_long if settings.is_long else _wide)(body, names, sample, settings)
    except (pd.errors.ParserError, csv.Error):
        return None
    if found is None:
        return None
    frame, coded = found
    return Table(
        frame, names, lambda row: f"line {body.first_line + row}", True, body.delimiter, coded
    )


class _Span(NamedTuple):
    """Some rows of a long table, by column."""

    coders: dict[int, Coder]
    pieces: dict[int, list[Any]]
    n_rows: int
    all_full: bool


def _long(
    body: Body, names: pd.Index, sample: list[list[str]], settings: Settings
) -> _Columns | None:
    columns = long_columns(names, settings)
    labels = {j for j in (columns.unit, columns.time, columns.treatment) if j is not None}
    numbers = set(columns.numbers)
    widths = {j: max(len(row[j].encode()) for row in sample) for j in labels - numbers}
    as_bytes = {j: f"S{min(8 * (width // 8 + 1), _WIDEST_LABEL)}" for j, width in widths.items()}
    last = body.width - 1  # always read, since a short row leaves it empty
    as_text: dict[int, Any] = {last: "S1"} | dict.fromkeys(numbers, object) | as_bytes
    used = sorted(as_text)
    mark = _decimal_mark([row[j] for row in sample for j in numbers], body.delimiter, settings)

    def read_span(mark: str, dtypes: dict[int, Any], span: slice) -> _Span:
        # A chunk's labels are coded while they are in the cache, and never all held at once.
        coders = {j: Coder() for j in as_bytes}
        pieces: dict[int, list[Any]] = {j: [] for j in numbers}
        n_rows, all_full = 0, True
        with body.parse(
            mark, span, usecols=used, dtype=dtypes, chunksize=CHUNK_ROWS, low_memory=False
        ) as chunks:
            for chunk in chunks:
                for j, coder in coders.items():
                    coder.add(np.ascontiguousarray(chunk[j].to_numpy(), dtype=as_bytes[j]))
                for j, column in pieces.items():
                    column.append(chunk[j].to_numpy())
                ends = chunk[last].to_numpy()
                all_full = (
                    all_full and not (pd.isna(ends) if last in numbers else ends == b"").any()
                )
                n_rows += len(chunk)
        return _Span(coders, pieces, n_rows, all_full)

    def read(mark: str, dtypes: dict[int, Any]) -> _Columns | None:
        spans = body.spans()
        if len(spans) == 1:
            parts = [read_span(mark, dtypes, spans[0])]
        else:
            # pandas releases the GIL while it splits lines and parses numbers.
            with ThreadPoolExecutor(min(thread_count(), _MOST_THREADS)) as pool:
                parts = list(pool.map(partial(read_span, mark, dtypes), spans))
        n_rows, all_full = sum(part.n_rows for part in parts), all(part.all_full for part in parts)
        if not (all_full and body.has_fields_for(n_rows)) and not body.is_rectangular():
            return None
        joined = {}
        for j in numbers:
            column = np.concatenate([piece for part in parts for piece in part.pieces.pop(j)])
            joined[j] = pd.Series(column, dtype=dtypes[j], copy=False)
        coders = parts[0].coders
        for part, j in itertools.product(parts[1:], coders):
            coders[j].extend(part.coders[j])
        coded = {j: coder.finish(partial(body.cells, j)) for j, coder in coders.items()}
        return pd.DataFrame(joined, copy=False), coded

    try:
        return read(mark, as_text | dict.fromkeys(numbers - labels, float))
    except (ValueError, OverflowError):
        return read(".", as_text) if body.is_rectangular() else None


def _wide(
    body: Body, names: pd.Index, sample: list[list[str]], settings: Settings
) -> _Columns | None:
    key = key_column(names, settings)
    if not body.is_rectangular():
        return None
    cells = [cell for row in sample for cell in row[:key] + row[key + 1 :]]
    mark = _decimal_mark(cells, body.delimiter, settings)
    try:
        # Naming a type for each of thousands of columns would take longer than parsing them.
        frame = body.parse(mark, low_memory=False).drop(columns=key)
        is_plain = all(dtype.kind in "iuf" for dtype in frame.dtypes.unique())
    except OverflowError:
        is_plain = False
    if is_plain:
        frame = pd.DataFrame(frame.to_numpy(dtype=np.float64), columns=frame.columns, copy=False)
    else:
        frame = body.parse(".", dtype=object)
    labels = np.array(body.cells(key, np.arange(len(frame))), dtype=object)
    codes, distinct = pd.factorize(labels)
    return frame, {key: Coded(codes, pd.Index(distinct, dtype=object))}


def _decimal_mark(sample: list[str], delimiter: str, settings: Settings) -> str:
    cells = Cells(sample[:_SAMPLED_CELLS], 1, settings.na_values)
    mark = settings.decimal or cells.evident_mark()
    if delimiter == ",":
        return _NO_MARK if mark == "," else "."
    return mark or _NO_MARK
