"""A table as every reader hands it over."""

import decimal
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import quoted
from ..._types import BoolArray, FloatArray, IntArray
from .._units import cell_text, tidy
from ._numbers import Cells
from ._settings import Settings


class Coded(NamedTuple):
    """A column of labels: row i holds `labels[codes[i]]`, or nothing where the code is -1."""

    codes: IntArray
    labels: pd.Index

    def take(self, rows: IntArray) -> "Coded":
        """These rows, with their labels alone and in their order of first appearance."""
        codes, used = pd.factorize(self.codes[rows])
        known = used >= 0
        if not known.all():
            codes = np.where(known, known.cumsum() - 1, -1)[codes]
        return Coded(codes, self.labels.take(used[known]))

    def rows_with(self, chosen: BoolArray, *, or_nothing: bool = False) -> BoolArray:
        """Which rows hold one of the `chosen` labels."""
        if chosen.any():
            return np.append(chosen, or_nothing)[self.codes]
        return self.codes < 0 if or_nothing else np.zeros(len(self.codes), dtype=bool)


@dataclass
class Table:
    """A frame whose columns are labelled by position, since their names may repeat or be blank.

    It may hold only the columns that were asked for.
    """

    frame: pd.DataFrame
    names: pd.Index
    row_name: Callable[[int], str]  # "line 12", for messages
    from_text: bool = False  # whether labels lost their type in a file
    delimiter: str | None = None
    coded: dict[int, Coded] = field(default_factory=dict)  # columns that the reader has coded
    parsed: FloatArray | None = None  # the array behind `frame`, if the reader made it
    # By column, the names that Stata or SPSS give its codes.
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    column_order: pd.CategoricalDtype | None = None  # if the names have a declared order
    unsaved: BoolArray | None = None  # the cells that hold a formula but not its value
    whole: Callable[[], "Table"] | None = None  # reads the other columns too, for an error's sake
    recoded: set[str] = field(default_factory=set)  # the marks of `recode` that were met

    def take(self, rows: IntArray) -> "Table":
        row_name, whole = self.row_name, self.whole
        return replace(
            self,
            frame=self.frame.iloc[rows],
            row_name=lambda row: row_name(int(rows[row])),
            coded={j: column.take(rows) for j, column in self.coded.items()},
            parsed=None,
            unsaved=None if self.unsaved is None else self.unsaved[rows],
            whole=None if whole is None else lambda: whole().take(rows),
        )

    def stored(self, column: int) -> Coded:
        """A column's distinct values, in order of first appearance."""
        if column in self.coded:
            return self.coded[column]
        self._require_saved([column])
        try:
            codes, labels = pd.factorize(self.frame[column])
        except (TypeError, NotImplementedError):
            raise InputError(f"column {quoted(self.names[column])} does not hold labels") from None
        return Coded(codes, labels)

    def labels(self, column: int) -> Coded:
        """A column's distinct values, under their value labels if they have any."""
        codes, stored = self.stored(column)
        if not (names := self.names_by_code(column)):
            return Coded(codes, stored)
        return Coded(codes, pd.Index([names[cell_text(code)] for code in stored.tolist()]))

    def names_by_code(self, column: int) -> dict[str, Hashable]:
        """A distinct name for each code of a labelled column: 'Salem (12)' if two are 'Salem'."""
        if not (given := self.value_labels.get(column)):
            return {}
        stored = self.stored(column).labels.tolist()
        names = [tidy(given.get(code, "")) for code in stored]
        if not any(names):
            return {}
        counts = Counter(names)
        return {
            text: (f"{name} ({text})" if counts[name] > 1 else name) if name else code
            for code, text, name in zip(stored, map(cell_text, stored), names, strict=True)
        }

    def cells(self, column: int, settings: Settings) -> Cells:
        """A column as text, to see what it holds."""
        texts = [str(label).strip() for label in self.stored(column).labels.tolist()]
        texts = ["0" if text in settings.recode else text for text in texts]
        return Cells(texts or [""], 1, settings.na_values)

    def numbers(
        self, columns: Sequence[int] | IntArray, settings: Settings, advice: str = ""
    ) -> FloatArray:
        """These columns as an array to keep, rows × columns, with NaN where a value is missing."""
        self._require_saved(columns)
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
        # All are found before any is replaced, so that a new value is not taken for a mark.
        found = {mark: _marked(frame, values, mark) for mark in settings.recode}
        for text in settings.na_values:
            with suppress(ValueError):
                values[values == float(text)] = np.nan
        for mark, cells in found.items():
            values[cells] = settings.recode[mark]
            self.recoded.update([mark] if cells.any() else [])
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
            return self._cell_name(row, columns[column])

        text = Cells(cells.tolist(), len(columns), [*settings.na_values, *settings.recode])
        parsed = text.read(settings.decimal, self.delimiter, where, advice)
        return np.where(np.isnan(parsed), values, parsed).reshape(-1, len(columns))

    def _cell_name(self, row: int, column: int) -> str:
        return f"{self.row_name(row)}, column {quoted(self.names[column])}"

    def _require_saved(self, columns: Sequence[int] | IntArray) -> None:
        if self.unsaved is not None and len(cells := np.argwhere(self.unsaved[:, columns])):
            raise unsaved_error(self._cell_name(cells[0, 0], columns[cells[0, 1]]), len(cells))


def unsaved_error(place: str, count: int) -> InputError:
    among = f", the first of {count:,}" if count > 1 else ""
    return InputError(
        f"{place} holds a formula with no saved value{among}; open the workbook in a spreadsheet"
        " program and save it again"
    )


def _marked(frame: pd.DataFrame, values: FloatArray, mark: str) -> BoolArray:
    """The cells that hold `mark`, as text or as a number. An empty mark stands for a blank."""
    found = frame.isna().to_numpy(copy=True) if mark == "" else np.zeros(values.shape, dtype=bool)
    with suppress(ValueError):
        found |= values == float(mark)
    if len(unread := np.argwhere(np.isnan(values))):
        cells = frame.to_numpy(dtype=object)[tuple(unread.T)]
        found[tuple(unread.T)] |= [isinstance(c, str) and c.strip() == mark for c in cells]
    return found


_NUMBER = (float, int, np.bool_, decimal.Decimal, Real)


def _floats(frame: pd.DataFrame) -> FloatArray:
    if all(isinstance(dtype, np.dtype) for dtype in frame.dtypes.unique()):
        return np.array(frame.to_numpy(), dtype=np.float64, order="C")
    return np.column_stack(
        [column.to_numpy(dtype=np.float64, na_value=np.nan) for _, column in frame.items()]
    )
