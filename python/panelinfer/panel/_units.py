"""Unit labels: tidying them, and finding the one a user means."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks import suggestion
from .._errors import DataWarning, warn
from .._messages import quoted
from .._types import BoolArray, IntArray

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")) | {0xA0: " ", 0x202F: " "}
_INTEGERS = r"(?:(?:0|-?[1-9][0-9]{0,17})(?:\.0)?\n)++"
_FEW = 2000


def tidy(text: str) -> str:
    """`text` without stray spaces or invisible marks, and with accents in one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def tidy_all(labels: list[Any]) -> list[Any]:
    """`tidy` for each label that is text. Most lists need only a look at their joined text."""
    try:
        joined = "".join(labels)
    except TypeError:
        return [tidy(label) if isinstance(label, str) else label for label in labels]
    is_plain = joined.isascii() or (
        unicodedata.is_normalized("NFC", joined) and not any(chr(c) in joined for c in _INVISIBLE)
    )
    return list(map(str.strip if is_plain else tidy, labels))


def folded(label: object) -> str:
    """A form in which letter case and spacing make no difference."""
    return " ".join(tidy(str(label)).casefold().split())


def plain_labels(labels: pd.Index) -> pd.Index:
    """The labels in their own type, if they are categorical."""
    is_categorical = isinstance(labels, pd.CategoricalIndex)
    return labels.categories.take(labels.codes) if is_categorical else labels


def distinct_units(
    labels: pd.Index, *, from_text: bool, are_distinct: bool = False
) -> tuple[pd.Index, IntArray]:
    """The units in order of first appearance, and the position among them of each label.

    Labels `from_text` become integers if that loses nothing, as it would a leading zero.
    `are_distinct` says that no two are equal as they stand.
    """
    labels = plain_labels(labels)
    if labels.dtype.kind in "iuf":
        values = labels.to_numpy(dtype=getattr(labels.dtype, "numpy_dtype", labels.dtype))
        if (
            values.dtype.kind != "f"
            or ((np.abs(values) < 2**53) & (values == values.round())).all()
        ):
            values = values if values.dtype == np.uint64 else values.astype(np.int64)
        labels = pd.Index(values)
    elif labels.dtype.kind in "OU":
        items = given = labels.tolist()
        if from_text and set(map(type, items)) != {str}:
            items = list(map(cell_text, items))
        items = tidy_all(items)
        integers = _integers(items) if from_text else None
        labels = pd.Index(items, tupleize_cols=False) if integers is None else integers
        if integers is None and (
            (are_distinct and items == given) or len(set(items)) == len(items)
        ):
            return labels, np.arange(len(labels))
    positions, units = labels.factorize()
    return units, positions


def cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _integers(texts: list[str]) -> pd.Index | None:
    joined = "\n".join(texts) + "\n"
    if not re.fullmatch(_INTEGERS, joined) or joined.count("\n") != len(texts):
        return None
    return pd.Index(np.fromiter(map(int, joined.replace(".0", "").split()), np.int64))


def warn_of_lookalikes(units: pd.Index, incomplete: BoolArray) -> None:
    """Warn if a unit with gaps differs from another only in letter case, spaces or zeros."""
    if units.dtype.kind in "iuf":
        return
    seen: dict[str, int] = {}
    for position, label in enumerate(units.tolist()):
        other = seen.setdefault(folded(label).lstrip("0"), position)
        if other != position and (incomplete[position] or incomplete[other]):
            warn(
                f"{quoted(units[other])} and {quoted(label)} are read as two units; if they are"
                " one, spell it one way",
                DataWarning,
            )
            return


def with_codes(units: pd.Index, codes: Mapping[str, Hashable]) -> pd.Index:
    """`units`, in which `find_unit` now also finds the label that one of `codes` stands for."""
    if codes:
        vars(units)["unit_codes"] = codes
    return units


def find_unit(units: pd.Index, label: Any) -> int:
    """The position of `label`, or -1.

    A number and its text name the same unit. Failing that, a label may be a unit's code, or its
    name in another letter case if only one unit has that name.
    """
    if (position := _find_as_written(units, label)) >= 0 or not isinstance(label, str | Real):
        return position
    known = vars(units)
    if (coded := known.get("unit_codes", {}).get(cell_text(label).strip())) is not None:
        return _position(units, coded)
    if units.dtype.kind in "iuf" or not isinstance(label, str):
        return -1
    if "by_folded_name" not in known:  # kept, since a long list of names may all need it
        by_name: dict[str, int] = {}
        for position, name in enumerate(map(folded, units.tolist())):
            by_name[name] = -1 if name in by_name else position
        known["by_folded_name"] = by_name
    return known["by_folded_name"].get(folded(label), -1)


def _find_as_written(units: pd.Index, label: Any) -> int:
    if not isinstance(label, Hashable):
        return -1
    if isinstance(label, bool | np.bool_) and units.dtype.kind != "b":
        return -1
    if (position := _position(units, label)) >= 0:
        return position
    text = tidy(label) if isinstance(label, str) else cell_text(label)
    if (position := _position(units, text)) >= 0:
        return position
    is_integer = re.fullmatch(r"[-+]?[0-9]{1,20}", text)
    if is_integer and (position := _position(units, int(text))) >= 0:
        return position
    if units.dtype.kind in "iuf":
        is_decimal = re.fullmatch(r"[-+]?[0-9]+\.[0-9]+", text)
        return _position(units, float(text)) if is_decimal else -1
    if is_integer and isinstance(label, str | Real):
        # Python and spreadsheets drop the zero of 01001.
        padded = {_position(units, text.lstrip("0").zfill(width)) for width in range(1, 21)} - {-1}
        return padded.pop() if len(padded) == 1 else -1
    return -1


def _position(units: pd.Index, label: Hashable) -> int:
    try:
        position = units.get_loc(label)
    except (KeyError, TypeError, OverflowError, pd.errors.InvalidIndexError):
        return -1
    return int(position) if isinstance(position, int | np.integer) else -1


def nearest_unit(units: pd.Index, label: object) -> str:
    """The end of a message about an unknown unit: the nearest name, or what units there are."""
    if units.dtype.kind in "iuf":
        return f"; the units are numbers from {units.min()} to {units.max()}"
    names = list(map(str, units.tolist()))
    text = str(label)[:200]
    hint = suggestion(text, names if len(names) <= _FEW else _sharing_an_end(names, text))
    return hint or f"; the first units are {', '.join(map(quoted, names[:3]))}"


def _sharing_an_end(names: list[str], label: str) -> list[str]:
    """A few names with the longest start, or end, in common with `label`.

    A slip leaves both ends of a name intact, and a text search is far quicker than a comparison
    with each name.
    """
    joined = "\0" + "\0".join(names) + "\0"
    haystack, wanted = joined.lower(), "\0" + label.strip().lower() + "\0"
    if len(haystack) != len(joined):
        joined = haystack
    found = []
    for pieces in (
        [wanted[:length] for length in range(2, len(wanted) + 1)],
        [wanted[-length:] for length in range(2, len(wanted) + 1)],
    ):
        low, high = -1, len(pieces)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if pieces[middle] in haystack else (low, middle)
        if low >= 0:
            for match in islice(re.finditer(re.escape(pieces[low]), haystack), 200):
                begin = joined.rfind("\0", 0, match.start() + 1) + 1
                found.append(joined[begin : joined.find("\0", begin)])
    return found
