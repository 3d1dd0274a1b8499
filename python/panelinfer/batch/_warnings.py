"""Gathering the warnings of one fit among many."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import PerfectFitWarning, warn
from ..estimators._fit import Fit


@contextmanager
def collected_warnings() -> Iterator[list[Any]]:
    found: list[Any] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield found
    found += [(each.category, str(each.message)) for each in caught]


def warn_if_perfect(fit: Fit) -> None:
    before = slice(fit.sample.n_pre)
    if abs(fit._gaps[before]).max() <= fit.sample._resolution(before):
        warn("the fit is perfect before the intervention", PerfectFitWarning)
