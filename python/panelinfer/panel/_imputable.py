"""Advice to impute, for a study that no other method can do."""

import numpy as np
from numpy.typing import NDArray

from .._messages import advise
from .._types import FloatArray


def imputation_advice(
    status: NDArray[np.int8], values: FloatArray, *, is_called: bool = False
) -> str:
    """The end of a message that names imputation, or "" unless that would give an interval.

    It needs two treated units, and a chain of untreated cells from each treated cell's unit to its
    period. `is_called` says that the user is already in `fit_staggered`.
    """
    observed = ~np.isnan(values)
    used = observed & (status == 0)
    targets = observed & (status == 1) & used.any(axis=0) & used.any(axis=1)[:, None]
    if np.isinf(values).any() or np.count_nonzero(treated := targets.any(axis=0)) < 2:
        return ""
    periods = used[:, treated.argmax()]
    while ((wider := used[:, used[periods].any(axis=0)].any(axis=1)) != periods).any():
        periods = wider
    if targets[~periods].any() or not used[periods][:, treated].any(axis=0).all():
        return ""
    call = "" if is_called else advise("`fit_staggered()` with ")
    return "; or use " + call + advise('`method="imputation"`, which takes the data as they are')
