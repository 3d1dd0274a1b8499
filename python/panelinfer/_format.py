"""Numbers, sets and labels as a reader wants to see them."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from ._result import label_text, printable
from ._types import BoolArray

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

    def show(value: float) -> str:
        if math.isnan(value):
            return ""
        # A value that is far beyond those the format was made for needs none of its decimals.
        return format(value, spec if abs(value) <= 1000 * largest else f"z,.{_DIGITS}g")

    return show


def number(value: float) -> str:
    return number_format([value])(value)


def pvalue(value: float) -> str:
    if math.isnan(value):
        return ""
    if 0 < value < 0.001:
        return f"{value:.1e}" if value < 0.0001 else f"{value:.4f}"
    return f"{value:.3f}"


def how_many(count: int) -> str:
    return f"{count:,}" if count else "none"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def signed_percent(lift: float) -> str:
    return f"{lift:+.1%}" if math.isfinite(lift) else str(lift)


def share(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.0%}"


def sized(effect: float, *, relative: bool) -> str:
    """An effect that was chosen, not estimated, so it has no digits to spare."""
    return percent(effect) if relative else f"{effect:,.10g}"


def rejects(pvalues: pd.Series, size: float) -> BoolArray:
    """Whether each p-value is at most `size`. Rounding must not put 2/20 above 1 − 0.9."""
    return pvalues.to_numpy(float) <= size + 1e-12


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
