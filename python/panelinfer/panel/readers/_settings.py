"""What the caller says about a table: which columns to use, and how to read them."""

import codecs
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._checks import check_choice, check_integer, check_type
from ..._errors import InputError
from ..._messages import advise, joined, named, option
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
    time: Hashable | None = None
    outcome: Hashable | None = None
    covariates: Any = ()
    treatment: Hashable | None = None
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
    def names(self) -> list[Hashable]:
        """Every column that was named."""
        named = (self.unit, self.time, self.outcome, self.treatment, *self.covariates)
        return [name for name in named if name is not None]

    def _check_columns(self) -> None:
        for name in self.names:
            if not isinstance(name, Hashable):
                raise InputError(f"a column is given by one name, not by {name!r}")
        if len(set(self.covariates)) < len(self.covariates) or None in self.covariates:
            raise InputError(advise("`covariates` must be distinct column names"))
        keys = {"unit": self.unit, "time": self.time, "outcome": self.outcome}
        absent = [option(key) for key, name in keys.items() if name is None]
        extras = self.covariates or self.treatment is not None
        if absent and (self.is_long or extras or len(absent) == 1):
            raise InputError(
                "a long table, with a row for each unit and period, also needs "
                + joined(" and ", absent)
                + "; a wide one has no outcome, covariate or treatment column"
            )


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
