"""Units that are treated at different times, in panels that may have gaps."""

from ._fit_staggered import STANDARD_ERRORS, fit_staggered
from ._imputation import Imputation
from ._layout import cell_states
from ._results import Pretrend, Staggered, lift_of, states_of

__all__ = [
    "STANDARD_ERRORS",
    "Imputation",
    "Pretrend",
    "Staggered",
    "cell_states",
    "fit_staggered",
    "lift_of",
    "states_of",
]
