"""The panel, its readers and its labels."""

from ._complete import require_complete
from ._locate import (
    locate_end,
    locate_periods,
    locate_span,
    locate_start,
    locate_units,
)
from ._panel import Panel, adoption, treatment_status, with_values
from ._units import find_unit
from .periods._calendar import as_calendar, elapsed
from .readers._encoding import to_utf8
from .readers._read import read_for_study, read_panel
from .readers._settings import Scope
from .readers._source import load

__all__ = [
    "Panel",
    "Scope",
    "adoption",
    "as_calendar",
    "elapsed",
    "find_unit",
    "load",
    "locate_end",
    "locate_periods",
    "locate_span",
    "locate_start",
    "locate_units",
    "read_for_study",
    "read_panel",
    "require_complete",
    "to_utf8",
    "treatment_status",
    "with_values",
]
