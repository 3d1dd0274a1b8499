"""The quick way through a text file whose rows all have the header's length, by pandas' parser."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._grid import Row
from ._numbers import MISSING, Cells
from ._settings import Settings
from ._table import Coded, Table, key_column, long_columns

# Before 3.1, pandas misses the nearest float by a bit or two unless asked to take much longer.
_ROUNDS_EXACTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_WORTH_EXACTNESS = 1 << 25
# A decimal mark that no number has, so that only integers are read without a closer look.
_NO_MARK = "\x01"


def read_rectangular(
    data: bytes,
    offset: int,
    first_line: int,
    names: pd.Index,
    sample: Sequence[Row],
    delimiter: str,
    settings: Settings,
) -> Table | None:
    """The table whose body starts at `offset`, or None if it needs reading row by row.

    Labels stay text, so that 01001 and NA survive. Numbers are parsed here if all are plain.
    """
    sample = [row for row in sample if len(row) == len(names)]
    has_margin = names[0] == "" and not any(row[0].strip() for row in sample)
    if not sample or has_margin or not _is_rectangular(data, offset, delimiter, len(names)):
        return None
    if settings.is_long:
        columns = long_columns(names, settings)
        labels = {columns.unit, columns.time, columns.treatment} - {None}
        numbers = set(columns.numbers)
    else:
        labels = {key_column(names, settings)}
        numbers = set(range(len(names))) - labels
    mark = _decimal_mark([row[j] for row in sample for j in numbers], delimiter, settings)
    dtypes: dict[Any, Any] = {
        j: _label_dtype([row[j] for row in sample]) for j in labels if j is not None
    }
    dtypes |= dict.fromkeys(labels & numbers, object)
    plain = numbers - labels

    def parse(kinds: dict[int, Any], mark: str) -> pd.DataFrame:
        stream = io.BytesIO(data)
        stream.seek(offset)
        exact = not _ROUNDS_EXACTLY and mark == "." and len(data) < _WORTH_EXACTNESS
        floats = [j for j, kind in kinds.items() if kind is np.float64]
        return pd.read_csv(
            stream,
            sep=delimiter,
            header=None,
            names=range(len(names)),
            usecols=None if len(kinds) == len(names) else sorted(kinds),
            index_col=False,
            dtype=kinds,
            decimal=mark,
            keep_default_na=False,
            na_values=dict.fromkeys(floats, MISSING),
            na_filter=bool(floats),
            skipinitialspace=True,
            skip_blank_lines=False,
            **({"float_precision": "round_trip"} if exact else {}),
        )

    try:
        try:
            dtypes |= dict.fromkeys(plain, np.float64)
            frame = parse(dtypes, mark)
        except (ValueError, OverflowError):
            dtypes |= dict.fromkeys(plain, object)
            frame = parse(dtypes, ".")
        coded = {j: _code(frame[j], kind) for j, kind in dtypes.items() if isinstance(kind, str)}
        if too_long := [j for j, column in coded.items() if column is None]:
            frame[too_long] = parse(dict.fromkeys(too_long, object), ".")
    except pd.errors.ParserError:
        return None
    # Unused and coded columns hold a placeholder, which keeps the others in position.
    if len(coded) or frame.shape[1] < len(names):
        filler = np.zeros(len(frame), dtype=bool)
        kept = {j for j in dtypes if coded.get(j) is None}
        frame = frame.drop(columns=list(set(dtypes) - kept))
        fillers = pd.DataFrame({j: filler for j in range(len(names)) if j not in kept}, copy=False)
        frame = pd.concat([frame, fillers], axis=1)[list(range(len(names)))]
    known = {j: column for j, column in coded.items() if column is not None}
    return Table(frame, names, lambda row: f"line {first_line + row}", True, delimiter, known)


def _is_rectangular(data: bytes, offset: int, delimiter: str, width: int) -> bool:
    """Whether each line has `width` fields or only one, and closes its quotes.

    pandas would pad a short row and, when it reads only some columns, cut a long one.
    """
    if delimiter == " ":
        return False
    mark = delimiter.encode()
    others = bytes(set(range(256)) - set(mark + b'"\n'))
    skeleton = data.translate(None, others)[len(data[:offset].translate(None, others)) :]
    if b'"' in skeleton:
        skeleton = re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b""))
    line = mark * (width - 1) + b"\n"
    if skeleton == line * (len(skeleton) // width):
        return True
    return not skeleton.replace(line, b"\n").strip(b"\n")


def _decimal_mark(sample: list[str], delimiter: str, settings: Settings) -> str:
    mark = settings.decimal or Cells(sample[:5000] or [""], 1, settings.na_values).evident_mark()
    if delimiter == ",":
        return _NO_MARK if mark == "," else "."
    return mark or _NO_MARK


def _label_dtype(sample: list[str]) -> Any:
    """Bytes for labels that are short numbers: no Python object is then made for each row."""
    longest = max(map(len, sample))
    if longest < 16 and all(text.isdigit() or not text for text in sample):
        return "S8" if longest < 8 else "S16"
    return object


def _code(column: pd.Series, dtype: str) -> Coded | None:
    """A column of bytes, coded by comparing machine words. None if a label was cut short."""
    cells = np.ascontiguousarray(column.to_numpy(), dtype=dtype)
    words = cells.view(np.uint64).reshape(len(cells), -1)
    codes, distinct = pd.factorize(words[:, 0])
    if words.shape[1] == 2:
        tails, ends = pd.factorize(words[:, 1])
        codes, pairs = pd.factorize(codes * len(ends) + tails)
        distinct = np.column_stack([distinct[pairs // len(ends)], ends[pairs % len(ends)]])
    chars = distinct.view(np.uint8).reshape(len(distinct), -1)
    if chars[:, -1].any():
        return None
    is_digit = (chars >= ord("0")) & (chars <= ord("9"))
    has_leading_zero = (chars[:, 0] == ord("0")) & (chars[:, 1] != 0)
    if (is_digit | (chars == 0)).all() and is_digit[:, 0].all() and not has_leading_zero.any():
        integers = np.zeros(len(chars), dtype=np.int64)
        for digits in chars.T:
            integers = np.where(digits, 10 * integers + digits - ord("0"), integers)
        return Coded(codes, pd.Index(integers))
    texts = [label.decode() for label in distinct.view(dtype).ravel().tolist()]
    return Coded(codes, pd.Index(texts, dtype=object))
