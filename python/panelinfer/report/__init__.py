"""Results for people: summaries, plots and HTML pages."""

from ._files import TABLE_SUFFIXES, check_target, require_extra, table_bytes, write_whole
from ._html import to_html
from ._plot import FIGURE_SUFFIXES, figure_bytes, plot, require_matplotlib
from ._report import PAGE_SUFFIXES, software, summarise, write_report
from ._text import to_text

__all__ = [
    "FIGURE_SUFFIXES",
    "PAGE_SUFFIXES",
    "TABLE_SUFFIXES",
    "check_target",
    "figure_bytes",
    "plot",
    "require_extra",
    "require_matplotlib",
    "software",
    "summarise",
    "table_bytes",
    "to_html",
    "to_text",
    "write_report",
    "write_whole",
]
