"""Whole studies: one answer with its checks, several procedures side by side, and backtests."""

from ._analysis import Analysis, Check
from ._analyze import DEFAULT_METHOD, analyze
from ._backtest import Backtest, backtest
from ._side_by_side import Planned, run_procedures

__all__ = [
    "DEFAULT_METHOD",
    "Analysis",
    "Backtest",
    "Check",
    "Planned",
    "analyze",
    "backtest",
    "run_procedures",
]
