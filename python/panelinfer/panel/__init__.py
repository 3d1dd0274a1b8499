"""The panel, its readers and its labels."""

from ._complete import require_complete
from ._imputable import imputation_advice
from ._locate import (
    locate_end,
    locate_periods,
    locate_span,
    locate_start,
    locate_units,
)
from ._panel import Panel, adoption, filled_cells, treatment_status, with_values, without_treatment
from ._treatment import Status, carried_forward
from ._units import find_unit
from .periods._calendar import as_calendar, elapsed
from .readers._encoding import to_utf8
from .readers._read import read_for_study, read_panel
from .readers._settings import Scope
from .readers._source import load

__all__ = [
    "Panel",
    "Scope",
    "Status",
    "adoption",
    "as_calendar",
    "carried_forward",
    "elapsed",
    "filled_cells",
    "find_unit",
    "imputation_advice",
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
    "without_treatment",
]
