"""What the caller says about a table: which columns to use, and how to read them."""

import codecs
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from ..._checks import check_choice, check_flag, check_integer, check_type
from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, joined, named, option, quoted
from .._units import cell_text
from ..periods._spelling import DATE_ORDERS


class Scope(NamedTuple):
    """The study that a panel is read for, which bounds what `missing="drop"` drops."""

    begin: Any = None
    end: Any = None
    skip: Any = None
    # The units to keep whatever their gaps, each as the names that it may have, best first.
    spared: Sequence[Sequence[str]] = ()


@dataclass
class Settings:
    """The keywords of `read_panel`, checked. The constructors use a subset."""

    unit: Hashable | None = None
    time: Any = None  # a name, or a list of them
    outcome: Hashable | None = None
    covariates: Any = ()
    treatment: Hashable | None = None
    where: Any = None
    recode: Any = None
    number_periods: bool = False
    missing: str = "keep"
    duplicates: str = "error"
    date_order: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    na_values: Any = ()
    max_cells: int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    scope: Scope = field(default_factory=Scope)

    def __post_init__(self) -> None:
        self.covariates = _as_tuple(self.covariates)
        self.na_values = tuple(str(value).strip() for value in _as_tuple(self.na_values))
        self.where = {
            name: list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
            for name, wanted in _as_dict(self.where, "where", "a column to its values").items()
        }
        self.recode = {
            cell_text(mark).strip(): _check_recoded(mark, number)
            for mark, number in _as_dict(self.recode, "recode", "a mark to a number").items()
        }
        for mark in self.recode.keys() & self.na_values:
            raise InputError(quoted(mark) + advise(" is in both `recode` and `na_values`"))
        if check_flag(self.number_periods, "number_periods") and (
            self.date_order or self.time_format
        ):
            raise InputError(
                advise("`number_periods` does not read periods, so `date_order` and `time_format` ")
                + "do not apply"
            )
        self._check_columns()
        check_choice(self.missing, "missing", ("keep", "drop", "interpolate"))
        check_choice(self.duplicates, "duplicates", ("error", "sum", "mean"))
        if self.date_order is not None:
            check_choice(self.date_order, "date_order", DATE_ORDERS)
        if self.time_format is not None:
            check_type(self.time_format, "time_format", str)
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.max_cells is not None:
            check_integer(self.max_cells, "max_cells", low=1)
        if self.header_row is not None:
            check_integer(self.header_row, "header_row", low=1)
        if self.sheet is not None:
            check_type(self.sheet, "sheet", str)
        if self.delimiter is not None:
            self.delimiter = _check_delimiter(self.delimiter)
        if self.encoding is not None:
            try:
                codecs.lookup(check_type(self.encoding, "encoding", str))
                "".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(f"there is no text encoding {self.encoding!r}") from None

    @property
    def is_long(self) -> bool:
        """Whether a row holds one unit in one period."""
        return self.outcome is not None

    @property
    def time_columns(self) -> list[Hashable]:
        if pd.api.types.is_list_like(self.time, allow_sets=False) and not isinstance(
            self.time, tuple
        ):
            return list(self.time)
        return [] if self.time is None else [self.time]

    @property
    def has_key(self) -> bool:
        """Whether a column of units or periods was named."""
        return self.unit is not None or self.time is not None

    @property
    def names(self) -> list[Hashable]:
        """Every column that was named."""
        single = (self.unit, self.outcome, self.treatment)
        given = (*single, *self.time_columns, *self.covariates, *self.where)
        return [name for name in given if name is not None]

    def _check_columns(self) -> None:
        for name in self.names:
            if not isinstance(name, Hashable):
                raise InputError(f"a column is given by one name, not by {name!r}")
        for argument, names in (("covariates", self.covariates), ("time", self.time_columns)):
            if len(set(names)) < len(names) or None in names:
                raise InputError(named(argument) + " must be distinct column names")
        if self.time is not None and not self.time_columns:
            raise InputError(named("time") + " must name a column")
        keys = {"unit": self.unit, "time": self.time, "outcome": self.outcome}
        if self.number_periods and self.is_long:
            del keys["time"]
        absent = [option(key) for key, name in keys.items() if name is None]
        extras = self.covariates or self.treatment is not None
        if absent and (self.is_long or extras or len(absent) == 1):
            raise InputError(
                "a long table, with a row for each unit and period, also needs "
                + joined(" and ", absent)
                + "; a wide one has no outcome, covariate or treatment column"
            )

    def warn_of_unused(self, kind: str, *names: str) -> None:
        """Say so if one of these options was given for a file to which it does not apply."""
        for name in names:
            if getattr(self, name) is not None:
                warn(named(name) + f" does not apply to {kind}, and was not used", DataWarning)


def _as_dict(value: Any, name: str, meaning: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(named(name) + f" must be a dict from {meaning}, not {quoted(value)}")
    return value or {}


def _check_recoded(mark: object, number: object) -> float:
    if not isinstance(number, Real | None):
        raise InputError(named("recode") + f" must give {quoted(mark)} a number, not {number!r}")
    return math.nan if number is None else float(number)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _check_delimiter(value: object) -> str:
    text = check_type(value, "delimiter", str)
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
        raise InputError(
            named("delimiter") + f" must be one mark such as ';', or 'tab', not {value!r}"
        )
    return text
