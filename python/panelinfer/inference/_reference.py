"""Tests and bands that compare a statistic with its values before the intervention."""

import math

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray
from ..kernels.internal import TIE_TOLERANCE
from ._levels import least_accepted_rank, warn_too_short
from ._results import Band


class Reference:
    """Values of a statistic under the null hypothesis; large ones speak against it.

    The observed value counts as one more draw, which makes the p-value (1 + k)/(1 + n) valid in
    finite samples. `as_published` gives k/n. Values within `resolution` are tied. For `band`,
    the values may have a row for each period.
    """

    def __init__(
        self, values: FloatArray, resolution: float, *, as_published: bool, source: str = "periods"
    ) -> None:
        # Raising each value by its rounding error settles ties once, for p-values and bounds alike.
        self._values = values + abs(values) * TIE_TOLERANCE + resolution
        self._values.sort()
        self._observed, self._source = int(not as_published), source

    def pvalues(self, statistics: FloatArray) -> FloatArray:
        n_draws = self._values.shape[-1]
        if self._values.ndim == 1:
            as_large: IntArray = n_draws - self._values.searchsorted(statistics)
        else:
            as_large = (self._values >= statistics[:, None]).sum(axis=1)
        return (self._observed + as_large) / (self._observed + n_draws)

    def critical_value(self, level: float) -> float:
        """The largest statistic whose p-value is above 1 − level."""
        return float(self._critical_values(level))

    def _critical_values(self, level: float) -> FloatArray:
        n_draws = self._observed + self._values.shape[-1]
        needed = least_accepted_rank(level, n_draws) - self._observed
        if needed == 0:
            warn_too_short(level, n_draws, self._source)
            return np.array(math.inf)
        return self._values[..., -needed]

    def band(self, method: str, level: float, times: pd.Index, effects: FloatArray) -> Band:
        """The effects accepted when the statistic is the estimate's absolute error."""
        reach = self._critical_values(level)
        ends = zip((effects - reach).tolist(), (effects + reach).tolist(), strict=True)
        pieces = tuple((piece,) for piece in ends)
        return Band(method, level, True, times, effects, self.pvalues(abs(effects)), pieces)
