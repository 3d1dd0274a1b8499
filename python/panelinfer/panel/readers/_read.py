"""Reading a panel from a file."""

import os
from collections.abc import Sequence
from typing import IO, Any, Literal

from ..._errors import InputError
from ..._messages import advise
from .._panel import Panel, from_table
from ._delimited import read_delimited
from ._encoding import to_utf8
from ._excel import read_excel
from ._settings import Scope, Settings
from ._source import load, unpack
from ._table import Table
from ._typed import is_stata, read_parquet, read_stata


def read_panel(
    path: str | os.PathLike[str] | IO[Any],
    *,
    unit: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    covariates: Sequence[str] = (),
    treatment: str | None = None,
    missing: Literal["keep", "drop", "interpolate"] = "keep",
    duplicates: Literal["error", "sum", "mean"] = "error",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    na_values: Sequence[str | float] = (),
    max_cells: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
) -> Panel:
    """Read a panel from CSV or other delimited text, Excel, Parquet or Stata, compressed or not.

    With `unit`, `time` and `outcome`, the table is long: a row for each unit and period. Without
    `unit` it is wide: a row a period and a column a unit. With `unit` alone it has a row a unit
    and a column a period. What the file leaves ambiguous is an error that names the option to give.

    Args:
        path: A file name, an open file, or "-" for standard input. The content tells the format.
        unit: The column of unit labels. Letter case and stray spaces in names do not matter.
        time: The column of periods. In a wide table the default is the first.
        outcome: The column of outcomes.
        covariates: Further numeric columns to keep.
        treatment: A 0/1 or true/false column that stands in for `treated` and `start`.
        missing: "keep" missing cells, "drop" the units that have any, or "interpolate" the gaps
            of donors. A change is reported in a `DataWarning`.
        duplicates: Whether values that share a unit and period are an "error", or give their
            "sum" or "mean".
        date_order: How to read a date such as 01/02/2013, if the others do not show it.
        time_format: A strptime pattern for periods in an unusual spelling, such as "%m%Y".
        decimal: The decimal mark, if the numbers do not show it. The other mark groups thousands.
        na_values: Further marks for a missing value, such as "-" or -999.
        max_cells: The largest panel to build, in place of the default limits.
        delimiter: The character between fields, if not a comma, semicolon, tab or pipe.
        encoding: The text's encoding, if not UTF-8, UTF-16 or Windows-1252.
        header_row: The line or row that names the columns, counted from 1, if it is not found.
        sheet: The name of the sheet, if several in a workbook hold a table.
    """
    settings = Settings(
        unit=unit,
        time=time,
        outcome=outcome,
        covariates=covariates,
        treatment=treatment,
        missing=missing,
        duplicates=duplicates,
        date_order=date_order,
        time_format=time_format,
        decimal=decimal,
        na_values=na_values,
        max_cells=max_cells,
        delimiter=delimiter,
        encoding=encoding,
        header_row=header_row,
        sheet=sheet,
    )
    return from_table(_read_table(path, settings), settings)


def read_for_study(scope: Scope, path: Any, **options: Any) -> Panel:
    """`read_panel`, with missing cells judged within `scope` alone."""
    settings = Settings(**options, scope=scope)
    return from_table(_read_table(path, settings), settings)


def _read_table(path: Any, settings: Settings) -> Table:
    data, is_decoded = load(path)
    data = unpack(data, settings.max_cells)
    if data.startswith(b"PK\x03\x04"):
        return read_excel(data, settings)
    if settings.sheet is not None:
        raise InputError(advise("`sheet=` was given, but the file is not an .xlsx workbook"))
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data, settings)
    if is_stata(data):
        return read_stata(data, settings)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "an old (.xls) or encrypted workbook cannot be read; save it as .xlsx or CSV"
        )
    # Under a new name, the bytes as they were would stay in memory beside their translation.
    data = to_utf8(data, "utf-8" if is_decoded else settings.encoding)
    return read_delimited(data, settings)
