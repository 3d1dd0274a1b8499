"""Information criteria: n·log(RSS/n) plus a charge for the model's size."""

import math

import numpy as np

from .._types import FloatArray, IntArray

CRITERIA = ("mbic", "bic", "aic", "aicc")


def size_charge(
    criterion: str, sizes: IntArray, *, n_periods: int, n_donors: int, n_fixed: int = 1
) -> FloatArray:
    """The charge for models with `sizes` donors and `n_fixed` other coefficients."""
    n_parameters = sizes + n_fixed + 1.0  # The error variance counts too.
    if criterion == "aic":
        return 2 * n_parameters
    if criterion == "aicc":
        spare = n_periods - n_parameters - 1
        correction = 2 * n_parameters * (n_parameters + 1) / np.maximum(spare, 1)
        return np.where(spare > 0, 2 * n_parameters + correction, np.inf)
    # The modified BIC of Shi and Huang grows with the number of candidates.
    factor = math.log(max(math.log(n_donors), math.e)) if criterion == "mbic" else 1.0
    return factor * math.log(n_periods) * n_parameters
