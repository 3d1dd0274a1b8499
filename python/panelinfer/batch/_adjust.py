"""P-values adjusted for multiple testing."""

import numpy as np

from .._types import FloatArray

ADJUSTMENTS = ("bh", "by", "holm", "bonferroni")


def adjust_pvalues(pvalues: FloatArray, method: str) -> FloatArray:
    """The least error rate at which each hypothesis is rejected. A NaN does not count as a test."""
    n_tests = int(np.count_nonzero(~np.isnan(pvalues)))
    order = np.argsort(pvalues, kind="stable")[:n_tests]
    rising, ranks = pvalues[order], np.arange(1, n_tests + 1)
    if method == "bonferroni":
        rising = n_tests * rising
    elif method == "holm":
        rising = np.maximum.accumulate(ranks[::-1] * rising)
    else:
        dependence = (1 / ranks).sum() if method == "by" else 1
        rising = np.minimum.accumulate((dependence * n_tests * rising / ranks)[::-1])[::-1]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.minimum(rising, 1)
    return adjusted
