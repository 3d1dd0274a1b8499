"""What the fits of a batch have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import IntArray
from ..estimators import (
    Sample,
    align_regressors,
    mean_of_units,
)
from ..panel import Panel


@dataclass(frozen=True, eq=False)
class Study:
    """A panel, and the regressors by period."""

    panel: Panel
    regressors: pd.DataFrame | None

    def sample(self, treated: IntArray, donors: IntArray, n_pre: int, n_periods: int) -> Sample:
        """The sample of the mean of the `treated`, whose cells the caller has checked."""
        regressors = None if self.regressors is None else self.regressors.iloc[:n_periods]
        extra, names = align_regressors(
            regressors, self.panel.times, n_pre=n_pre, n_periods=n_periods
        )
        rows = np.arange(n_periods)
        y = mean_of_units(self.panel, rows, treated[None])[:, 0]
        return Sample(y, n_pre, extra, names, self.panel, rows, treated, donors)


def regressors_in_order(regressors: Any, times: pd.Index, n_periods: int) -> pd.DataFrame | None:
    """A user's regressors, checked once, with a row for each of the first periods."""
    if regressors is None:
        return None
    values, names = align_regressors(regressors, times, n_pre=n_periods, n_periods=n_periods)
    return pd.DataFrame(values, columns=pd.Index(names, tupleize_cols=False))
