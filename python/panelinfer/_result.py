"""What every result can do: print, display in a notebook, and export."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

_MAX_ROWS = 20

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
        return {str(column): json_safe(series) for column, series in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.number | np.bool_):
        return json_safe(value.tolist())
    if isinstance(value, list | tuple | pd.Index):
        return [json_safe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def format_value(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


class Result(ABC):
    """Base of all results, which are dataclasses with frozen=True, eq=False and repr=False."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The result as a table."""

    def to_dict(self) -> dict[str, Any]:
        """The result in types that `json.dumps` accepts."""
        return json_safe(self._fields())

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
        lines = [self._title()]
        lines += [f"  {name:<{width}}  {format_value(value)}" for name, value in facts.items()]
        if table is not None and len(table):
            lines += ["", table.to_string(max_rows=_MAX_ROWS, float_format=format_value)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(format_value(value))}</td></tr>"
            for name, value in self._facts().items()
        )
        parts = [f"<p><strong>{html.escape(self._title())}</strong></p><table>{rows}</table>"]
        if (table := self._table()) is not None and len(table):
            parts.append(table.to_html(max_rows=_MAX_ROWS, float_format=format_value, border=0))
        # These classes keep MathJax from typesetting a label such as $a$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
