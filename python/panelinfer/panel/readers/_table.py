"""A table as every reader hands it over, and the columns in it that were asked for."""

import decimal
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks import suggestion
from ..._errors import InputError
from ..._messages import advise, quoted
from ..._types import FloatArray, IntArray
from .._units import folded
from ._numbers import Cells
from ._settings import Settings


class Coded(NamedTuple):
    """A column of labels: row i holds `labels[codes[i]]`, or nothing where the code is -1."""

    codes: IntArray
    labels: pd.Index


@dataclass
class Table:
    """A frame whose columns are labelled by position, since their names may repeat or be blank."""

    frame: pd.DataFrame
    names: pd.Index
    row_name: Callable[[int], str]  # "line 12", for messages
    from_text: bool = False  # whether labels lost their type in a file
    delimiter: str | None = None
    coded: dict[int, Coded] = field(default_factory=dict)  # columns that the reader has coded
    parsed: FloatArray | None = None  # the array behind `frame`, if the reader made it

    def labels(self, column: int) -> Coded:
        """A column as labels in order of first appearance."""
        if column in self.coded:
            return self.coded[column]
        try:
            codes, labels = pd.factorize(self.frame[column])
        except (TypeError, NotImplementedError):
            raise InputError(f"column {quoted(self.names[column])} does not hold labels") from None
        return Coded(codes, labels)

    def numbers(
        self, columns: Sequence[int] | IntArray, settings: Settings, advice: str = ""
    ) -> FloatArray:
        """These columns as an array to keep, rows × columns, with NaN where a value is missing."""
        is_whole = np.array_equal(self.frame.columns, columns)
        frame = self.frame if is_whole else self.frame.loc[:, columns]
        if is_whole and self.parsed is not None:
            values = self.parsed
        elif all(dtype.kind in "biuf" for dtype in frame.dtypes.unique()):
            values = _floats(frame)
        else:
            is_text = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes])
            values = np.empty(frame.shape)
            values[:, ~is_text] = _floats(frame.iloc[:, ~is_text])
            values[:, is_text] = self._parse(np.asarray(columns)[is_text], settings, advice)
        for text in settings.na_values:
            try:
                values[values == float(text)] = np.nan
            except ValueError:
                continue
        return values

    def _parse(self, columns: IntArray, settings: Settings, advice: str) -> FloatArray:
        cells = self.frame.loc[:, columns].astype(object).to_numpy().ravel()
        values = np.full(cells.size, np.nan)
        if pd.api.types.infer_dtype(cells, skipna=False) != "string":
            # Cells that are already numbers must not be read by the text's decimal mark.
            is_number = np.array([isinstance(cell, _NUMBER) for cell in cells], dtype=bool)
            try:
                values[is_number] = cells[is_number].astype(np.float64)
            except OverflowError:
                raise InputError("a number in the table is too large") from None
            cells = np.where(is_number | pd.isna(cells), "", cells)
            cells = np.array([str(cell) for cell in cells], dtype=object)

        def where(cell: int) -> str:
            row, column = divmod(cell, len(columns))
            return f"{self.row_name(row)}, column {quoted(self.names[columns[column]])}"

        text = Cells(cells.tolist(), len(columns), settings.na_values)
        parsed = text.read(settings.decimal, self.delimiter, where, advice)
        return np.where(np.isnan(parsed), values, parsed).reshape(-1, len(columns))


_NUMBER = (float, int, np.bool_, decimal.Decimal, Real)


def _floats(frame: pd.DataFrame) -> FloatArray:
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes.unique()):
        return np.array(frame.to_numpy(), dtype=np.float64, order="C")
    return np.column_stack(
        [column.to_numpy(dtype=np.float64, na_value=np.nan) for _, column in frame.items()]
    )


def find_column(names: pd.Index, name: Hashable) -> int:
    """The position of the column `name`, whatever its letter case and spacing."""
    listed = names.tolist()
    found = [i for i, other in enumerate(listed) if type(other) is type(name) and other == name]
    found = found or [i for i, other in enumerate(listed) if folded(other) == folded(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {quoted(name)}; rename all but one")
    if not found:
        shown = [quoted(other) for other in listed[:12] if other != ""]
        known = f"; the columns are {', '.join(shown)}{', ...' * (len(listed) > 12)}"
        hint = known + suggestion(name, listed[:2000])
        raise InputError(f"there is no column {quoted(name)}{hint}")
    return found[0]


class LongColumns(NamedTuple):
    """The positions of a long table's columns."""

    unit: int
    time: int
    numbers: list[int]  # the outcome, then the covariates
    treatment: int | None


def long_columns(names: pd.Index, settings: Settings) -> LongColumns:
    unit, time, *numbers = (
        find_column(names, name)
        for name in (settings.unit, settings.time, settings.outcome, *settings.covariates)
    )
    if len({unit, time, numbers[0]}) < 3:
        raise InputError(
            advise("`unit=`, `time=` and `outcome=` must name three different columns")
        )
    treatment = None if settings.treatment is None else find_column(names, settings.treatment)
    return LongColumns(unit, time, numbers, treatment)


def key_column(names: pd.Index, settings: Settings) -> int:
    """The position of the column that labels a wide table's rows."""
    name = settings.time if settings.unit is None else settings.unit
    return 0 if name is None else find_column(names, name)
