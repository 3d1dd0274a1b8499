"""Pieces of messages about data.

A message names an option in backticks, as `date_order="dmy"` or `max_cells=`. The command line
shows that form as a flag.
"""

from collections.abc import Iterable
from itertools import islice

LISTED = 5


def counted(count: int, noun: str) -> str:
    """'1 cell', '1,200 cells'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Iterable[str], total: int) -> str:
    """The first few of `total` items, and how many are left out."""
    shown = list(islice(items, LISTED))
    rest = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return ", ".join(shown) + rest


def quoted(value: object) -> str:
    """A user's text in quotes, on one short line."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
