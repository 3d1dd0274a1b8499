"""What every result can do: print, display in a notebook, plot and export."""

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, time
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS = 20
_MAX_COLUMNS = 30
# These classes keep MathJax from typesetting a label such as $a$.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
# Control codes, line breaks, the marks that reverse the direction of text, and lone surrogates.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)

ArrayT = TypeVar("ArrayT", bound=np.ndarray[Any, Any])


def frozen(array: ArrayT) -> ArrayT:
    """A read-only view of `array`."""
    view = array.view()
    view.flags.writeable = False
    return view


def json_safe(value: Any) -> Any:
    """`value` in JSON's types. JSON has no infinity or NaN: they become "inf", "-inf" and None."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, pd.DataFrame):
        return {label_text(column): json_safe(series) for column, series in value.items()}
    if isinstance(value, pd.Series):
        return dict(zip(index_texts(value.index), map(json_safe, value), strict=True))
    if isinstance(value, Mapping):
        return {label_text(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return json_safe(value.tolist())
    if isinstance(value, list | tuple | pd.Index):
        return [json_safe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int | float) else label_text(value)


def label_text(label: object) -> str:
    """A label as people write it: a date has no 00:00:00."""
    if isinstance(label, datetime) and label is not pd.NaT and label.time() == time():
        return label.date().isoformat()
    return str(label)


def index_texts(index: pd.Index) -> list[str]:
    """Labels written alike: among hours, midnight keeps its time."""
    has_hours = isinstance(index, pd.DatetimeIndex) and not index.is_normalized
    return list(map(str if has_hours else label_text, index))


def printable(text: str) -> str:
    """`text` with whatever would steer a terminal, or break a line, spelled out."""
    return _UNPRINTABLE.sub(lambda sign: ascii(sign[0])[1:-1], text)


def format_value(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(label_text(value))


def format_set(
    pieces: Iterable[tuple[float, float]], show: Callable[[float], str] = format_value
) -> str:
    """A union of intervals, as '[1, 2] or [3, inf)'."""
    texts = (
        f"{'(' if math.isinf(low) else '['}{show(low)}, "
        f"{show(high)}{')' if math.isinf(high) else ']'}"
        for low, high in pieces
    )
    return " or ".join(texts) or "empty"


class Result(ABC):
    """Base of all results, which are dataclasses with frozen=True, eq=False and repr=False."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The result as a table."""

    def to_dict(self) -> dict[str, Any]:
        """The result in types that `json.dumps` accepts."""
        return json_safe(self._fields())

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None, **options: Any) -> "Axes":
        """Draw the result with matplotlib, as `plot(result, ...)` does."""
        # This import runs against the layers: plots know the results, not the reverse.
        from .report import plot

        return plot(self, ax=ax, kind=kind, **options)

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """What `to_dict` exports."""

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    def _facts(self) -> dict[str, object]:
        """Headline figures, displayed under the title."""
        return {}

    def _table(self) -> pd.DataFrame | None:
        """The table displayed under the facts."""
        return self.to_frame()

    def __repr__(self) -> str:
        facts, table = self._facts(), self._table()
        width = max(map(len, facts), default=0)
        lines = [printable(self._title())]
        lines += [f"  {name:<{width}}  {format_value(value)}" for name, value in facts.items()]
        if table is not None and len(table):
            text = table.to_string(
                max_rows=_MAX_ROWS, max_cols=_MAX_COLUMNS, float_format=format_value
            )
            lines += ["", *map(printable, text.split("\n"))]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(format_value(name))}</th><td>{html.escape(format_value(value))}</td></tr>"
            for name, value in self._facts().items()
        )
        parts = [f"<p><strong>{html.escape(self._title())}</strong></p><table>{rows}</table>"]
        if (table := self._table()) is not None and len(table):
            parts.append(
                table.to_html(
                    max_rows=_MAX_ROWS, max_cols=_MAX_COLUMNS, float_format=format_value, border=0
                )
            )
        return f'<div class="{_NO_MATH}">{"".join(parts)}</div>'


class Summarised(Result):
    """A result that displays itself as the summary that the command line prints."""

    def __repr__(self) -> str:
        from .report import summarise, to_text  # As for `plot`, this runs against the layers.

        return to_text(summarise(self, [])).rstrip()

    def _repr_html_(self) -> str:
        return f'<pre class="{_NO_MATH}">{html.escape(repr(self))}</pre>'


def title_of(result: Result) -> str:
    return result._title()


def headline_of(result: Result) -> dict[str, object]:
    """The figures that the result displays under its title."""
    return result._facts()


def table_of(result: Result) -> pd.DataFrame | None:
    return result._table()
