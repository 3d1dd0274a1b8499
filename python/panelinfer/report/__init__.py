"""Results for people: summaries, plots and HTML pages."""

from ._plot import plot
from ._report import write_report

__all__ = ["plot", "write_report"]
