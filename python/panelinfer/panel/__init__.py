"""The panel, its readers and its labels."""

from ._panel import Panel
from ._read import read_panel

__all__ = ["Panel", "read_panel"]
