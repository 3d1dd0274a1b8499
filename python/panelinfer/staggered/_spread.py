"""From refits to standard errors, and from those to intervals."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from .._errors import collected_warnings
from .._types import FloatArray, IntArray
from ..inference import Interval, Reference, studentised_interval


class Resampling(NamedTuple):
    """How to measure the noise. Each use of `seed` starts afresh, so a check can be repeated."""

    se: str | None
    n_draws: int
    seed: int
    executor: Any = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """Means with their noise: `se` on `df` degrees of freedom, or else `placebos` to rank among.

    A mean with neither has an unbounded interval. `source` is the kind of standard error.
    """

    values: FloatArray
    n_units: IntArray
    n_cells: IntArray
    source: str
    n_draws: int
    se: FloatArray
    df: FloatArray
    resolution: float
    placebos: dict[int, FloatArray] = field(default_factory=dict)

    def overall(self, name: str, level: float) -> Interval:
        value, details = float(self.values[0]), {"n_draws": self.n_draws} if self.n_draws else {}
        if 0 not in self.placebos:
            return studentised_interval(
                f"{name}, {self.source} standard error",
                value,
                float(self.se[0]),
                df=float(self.df[0]),
                level=level,
                resolution=self.resolution,
                details=details,
            )
        reach, pvalue = self._ranked(0, level)
        pieces = ((value - reach, value + reach),)
        return Interval(
            f"{name}, refitted placebos", value, pvalue, level, pieces, _details=details
        )

    def _ranked(self, k: int, level: float) -> tuple[float, float]:
        sizes = abs(self.placebos[k])
        reference = Reference(sizes, self.resolution, as_published=False, source="placebos")
        return reference.critical_value(level), float(reference.pvalues(abs(self.values[k])))

    def table(self, level: float) -> pd.DataFrame:
        is_known = (self.df > 0) & ~np.isnan(self.se)
        se, df = np.where(is_known, self.se, np.nan), np.where(is_known, self.df, 1)
        is_noisy, sizes = se > self.resolution, abs(self.values)
        reach = np.where(
            is_noisy, -se * scipy.special.stdtrit(df, (1 - level) / 2), self.resolution
        )
        tails = 2 * scipy.special.stdtr(df, -sizes / np.where(is_noisy, se, 1))
        pvalues = np.where(is_noisy, tails, sizes <= self.resolution)
        reach[~is_known], pvalues[~is_known] = math.inf, 1
        # Infinite bounds speak for themselves in a table.
        with collected_warnings():
            for k in self.placebos:
                (reach[k], pvalues[k]), se[k] = self._ranked(k, level), np.nan
        columns = {
            "effect": self.values,
            "se": se,
            "lower": self.values - reach,
            "upper": self.values + reach,
            "pvalue": pvalues,
            "n_units": self.n_units,
            "n_cells": self.n_cells,
        }
        return pd.DataFrame(columns)


def spread_of(draws: FloatArray, source: str) -> FloatArray:
    """The standard errors from draws × means. A draw in which a mean is NaN is passed over."""
    is_known = ~np.isnan(draws)
    counts = np.where(is_known.sum(axis=0) > 1, is_known.sum(axis=0), np.nan)
    centres = draws.sum(axis=0, where=is_known) / counts
    variances = ((draws - centres) ** 2).sum(axis=0, where=is_known) / counts
    return np.sqrt(variances * (counts - 1 if source == "jackknife" else 1))


def deletions(count: int, most: int) -> list[slice]:
    """What the jackknife leaves out in turn: each unit, or `most` groups if there are more."""
    return [slice(first, None, most) for first in range(min(count, most))]
