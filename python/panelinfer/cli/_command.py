"""What a command is, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._result import Result
from ._flags import Flag, Given


@dataclass(frozen=True)
class Answer:
    """The `main` result and the `others` drawn from it, by their keys in the JSON.

    `tables` are keyed by the flag that writes them, and `headline` adds to the JSON's top level.
    """

    main: Result
    others: Mapping[str, Result]
    tables: Mapping[str, pd.DataFrame]
    headline: Mapping[str, Any] = field(default_factory=dict)
    outcome: str = ""
    credit: str = ""


@dataclass(frozen=True)
class Command:
    """`plan` takes the flags it needs and returns the work, so that a wrong flag fails at once."""

    name: str
    purpose: str
    examples: str
    flags: Mapping[str, Sequence[Flag]]
    plan: Callable[[Given], Callable[[], Answer]]
    reads_file: bool = True
    needs_file: bool = True

    @property
    def all_flags(self) -> list[Flag]:
        return [flag for group in self.flags.values() for flag in group]
