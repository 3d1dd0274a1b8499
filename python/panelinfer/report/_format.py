"""Numbers, sets and labels as a reader wants to see them."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from .._result import label_text, printable

_DIGITS = 4


def number_format(values: Iterable[float]) -> Callable[[float], str]:
    """One format for all of `values`, so that they line up: the largest shows four digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if largest == 0:
        spec = "z.0f"
    elif 1e-4 <= largest < 1e12:
        spec = f"z,.{max(0, _DIGITS - 1 - math.floor(math.log10(largest) + 1e-9))}f"
    else:
        spec = f"z.{_DIGITS - 1}e"
    return lambda value: "" if math.isnan(value) else format(value, spec)


def number(value: float) -> str:
    return number_format([value])(value)


def pvalue(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.1e}" if 0 < value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def confidence_set(
    pieces: Iterable[tuple[float, float]], show: Callable[[float], str] = number
) -> str:
    """'[1, 2] or [3, inf)'."""
    texts = (
        f"{'(' if math.isinf(low) else '['}{show(low)}, "
        f"{show(high)}{')' if math.isinf(high) else ']'}"
        for low, high in pieces
    )
    return " or ".join(texts) or "empty"


def label(value: object) -> str:
    """A unit or period on one line."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    return printable(label_text(value))


def cell(value: object) -> str:
    """Any single value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return number(float(value))
    return "" if value is None or value is pd.NA or value is pd.NaT else label(value)


def column_cells(values: pd.Series) -> list[str]:
    if values.dtype.kind != "f":
        return [cell(value) for value in values]
    numbers = values.to_numpy(float, na_value=np.nan)
    is_pvalue = "pvalue" in str(values.name).replace("-", "")
    return list(map(pvalue if is_pvalue else number_format(numbers), numbers))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
