"""Many treated units at once, power analysis and market selection."""

from ._fit_many import fit_many
from ._markets import select_markets
from ._markets_result import Markets, read_from
from ._power import power
from ._readout import flag_words
from ._results import Batch, Power, promise
from ._schedule import schedule

__all__ = [
    "Batch",
    "Markets",
    "Power",
    "fit_many",
    "flag_words",
    "power",
    "promise",
    "read_from",
    "schedule",
    "select_markets",
]
