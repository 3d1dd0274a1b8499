"""Gathering the warnings of one fit among many."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def collected_warnings() -> Iterator[list[Any]]:
    found: list[Any] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield found
    found += [(each.category, str(each.message)) for each in caught]
