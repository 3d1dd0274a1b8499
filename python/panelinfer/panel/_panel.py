"""The panel: one outcome, and any covariates, for each unit in each period."""

import copy
import html
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array
from .._errors import InputError
from .._messages import advise, counted, first_few, quoted
from .._result import format_value, frozen, label_text
from .._types import FloatArray, IntArray
from ._labels import given_labels
from ._treatment import Status, as_status, first_on, require_one_start, staggered
from ._units import with_codes
from .readers._build import build_parts
from .readers._frames import frame_table
from .readers._settings import Settings
from .readers._table import Table


class Panel:
    """Outcomes as a periods × units array, with labels.

    Args:
        values: The outcomes, a row a period and a column a unit, with NaN for a missing cell.
            A float64 array is not copied, even if it is read-only or memory-mapped, so it must
            not change while the panel or a result of it is in use. A frame is copied.
        units: A distinct label for each column. The default is 0, 1, …
        times: A distinct label for each row, in time order and in any spelling that
            `read_panel` accepts. The default is 0, 1, …
        covariates: Further variables by name, each shaped as `values`.
        treatment: An array shaped as `values`, 1 or true where a unit is treated, 0 or false where
            it is not, and NaN where that is unknown. It stands in for `treated` and `start`.
    """

    # By unit, its first treated period. That says it all unless a status is unknown or goes back
    # to 0, and only then is the status of every cell kept.
    _adoption: IntArray | None = None
    _status: Status | None = None
    # The periods and units of the outcomes that were interpolated, if any were asked for.
    _filled: tuple[IntArray, ...] | None = None
    # The units that the codes of a Stata or SPSS file stand for.
    _unit_codes: Mapping[str, Hashable] = MappingProxyType({})

    def __init__(
        self,
        values: ArrayLike,
        units: Any = None,
        times: Any = None,
        *,
        covariates: Mapping[Hashable, ArrayLike] | None = None,
        treatment: ArrayLike | None = None,
    ) -> None:
        if isinstance(values, pd.DataFrame):
            units = values.columns if units is None else units
            times = values.index if times is None else times
        self._values = _cells(values, "values")
        n_periods, n_units = self._values.shape
        # Default labels are made when first asked for: simulations build thousands of panels.
        self._units = None if units is None else given_labels(units, "units", n_units)
        self._times = None if times is None else given_labels(times, "times", n_periods)
        self._covariates: dict[Hashable, FloatArray] = {}
        if covariates is not None:
            if not isinstance(covariates, Mapping):
                raise InputError(advise("`covariates` must be a dict from a name to an array"))
            for name, array in covariates.items():
                self._covariates[name] = self._alike(array, f"covariate {name!r}", times)
        if treatment is not None:
            flags = self._alike(treatment, "treatment", times)
            self._keep_treatment(as_status(flags, self.units, self.times))

    def _keep_treatment(self, status: Status) -> None:
        self._adoption = frozen(first_on(status))
        if not np.array_equal(status, staggered(self._adoption, len(status))):
            self._status = frozen(status)

    def _alike(self, array: Any, name: str, times: Any) -> FloatArray:
        if isinstance(array, pd.DataFrame):
            # A frame that has the panel's labels in another order means them.
            for axis, labels in enumerate((times, self._units)):
                theirs = array.axes[axis]
                if labels is not None and theirs.is_unique and set(theirs) == set(labels):
                    array = array.take(theirs.get_indexer(labels), axis=axis)
        checked = _cells(array, name)
        if checked.shape != self._values.shape:
            raise InputError(
                f"{name} must have the shape of values, {self._values.shape}, not {checked.shape}"
            )
        return checked

    @property
    def values(self) -> FloatArray:
        """The outcomes, periods × units, read-only. Missing cells are NaN."""
        return self._values

    @property
    def units(self) -> pd.Index:
        """The units, in order of first appearance."""
        if self._units is None:
            self._units = pd.RangeIndex(self._values.shape[1])
        return self._units

    @property
    def times(self) -> pd.Index:
        """The periods, in time order."""
        if self._times is None:
            self._times = pd.RangeIndex(self._values.shape[0])
        return self._times

    @property
    def covariates(self) -> dict[Hashable, FloatArray]:
        """Each covariate by name, shaped as `values`."""
        return dict(self._covariates)

    @classmethod
    def from_long(
        cls,
        frame: Any,
        *,
        unit: Hashable,
        time: Hashable | list[Any] | None = None,
        outcome: Hashable,
        covariates: Sequence[Hashable] = (),
        treatment: Hashable | None = None,
        where: Mapping[Any, Any] | None = None,
        recode: Mapping[Any, float | None] | None = None,
        number_periods: bool = False,
        missing: Literal["keep", "drop", "interpolate"] = "keep",
        duplicates: Literal["error", "sum", "mean"] = "error",
        date_order: Literal["dmy", "mdy", "ymd"] | None = None,
        time_format: str | None = None,
        decimal: Literal[".", ","] | None = None,
        na_values: Sequence[str | float] = (),
        max_cells: int | None = None,
    ) -> Self:
        """A panel from a table with a row for each unit and period.

        Args:
            frame: A pandas, Polars or Arrow table, or a dict of columns. Named levels of a pandas
                index count as columns.
            unit: The column of unit labels.
            time: The column of periods, or a list of the columns of their parts.
            outcome: The column of outcomes.
            covariates: Further numeric columns to keep.
            treatment: A 0/1 or true/false column that stands in for `treated` and `start`.
            where: The rows to read, as a value or a list of values by column.
            recode: The number that a mark among the values stands for, as in {"<1": 0.5}.
            number_periods: Number the periods from 1 in the table's own order, whether or not a
                column names them.
            missing: "keep" missing cells, "drop" the units that have any, or "interpolate" them.
            duplicates: Whether rows that share a unit and period are an "error", or give their
                "sum" or "mean".
            date_order: How to read a date such as 01/02/2013, if the others do not show it.
            time_format: A strptime pattern for periods in an unusual spelling.
            decimal: The decimal mark of numbers stored as text, if they do not show it.
            na_values: Further marks for a missing value, such as -999.
            max_cells: The largest panel to build, in place of the default limits.
        """
        if outcome is None:
            raise InputError(advise("`outcome` must name a column"))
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
        )
        return cls._from_table(frame_table(frame, settings), settings)

    @classmethod
    def from_wide(
        cls,
        frame: Any,
        *,
        time: Hashable | list[Any] | None = None,
        unit: Hashable | None = None,
        where: Mapping[Any, Any] | None = None,
        recode: Mapping[Any, float | None] | None = None,
        number_periods: bool = False,
        missing: Literal["keep", "drop", "interpolate"] = "keep",
        duplicates: Literal["error", "sum", "mean"] = "error",
        date_order: Literal["dmy", "mdy", "ymd"] | None = None,
        time_format: str | None = None,
        decimal: Literal[".", ","] | None = None,
        na_values: Sequence[str | float] = (),
        max_cells: int | None = None,
    ) -> Self:
        """A panel from a table with a row a period and a column a unit.

        Args:
            frame: A pandas, Polars or Arrow table, or a dict of columns.
            time: The column of periods, or a list of the columns of their parts. The default is
                the index of a pandas frame, and the first column of any other table.
            unit: In place of `time`, the column of units in a table laid out the other way
                round, with a row a unit and a column a period.
            where: The rows to read, as a value or a list of values by column.
            recode: The number that a mark among the values stands for, as in {"<1": 0.5}.
            number_periods: Number the periods from 1 in the table's own order, whether or not a
                column names them.
            missing: "keep" missing cells, "drop" the units that have any, or "interpolate" them.
            duplicates: Whether repeated periods or units are an "error", or give their "sum" or
                "mean".
            date_order: How to read a date such as 01/02/2013, if the others do not show it.
            time_format: A strptime pattern for periods in an unusual spelling.
            decimal: The decimal mark of numbers stored as text, if they do not show it.
            na_values: Further marks for a missing value, such as -999.
            max_cells: The largest panel to build, in place of the default limit.
        """
        if unit is not None and time is not None:
            raise InputError("a wide table takes time or unit, not both; see Panel.from_long")
        settings = Settings(
            unit=unit,
            time=time,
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
        )
        return cls._from_table(frame_table(frame, settings), settings)

    @classmethod
    def _from_table(cls, table: Table, settings: Settings) -> Self:
        parts = build_parts(table, settings)
        panel = cls(parts.values, covariates=parts.covariates)
        panel._units = with_codes(parts.units.rename(None), parts.unit_codes)
        panel._times, panel._unit_codes = parts.times.rename(None), parts.unit_codes
        panel._filled = parts.filled
        if parts.status is not None:
            panel._keep_treatment(parts.status)
        return panel

    def to_frame(self, *, long: bool = False) -> pd.DataFrame:
        """The panel as a new pandas frame, which `from_wide` or `from_long` reads back.

        Args:
            long: If false, the outcomes with a row a period and a column a unit. If true, the
                columns unit, time and outcome, then any covariates, and treatment if there is one.
        """
        if not long:
            return pd.DataFrame(self._values, self.times.copy(), self.units.copy(), copy=True)
        n_periods, n_units = self._values.shape
        periods = np.tile(np.arange(n_periods), n_units)
        columns = [
            ("unit", self.units.repeat(n_periods)),
            ("time", self.times.take(periods)),
            ("outcome", self._values.flatten("F")),
            *((name, array.flatten("F")) for name, array in self._covariates.items()),
        ]
        if (status := treatment_status(self)) is not None:
            flags = status.flatten("F").astype(int)
            columns.append(
                ("treatment", np.where(flags < 0, np.nan, flags) if -1 in flags else flags)
            )
        frame = pd.DataFrame(dict(enumerate(column for _, column in columns)))
        return frame.set_axis([name for name, _ in columns], axis=1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling does not keep an array read-only.
        self.__dict__.update(state)
        self._values = frozen(self._values)
        self._covariates = {name: frozen(array) for name, array in self._covariates.items()}
        self._status = None if self._status is None else frozen(self._status)
        with_codes(self._units, self._unit_codes)
        if (first := self.__dict__.pop("_first_filled", None)) is not None:
            # Release 0.1 kept only a unit's first interpolated period, so any later one may be too.
            self._filled = staggered(first, len(self._values)).nonzero()

    def _summary(self) -> str:
        n_periods, n_units = self._values.shape
        first, last = label_text(self.times[0]), label_text(self.times[-1])
        facts = [f"{counted(n_periods, 'period')} × {counted(n_units, 'unit')}, {first} to {last}"]
        if self._covariates:
            names = map(quoted, self._covariates)
            facts.append(f"covariates {first_few(names, len(self._covariates))}")
        if self._adoption is not None:
            facts.append(counted(int((self._adoption < n_periods).sum()), "treated unit"))
        return "; ".join(facts)

    def __repr__(self) -> str:
        return f"Panel({self._summary()})"

    def _repr_html_(self) -> str:
        view = pd.DataFrame(self._values, self.times, self.units, copy=False)
        table = view.to_html(max_rows=10, max_cols=8, float_format=format_value, border=0)
        title = f"<p><strong>Panel</strong>: {html.escape(self._summary())}</p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}</div>'


def _cells(given: Any, name: str) -> FloatArray:
    """A read-only array. That of a table is a copy, since people go on editing their tables."""
    array = check_array(given, name, ndim=2, finite=False)
    is_table = hasattr(given, "columns") or hasattr(given, "__arrow_c_stream__")
    return frozen(array.copy(order="K") if is_table else array)


def adoption(panel: Panel, rows: IntArray | None = None) -> IntArray | None:
    """By unit, the position of its first treated period, or the number of periods if it has none.

    None when the panel has no treatment column. It is an error if, within `rows` (by default all),
    a treatment is off after it was on, or is blank where it may have started.
    """
    if panel._status is not None:
        require_one_start(panel._status, panel.values, panel.units, panel.times, rows)
    return panel._adoption


def treatment_status(panel: Panel) -> Status | None:
    """Periods × units: 1 if treated, 0 if not and -1 if unknown. None with no treatment column."""
    if panel._status is None and panel._adoption is not None:
        return frozen(staggered(panel._adoption, len(panel.values)))
    return panel._status


def filled_cells(panel: Panel) -> tuple[IntArray, ...] | None:
    """The periods and the units of the interpolated outcomes. None if none were asked for."""
    return panel._filled


def from_table(table: Table, settings: Settings) -> Panel:
    return Panel._from_table(table, settings)


def without_treatment(panel: Panel) -> Panel:
    changed = copy.copy(panel)
    changed._adoption = changed._status = None
    return changed


def with_values(panel: Panel, values: FloatArray) -> Panel:
    """The panel with other outcomes of the same shape."""
    changed = copy.copy(panel)
    changed._values = frozen(values)
    return changed
