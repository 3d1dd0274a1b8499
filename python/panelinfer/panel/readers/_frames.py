"""Tables from pandas, Polars and Arrow."""

import importlib.util
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._errors import InputError
from ..._messages import advise
from .._units import folded
from ._settings import Settings
from ._table import Table


def frame_table(data: Any, settings: Settings, *, from_text: bool = False) -> Table:
    """A frame as a table, with any of its index that is needed moved into columns."""
    if isinstance(data, pd.DataFrame | pd.Series):
        frame, has_index = pd.DataFrame(data), True
    else:
        frame = _to_pandas(data)
        # An Arrow table that came from pandas gives its index back.
        has_index = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    names, index = _column_names(frame.columns), frame.index
    if settings.names:
        present = set(map(folded, names))
        absent = set(map(folded, settings.names)) - present
        named = [(i, name) for i, name in enumerate(index.names) if name is not None]
        levels = [i for i, name in named if absent and folded(name) not in present]
    elif isinstance(index, pd.MultiIndex):
        raise InputError(
            advise(
                "the frame's rows have several index levels; for a long table, name them in "
                "`unit=` and `time=`, with `outcome=`"
            )
        )
    else:
        levels = [0] if has_index else []
    if levels:
        front = pd.DataFrame({i: index.get_level_values(i) for i in levels})
        frame = pd.concat([front, frame.reset_index(drop=True)], axis=1, ignore_index=True)
        added = ["" if index.names[i] is None else index.names[i] for i in levels]
        names = pd.Index([*added, *names.tolist()], dtype=object, tupleize_cols=False)
    frame = frame.copy(deep=False)
    frame.columns = range(len(names))
    return Table(frame, names, lambda row: f"row {row + 1}", from_text)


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


def _to_pandas(data: Any) -> pd.DataFrame:
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(dict(data))
        if hasattr(data, "__arrow_c_stream__") and importlib.util.find_spec("pyarrow"):
            import pyarrow

            table = pyarrow.table(data)
            # Older pyarrow cannot convert the unsigned codes of a Polars categorical.
            for i, field in enumerate(table.schema):
                if pyarrow.types.is_dictionary(kind := field.type):
                    signed = pyarrow.dictionary(pyarrow.int32(), kind.value_type, kind.ordered)
                    table = table.set_column(i, field.name, table[i].cast(signed))
            return table.to_pandas(date_as_object=False)
        if library == "polars" and hasattr(data, "columns"):
            return pd.DataFrame(data.to_dict(as_series=False))
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"frame cannot be read as a table: {error}") from None
    raise InputError(
        f"frame must be a pandas, Polars or Arrow table, not a {type(data).__name__}"
        + advise("; read a file with `read_panel()`, and give an array to Panel")
    )
