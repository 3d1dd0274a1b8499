"""Numbers written as text: 1,234.5, 1.234,5, (12), 3%, and the marks for a missing value.

Cells are judged by their shape, with every digit replaced by 9. Millions of cells have only a few
shapes, so the patterns below run a few times and the rest is done on one long string.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, counted, first_few, option, quoted
from ..._types import FloatArray, IntArray

MISSING = (
    *("", ".", "..", "...", "…", ":", "NA", "N/A", "n/a", "n.a.", "#N/A", "<NA>"),
    *("NaN", "nan", "NULL", "null", "None", "\\N"),
)
_WORDS = dict.fromkeys(map(str.lower, MISSING), math.nan) | {"true": 1.0, "false": 0.0}
_WORDS |= {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_SHAPE = str.maketrans("012345678", "9" * 9)
_CURRENCY = "$€£¥₹"
_SPACING = " \t\xa0\u202f\u2009'’"
_DRESSED = (
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>[{_CURRENCY}])? ?(?P<late_sign>[-+])?"
    rf"(?P<digits>[9.,](?:[9.,' ]*[9.,])?)(?:e[-+]?9+)? ?(?P<after>[{_CURRENCY}%])?"
    r"(?(open)\)|(?P<trailing>-)?)"
)
# Flags on a value: Eurostat's letters (51.0 p, : c), the BLS's 3.5(P), and footnote signs. Letters
# that would scale the number, as bn and cr do, are no flags.
_FLAG = re.compile(
    r"(?<=[0-9:%])(?: +(?!bn|cr)[bcdefnprsuz]{1,3}| +[PRE]|(?<=:)[cuz]| ?[(\[][bceprsuCEPRSU][)\]]"
    r"| ?[*†‡]+) *$",
    re.MULTILINE,
)


class NotNumberError(InputError):
    """A cell holds text where a number should be."""


class Shape(NamedTuple):
    """What all cells of one shape have in common."""

    marks: str = ".,"  # the decimal marks under which it is a number; none if it never is
    either: str = ""  # the mark that may separate decimals or thousands, as in 1.234
    symbol: str | None = None  # a currency, % or nothing; None for a word
    divisor: float = 1.0
    value: float | None = None  # of a word such as NA


class Cells:
    """Text cells, row by row from `n_columns` columns, to be read as numbers."""

    def __init__(self, texts: Sequence[str], n_columns: int, na_values: Sequence[str]) -> None:
        self._texts, self._n_columns = texts, n_columns
        if na_values:
            texts = ["" if text.strip() in na_values else text for text in texts]
        self._joined = "\n".join(texts)
        if self._joined.count("\n") >= len(texts):
            self._joined = "\n".join(text.replace("\n", " ") for text in texts)
        self._joined = self._joined.replace("\u2212", "-").replace("\u2013", "-")
        distinct = self._find_shapes()
        flagged = np.array([_FLAG.search(text) is not None for text in distinct])
        self._flagged: IntArray = np.flatnonzero(flagged[self._codes] if flagged.any() else [])
        if self._flagged.size:
            self._joined = _FLAG.sub("", self._joined)
            self._find_shapes()

    def _find_shapes(self) -> Sequence[str]:
        # No thousands follow a lone zero, so 0.123 is given the shape of 1234.123.
        padded = re.sub(r"0(?<![0-9.,]0)(?=[.,])", "0000", self._joined)
        shapes = np.array(padded.translate(_SHAPE).split("\n"), dtype=object)
        self._codes, distinct = pd.factorize(shapes)
        self._shapes = [_shape(text) for text in distinct]
        return distinct

    def has_numbers(self) -> bool:
        return any(shape.marks and shape.value is None for shape in self._shapes)

    def has_words(self) -> bool:
        """Whether a cell holds letters that are neither a flag nor a mark for a missing value."""
        texts = (self._texts[i] for i in self._having(lambda shape: not shape.marks))
        return any(re.search(r"[^\W\d_]", text) for text in texts)

    def evident_mark(self) -> str | None:
        """The decimal mark, if the first cell that can be read only one way shows it."""
        return next((shape.marks for shape in self._shapes if len(shape.marks) == 1), None)

    def read(
        self, decimal: str | None, delimiter: str | None, where: Callable[[int], str], advice: str
    ) -> FloatArray:
        """The numbers. `where` names a cell, and `advice` ends the error for one that is text."""

        def cell(test: Callable[[Shape], Any]) -> str | None:
            found = self._having(test)
            return f"{quoted(self._texts[found[0]])} ({where(found[0])})" if found.size else None

        if text := cell(lambda shape: not shape.marks):
            count = len(self._having(lambda shape: not shape.marks))
            among = f", the first of {count:,} such cells" if count > 1 else ""
            raise NotNumberError(
                f"{text} is not a number{among}"
                + advise(
                    "; if it marks a missing value, list it in `na_values=`, and if it stands "
                )
                + advise("for a number, give that in `recode=`")
                + advice
            )
        mark = decimal or self.evident_mark() or self._customary_mark(delimiter)
        if mark is None:
            raise InputError(
                f"the mark in {cell(lambda shape: shape.either)} could separate decimals or "
                "thousands" + advise('; name the decimal mark with `decimal="."` or `decimal=","`')
            )
        if text := cell(lambda shape: mark not in shape.marks):
            if decimal:
                raise InputError(f"{text} is not a number under " + option("decimal", decimal))
            other = cell(lambda shape: shape.marks == mark)
            raise InputError(f"{other} and {text} have different decimal marks; use one throughout")
        if clash := self._mixed_symbols():
            one, other = (f"{quoted(self._texts[i])} ({where(i)})" for i in clash)
            raise InputError(f"{one} and {other} are not in the same unit of measure")
        if self._flagged.size:
            listed = (
                f"{quoted(self._texts[i].strip())} ({where(i)})" for i in map(int, self._flagged)
            )
            count = len(self._flagged)
            warn(
                f"read {counted(count, 'flagged value')} without the flag: "
                f"{first_few(listed, count)}",
                DataWarning,
            )
        return self._convert(mark)

    def _having(self, test: Callable[[Shape], Any]) -> IntArray:
        passed = np.array([bool(test(shape)) for shape in self._shapes])
        return np.flatnonzero(passed[self._codes]) if passed.any() else np.empty(0, np.intp)

    def _customary_mark(self, delimiter: str | None) -> str | None:
        """The decimal mark when no cell shows it, or None if the user must be asked."""
        doubtful = {shape.either for shape in self._shapes} - {""}
        if len(doubtful) != 1:
            return None if doubtful else "."
        # Thousands come and go with a number's size, but fixed decimals are on every number.
        columns = self._having(lambda shape: shape.either) % self._n_columns
        bare = self._having(lambda shape: shape.value is None and not shape.either)
        on_every_number = not np.isin(bare % self._n_columns, columns).any()
        customary = "," if delimiter == ";" else "."
        if doubtful == {customary}:
            return customary if on_every_number or delimiter == "," else None
        return "." if delimiter == "," and not on_every_number else None

    def _mixed_symbols(self) -> tuple[int, int] | None:
        """Two cells of one column in different currencies, or of which one is a percentage."""
        symbols = {shape.symbol for shape in self._shapes if shape.symbol is not None}
        if len(symbols) < 2:
            return None
        first_by_column: dict[str, dict[int, int]] = {}
        for symbol in sorted(symbols):
            cells = self._having(lambda shape, symbol=symbol: shape.symbol == symbol)  # type: ignore[misc]
            columns, first = np.unique(cells % self._n_columns, return_index=True)
            ours = dict(zip(columns.tolist(), cells[first].tolist(), strict=True))
            for other, theirs in first_by_column.items():
                if (other or symbol == "%") and (shared := ours.keys() & theirs.keys()):
                    return theirs[min(shared)], ours[min(shared)]
            first_by_column[symbol] = ours
        return None

    def _convert(self, mark: str) -> FloatArray:
        dropped = _CURRENCY + _SPACING + "%()" + ("," if mark == "." else ".")
        bare = self._joined.translate(dict.fromkeys(map(ord, dropped)) | {ord(mark): "."})
        cells = np.array(f"{bare}\n".replace("-\n", "\n").split("\n")[:-1], dtype=object)
        words = self._having(lambda shape: shape.value is not None)
        cells[words] = np.array([shape.value for shape in self._shapes])[self._codes[words]]
        divisors = np.array([shape.divisor for shape in self._shapes])
        return cells.astype(np.float64) / divisors[self._codes]


def _shape(text: str) -> Shape:
    text = " ".join(text.lower().split()).replace("’", "'")
    if text in _WORDS:
        return Shape(value=_WORDS[text])
    match = re.fullmatch(_DRESSED, text) if len(text) < 400 else None
    if match is None or "9" not in (digits := match["digits"]):
        return Shape(marks="")
    signs = [part for part in match.group("open", "sign", "late_sign", "trailing") if part]
    symbols = [part for part in match.group("before", "after") if part]
    if len(signs) > 1 or len(symbols) > 1:
        return Shape(marks="")
    marks = "".join(mark for mark in ".," if _is_number(digits, mark))
    either = digits.strip("9") if marks == ".," and digits.strip("9") in (".", ",") else ""
    divisor = (-1 if match["open"] or match["trailing"] else 1) * (100 if symbols == ["%"] else 1)
    return Shape(marks, either, "".join(symbols), divisor)


def _is_number(digits: str, mark: str) -> bool:
    group = "[,' ]" if mark == "." else "[.' ]"
    # Groups of two before the last three digits are the Indian way: 12,34,567.
    whole = rf"9*|9{{1,3}}({group})999(?:\1(?:999))*|99?({group})(?:99\2)+999"
    return bool(re.fullmatch(rf"(?:{whole})(?:[{mark}]9*)?", digits))
