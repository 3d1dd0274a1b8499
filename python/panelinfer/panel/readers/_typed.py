"""Files that store their columns' types: Parquet and Stata."""

import io
import warnings

import numpy as np
import pandas as pd

from ..._errors import InputError
from .._units import folded
from ._frames import frame_table
from ._settings import Settings
from ._table import Table, key_column, long_columns


def read_parquet(data: bytes, settings: Settings) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow: pip install 'panelinfer[parquet]'"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        wanted = set(map(folded, settings.names))
        columns = [name for name in file.schema_arrow.names if folded(name) in wanted]
        # If a name is wrong, all columns are read so that the error can list them.
        is_enough = settings.is_long and len(columns) >= len(wanted)
        table = file.read(columns if is_enough else None, use_pandas_metadata=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read: {error}".splitlines()[0]) from None
    # Column names are always text, so a wide file's numeric ids have lost their type.
    return frame_table(table, settings, from_text=not settings.names or settings.unit is None)


def is_stata(data: bytes) -> bool:
    """Stata 13 and later write a tag; earlier files start with their release and byte order."""
    is_old = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    return is_old or data.startswith(b"<stata_dta>")


def read_stata(data: bytes, settings: Settings) -> Table:
    """Units take their value labels and periods their date format; all else keeps its numbers."""
    frame = _stata_frame(data, convert_dates=False, convert_categoricals=False)
    names = frame.columns
    unit: int | None
    time: int | None
    if settings.is_long:
        unit, time, *_ = long_columns(names, settings)
    else:
        key = key_column(names, settings)
        unit, time = (None, key) if settings.unit is None else (key, None)
    if unit is not None:
        frame[names[unit]] = _stata_frame(
            data, columns=[names[unit]], order_categoricals=False
        ).iloc[:, 0]
    if time is not None:
        shown = _stata_frame(data, columns=[names[time]]).iloc[:, 0]
        frame[names[time]] = _stata_periods(frame[names[time]], shown)
    return Table(
        frame.set_axis(range(len(names)), axis=1), names, lambda row: f"observation {row + 1}"
    )


def _stata_frame(data: bytes, **options: object) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            # A unit without a value label keeps its number, which is what pandas warns of.
            warnings.simplefilter("ignore", pd.errors.CategoricalConversionWarning)
            return pd.read_stata(io.BytesIO(data), **options)
    except MemoryError:
        raise InputError("the Stata file is damaged, or too large for memory") from None
    except Exception as error:  # pandas raises whatever a damaged file's bytes lead to
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"the Stata file cannot be read: {reason}") from None


def _stata_periods(stored: pd.Series, shown: pd.Series) -> pd.Series:
    """pandas turns Stata's years, quarters and months into dates; the stored counts tell which."""
    if shown.dtype.kind != "M":
        return shown
    known = shown.notna().to_numpy()
    counts, dates = stored.to_numpy()[known], pd.DatetimeIndex(shown[known])
    if np.array_equal(counts, dates.year):
        return stored
    months = 12 * (dates.year - 1960) + dates.month - 1
    for freq, elapsed in (("Q", months // 3), ("M", months)):
        if np.array_equal(counts, elapsed):
            return shown.dt.to_period(freq)
    return shown
