"""The panel, its readers and its labels."""

from ._calendar import as_calendar, elapsed
from ._encoding import to_utf8
from ._locate import (
    locate_end,
    locate_periods,
    locate_start,
    locate_units,
    require_complete,
)
from ._panel import Panel, adoption
from ._read import read_panel
from ._source import load
from ._units import find_unit

__all__ = [
    "Panel",
    "adoption",
    "as_calendar",
    "elapsed",
    "find_unit",
    "load",
    "locate_end",
    "locate_periods",
    "locate_start",
    "locate_units",
    "read_panel",
    "require_complete",
    "to_utf8",
]
