"""Files that store their columns' types: Parquet, Stata, R, SPSS and SAS."""

import functools
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._types import FloatArray
from .._units import folded
from ._columns import find_columns, needed
from ._frames import frame_table, whole_table
from ._settings import Settings
from ._source import ask_for_sheet, find_sheet, library, reading
from ._table import Table


class Format(NamedTuple):
    name: str
    signature: bytes  # a pattern for the file's first bytes
    read: Callable[[bytes, Settings], Table]
    has_encoding: bool = True
    has_sheets: bool = False

    def table(self, data: bytes, settings: Settings) -> Table:
        unused = ["delimiter", "header_row", *([] if self.has_encoding else ["encoding"])]
        settings.warn_of_unused(f"{self.name} files", *unused)
        with reading(f"{self.name} file"):
            return self.read(data, settings)


def _file_table(frame: Any, settings: Settings) -> Table:
    # Column names are always text, so a wide file's numeric ids have lost their type.
    return frame_table(frame, settings, from_text=settings.unit is None)


def _read_parquet(data: bytes, settings: Settings) -> Table:
    pyarrow, parquet = (library(name, "reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    file = parquet.ParquetFile(pyarrow.BufferReader(data))
    names = file.schema_arrow.names
    columns = needed(names, settings)
    # If a name is wrong, all columns are read so that the error can list them.
    if len(columns) == len(names) or len(columns) < len(set(map(folded, settings.names))):
        return _file_table(file.read(), settings)
    table = _file_table(file.read(columns, use_pandas_metadata=True), settings)
    table.whole = lambda: whole_table(file.read())
    return table


def _read_stata(data: bytes, settings: Settings) -> Table:
    """Labels take their value labels and periods their date format; all else keeps its numbers."""
    plain = {"convert_categoricals": False, "convert_dates": False}
    with pd.read_stata(io.BytesIO(data), iterator=True, **plain) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas says which set belongs to which column only by applying it, which fails on repeats.
        used = vars(reader)["_lbllist"]
    names = frame.columns
    if dated := names[find_columns(names, settings).time].tolist():
        shown = pd.read_stata(io.BytesIO(data), columns=dated, convert_categoricals=False)
        frame[dated] = pd.DataFrame(
            {name: _stata_periods(frame[name], shown[name]) for name in dated}
        )
    return _labelled(frame, {j: sets[name] for j, name in enumerate(used) if name in sets})


def _labelled(frame: pd.DataFrame, value_labels: Mapping[int, Mapping[Any, str]]) -> Table:
    return Table(
        frame.set_axis(range(frame.shape[1]), axis=1),
        frame.columns,
        lambda row: f"observation {row + 1}",
        value_labels=value_labels,
    )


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


def _read_readstat(function: str, kind: str, data: bytes, settings: Settings) -> Table:
    read = getattr(library("pyreadstat", f"reading {kind} files"), function)
    frame, facts = read(io.BytesIO(data), encoding=settings.encoding)
    sets = facts.variable_value_labels
    return _labelled(frame, {j: sets[name] for j, name in enumerate(frame) if name in sets})


def _read_r(data: bytes, settings: Settings) -> Table:
    rdata = library("rdata", "reading R's .rds and .rda files")
    is_workspace = data.startswith(b"RD")
    with warnings.catch_warnings():
        # It warns of each class that it does not know, such as a tibble's, and takes the next.
        warnings.filterwarnings("ignore", module="rdata")
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        parsed = rdata.parser.parse_data(data, extension=".rda" if is_workspace else ".rds")
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
        held = rdata.conversion.convert(parsed, classes, default_encoding=settings.encoding)
    objects = held if isinstance(held, dict) else {"": held}
    frames = {str(k): frame for k, frame in objects.items() if isinstance(frame, pd.DataFrame)}
    if not frames:
        raise InputError("the R file holds no data frame; save one made with as.data.frame()")
    if settings.sheet is not None:
        fitting = [find_sheet(list(frames), settings.sheet, "data frame")]
    else:
        wanted = set(map(folded, settings.names))
        fitting = [k for k, frame in frames.items() if wanted <= set(map(folded, frame))] or list(
            frames
        )
    if len(fitting) > 1:
        raise ask_for_sheet(fitting, "data frame")
    frame = frames[fitting[0]]
    # Row names that are not text are left over from an earlier frame.
    has_names = pd.api.types.is_string_dtype(frame.index) and not settings.has_key
    frame = frame if has_names else frame.reset_index(drop=True)
    return _file_table(frame if has_names else dict(frame.items()), settings)


def _r_times(seconds: Any, zone: str | None = None) -> pd.Index:
    numbers = np.ma.filled(np.ma.asarray(seconds, dtype=np.float64), np.nan)
    times = pd.to_datetime(numbers, unit="s", utc=zone is not None)
    return times.tz_convert(zone) if zone else times


def _r_integer64(bits: FloatArray, attributes: Any) -> Any:
    """The bit64 package keeps 64-bit integers in doubles, with the lowest for NA."""
    numbers = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)


_R_CLASSES: dict[str, Callable[[Any, Any], Any]] = {
    "Date": lambda days, attributes: _r_times(days * 86_400.0),
    "POSIXct": lambda seconds, attributes: _r_times(seconds, str(attributes.get("tzone", [""])[0])),
    "integer64": _r_integer64,
}

TYPED_FORMATS = (
    Format("Parquet", rb"PAR1[\x00-\x08\x15]", _read_parquet, has_encoding=False),
    # Stata 13 and later write a tag; earlier files start with their release and byte order.
    Format("Stata", rb"<stata_dta>|[f-s][\x01\x02]\x01", _read_stata, has_encoding=False),
    Format(
        "R",
        rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
        _read_r,
        has_sheets=True,
    ),
    Format("SPSS", rb"\$FL[23]", functools.partial(_read_readstat, "read_sav", "SPSS")),
    Format(
        "SAS", rb"\0{12}\xc2\xea\x81\x60", functools.partial(_read_readstat, "read_sas7bdat", "SAS")
    ),
    Format(
        "SAS", rb"HEADER RECORD\*{7}LIB", functools.partial(_read_readstat, "read_xport", "SAS")
    ),
)
