"""Tables from pandas, Polars and Arrow."""

import functools
import importlib.util
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import advise
from .._units import folded
from ..periods._order import is_declared
from ._columns import needed
from ._settings import Settings
from ._table import Table


def frame_table(data: Any, settings: Settings, *, from_text: bool = False) -> Table:
    """A frame as a table, with any of its index that is needed moved into columns."""
    others: list[Hashable] = []
    if isinstance(data, pd.DataFrame | pd.Series):
        frame, has_index = pd.DataFrame(data), True
    else:
        frame, others = _to_pandas(data, settings)
        # An Arrow table that came from pandas gives its index back.
        has_index = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    names, index = _column_names(frame.columns), frame.index
    order = names.dtype if is_declared(names) else None
    present = set(map(folded, names)) if settings.names else set()
    absent = set(map(folded, settings.names)) - present
    named = [(i, name) for i, name in enumerate(index.names) if name is not None]
    levels = [i for i, name in named if absent and folded(name) not in present]
    if not settings.has_key:
        rest = [i for i in range(index.nlevels) if folded(index.names[i]) not in absent]
        if len(rest) > 1:
            raise InputError(
                advise(
                    "the frame's rows have several index levels; name those of the periods in "
                    "`time=`, and for a long table give `unit=` and `outcome=` too"
                )
            )
        levels = [i for i in levels if i not in rest]
        levels += rest if has_index and not settings.number_periods else []
    if levels:
        front = pd.DataFrame({i: index.get_level_values(i) for i in levels})
        frame = pd.concat([front, frame.reset_index(drop=True)], axis=1, ignore_index=True)
        added = ["" if index.names[i] is None else index.names[i] for i in levels]
        names = pd.Index([*added, *names.tolist()], dtype=object, tupleize_cols=False)
    frame = frame.copy(deep=False)
    frame.columns = range(len(names))
    if others:  # so that an error can list them
        names = pd.Index([*names.tolist(), *others], dtype=object)
    has_more = others or (not levels and named)
    whole = functools.partial(whole_table, data) if has_more else None
    return Table(
        frame, names, lambda row: f"row {row + 1}", from_text, column_order=order, whole=whole
    )


def whole_table(data: Any) -> Table:
    """Every column and named index level of a frame."""
    frame = (
        pd.DataFrame(data)
        if isinstance(data, pd.DataFrame | pd.Series)
        else _to_pandas(data, Settings())[0]
    )
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    return frame_table(frame, Settings(number_periods=True))


def _column_names(columns: pd.Index) -> pd.Index:
    """Names with one level. `pivot` adds a level that is the same for every column."""
    while isinstance(columns, pd.MultiIndex):
        constant = [i for i in range(columns.nlevels) if len(columns.unique(i)) == 1]
        if columns.nlevels == 1:
            return columns.get_level_values(0)
        if not constant:
            raise InputError("the frame's columns have several levels; select one variable first")
        columns = columns.droplevel(constant[0])
    return columns


def _to_pandas(data: Any, settings: Settings) -> tuple[pd.DataFrame, list[Hashable]]:
    """The columns that are needed, and the names of the others, whose types then do not matter."""
    is_polars = type(data).__module__.partition(".")[0] == "polars"
    if is_polars and hasattr(data, "collect"):
        data = data.collect()
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(dict(data)), []
        if is_polars and hasattr(data, "columns"):
            used = dict.fromkeys(needed(data.columns, settings))
            frame = pd.DataFrame({name: _from_polars(data[name]) for name in used})
            return frame, [name for name in data.columns if name not in used]
        is_arrow = hasattr(data, "__arrow_c_stream__")
        if is_arrow and importlib.util.find_spec("pyarrow"):
            return _from_arrow(data, settings)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"frame cannot be read as a table: {error}") from None
    raise InputError(
        f"frame must be a pandas, Polars or Arrow table, not a {type(data).__name__}"
        + advise("; read a file with `read_panel()`, and give an array to Panel")
    )


def _from_polars(column: Any) -> Any:
    """A column for pandas, without Arrow, whose older releases cannot take Polars' text."""
    import polars as pl

    kind = column.dtype
    if kind in (pl.String, pl.Categorical, pl.Enum):
        column = column.cast(pl.Categorical) if kind == pl.String else column
        used = column.unique().drop_nulls()
        # Polars' codes may be shared with other columns, so they are numbered afresh.
        theirs = used.to_physical().to_numpy().astype(np.intp)
        ours = np.full(theirs.max(initial=0) + 2, -1, dtype=np.int32)
        ours[np.sort(theirs)] = np.arange(len(theirs))
        codes = ours[column.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()]
        names = used.gather(theirs.argsort()).to_list()
        return pd.Categorical.from_codes(codes, names, ordered=kind == pl.Enum)
    if kind == pl.Datetime and kind.time_zone is not None:
        return pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC").tz_convert(kind.time_zone)
    if kind in (pl.Date, pl.Datetime, pl.Duration) or (
        kind.is_numeric() and not kind.is_decimal() and "128" not in str(kind)
    ):
        return column.to_numpy()
    return pd.Series(column.to_list())


def _from_arrow(data: Any, settings: Settings) -> tuple[pd.DataFrame, list[Hashable]]:
    import pyarrow

    table = pyarrow.table(data)
    names = table.column_names
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    used = {*needed(names, settings), *(name for name in index if isinstance(name, str))}
    table = table.select([j for j, name in enumerate(names) if name in used])
    # Older pyarrow cannot convert the unsigned codes of a categorical that came from Polars.
    for j, column in enumerate(table.schema):
        if pyarrow.types.is_dictionary(kind := column.type):
            signed = pyarrow.dictionary(pyarrow.int32(), kind.value_type, kind.ordered)
            table = table.set_column(j, column.name, table[j].cast(signed))
    return table.to_pandas(date_as_object=False), [name for name in names if name not in used]
