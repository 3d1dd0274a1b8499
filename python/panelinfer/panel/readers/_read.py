"""Reading a panel from a file."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any, Literal

from ..._errors import DataWarning, InputError, collected_warnings, warn
from ..._messages import LISTED, advise, first_few, message_of, quoted
from .._panel import Panel, from_table
from ._delimited import read_delimited
from ._encoding import to_utf8
from ._settings import Scope, Settings
from ._source import ask_for_sheet, find_sheet, load, unpack
from ._table import Table
from ._typed import TYPED_FORMATS
from ._workbook import read_workbook


def read_panel(
    path: str | os.PathLike[str] | IO[Any],
    *,
    unit: str | None = None,
    time: str | list[str] | None = None,
    outcome: str | None = None,
    covariates: Sequence[str] = (),
    treatment: str | None = None,
    where: Mapping[str, Any] | None = None,
    recode: Mapping[Any, float | None] | None = None,
    number_periods: bool = False,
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
    """Read a panel from delimited text, a workbook, Parquet, Stata, R, SPSS or SAS.

    With `unit`, `time` and `outcome`, the table is long: a row for each unit and period. Without
    `unit` it is wide: a row a period and a column a unit. With `unit` alone it has a row a unit
    and a column a period. What the file leaves ambiguous is an error that names the option to give.

    Args:
        path: A file name, an open file, or "-" for standard input. The content tells the format.
        unit: The column of unit labels. Letter case and stray spaces in names do not matter.
        time: The column of periods, or a list of the columns of their parts, such as year and
            month. In a wide table the default is the first.
        outcome: The column of outcomes.
        covariates: Further numeric columns to keep.
        treatment: A 0/1 or true/false column that stands in for `treated` and `start`.
        where: The rows to read, as a value or a list of values by column.
        recode: The number that a mark among the values stands for, as in {"<1": 0.5}.
        number_periods: Number the periods from 1 in the table's own order, whether or not a
            column names them.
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
        sheet: The sheet of a workbook, file of a zip archive or data frame of an R file, if
            several hold a table.
    """
    settings = Settings(
        unit=unit,
        time=time,
        outcome=outcome,
        covariates=covariates,
        treatment=treatment,
        where=where,
        recode=recode,
        number_periods=number_periods,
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
    return _read(path, settings)


def read_for_study(scope: Scope, path: Any, **options: Any) -> Panel:
    """`read_panel`, with missing cells judged within `scope` alone."""
    return _read(path, Settings(**options, scope=scope))


def _read(path: Any, settings: Settings) -> Panel:
    found = _read_table(path, settings)
    return (
        from_table(found, settings) if isinstance(found, Table) else _read_archive(found, settings)
    )


def _read_table(path: Any, settings: Settings) -> Table | dict[str, bytes]:
    """The table in a file, or the files in an archive of several."""
    data, is_decoded = load(path)
    data, members = unpack(data, settings.max_cells)
    if members:
        return members
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        settings.warn_of_unused("a workbook", "delimiter", "encoding")
        return read_workbook(data, settings)
    kind = next(
        (kind for kind in TYPED_FORMATS if re.match(kind.signature, data[:64], re.DOTALL)), None
    )
    if settings.sheet is not None and not (kind and kind.has_sheets):
        raise InputError(
            advise(
                "`sheet=` was given, but the file is not an .xlsx or other workbook, an archive "
            )
            + "of several files or R data"
        )
    if kind is not None:
        return kind.table(data, settings)
    # Under a new name, the bytes as they were would stay in memory beside their translation.
    data = to_utf8(data, "utf-8" if is_decoded else settings.encoding)
    return read_delimited(data, settings)


def _read_archive(members: dict[str, bytes], settings: Settings) -> Panel:
    """The panel in the member that `sheet` names, or in the only one that holds a panel."""

    def read(name: str, settings: Settings) -> Panel:
        try:
            if not isinstance(table := _read_table(io.BytesIO(members[name]), settings), Table):
                raise InputError("an archive within an archive must be unpacked first")
            return from_table(table, settings)
        except InputError as error:
            raise InputError(f"in {quoted(name)}: " + message_of(error)) from None

    if settings.sheet is not None:
        return read(
            find_sheet(list(members), settings.sheet, "file"), replace(settings, sheet=None)
        )
    panels, errors = {}, []
    for name in sorted(members, key=lambda name: -len(members[name])):
        with collected_warnings() as warnings:
            try:
                panels[name] = read(name, settings), warnings
            except InputError as error:
                errors.append(error)
        if len(panels) > LISTED:
            break
    if not panels:
        raise errors[0]  # the largest file's, which is the likeliest to be the table
    if len(panels) > 1:
        raise ask_for_sheet(list(panels), "file")
    ((name, (panel, warnings)),) = panels.items()
    others = first_few((quoted(other) for other in members if other != name), len(members) - 1)
    warn(f"read {quoted(name)} from the archive; found no panel in {others}", DataWarning)
    for category, message in warnings:
        warn(message, category)
    return panel
