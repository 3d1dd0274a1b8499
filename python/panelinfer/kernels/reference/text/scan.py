"""The twin of the compiled text scanner, which `cpp/src/text/scan.hpp` specifies."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._types import FloatArray, IntArray

_LONGEST_NUMBER = 64


def scan_text(
    data: bytes,
    offset: int,
    delimiter: str,
    width: int,
    texts: Sequence[Sequence[int]],
    numbers: Sequence[int],
    mark: str,
    missing: Sequence[str],
) -> tuple[list[IntArray], list[str], FloatArray] | None:
    """For each set of `texts`, its codes and its distinct texts, a line each; and the `numbers`.

    The arrays are lines × columns. The result is None if a line has neither `width` fields nor one,
    a quote is left open, a carriage return stands alone, or a number is neither plain nor a
    `missing` word.
    """
    text = data[offset:].decode().replace("\r\n", "\n")
    lines = text.split("\n")[:-1]
    if "\r" in text or len(lines) * width > 2 * (len(data) - offset) + 4096:
        return None
    cells: list[str] = []
    for line in lines:
        is_bare = '"' not in line and f"{delimiter} " not in line and line[:1] != " "
        fields = line.split(delimiter) if is_bare else _fields(line, delimiter)
        if len(fields) not in (1, width):
            return None
        cells += fields + [""] * (width - len(fields))
    grid = np.array(cells, dtype=object).reshape(-1, width)

    codes, words = _coded(grid[:, numbers].ravel())
    dot = re.escape(mark)
    plain = re.compile(rf"[-+]?(?:[0-9]+{dot}?[0-9]*|{dot}[0-9]+)(?:[eE][-+]?[0-9]+)?")
    values = []
    for word in (word.rstrip(" ") for word in words):
        if word in missing:
            values.append(math.nan)
        elif len(word) <= _LONGEST_NUMBER and plain.fullmatch(word):
            values.append(float(word.replace(mark, ".")))
        else:
            return None
    coded = [_coded(grid[:, columns].ravel()) for columns in texts]
    return (
        [each.reshape(len(grid), len(set_)) for (each, _), set_ in zip(coded, texts, strict=True)],
        ["".join(f"{label}\n" for label in distinct) for _, distinct in coded],
        np.array(values)[codes].reshape(len(grid), len(numbers)),
    )


def _fields(line: str, delimiter: str) -> list[str]:
    """The fields of a line, or none if a quote is not closed at the end of its field."""
    mark = re.escape(delimiter)
    field = rf' *+(?:"((?:[^"]|"")*+)" *|(?!")([^{mark}]*)){mark}'
    if not re.fullmatch(f"(?:{field})+", line + delimiter):
        return []
    return [
        bare or quoted.replace('""', '"') for quoted, bare in re.findall(field, line + delimiter)
    ]


def _coded(cells: Any) -> tuple[IntArray, list[str]]:
    """Each cell's position among the distinct ones, and those in order of appearance."""
    places: dict[str, int] = {}
    codes = [places.setdefault(cell, len(places)) for cell in cells.tolist()]
    return np.array(codes, np.intp), list(places)
