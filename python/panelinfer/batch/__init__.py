"""Many treated units at once, and power analysis."""

from ._fit_many import fit_many
from ._power import power
from ._results import Batch, Power

__all__ = ["Batch", "Power", "fit_many", "power"]
