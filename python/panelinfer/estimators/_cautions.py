"""Warnings about a user's own fit. Refits inside procedures give none."""

import numpy as np

from .._errors import DataWarning, InferenceWarning, PerfectFitWarning, warn
from .._messages import advise, option, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray
from ._base import Estimator
from ._fit import Fit, gaps_of, subject_of
from ._gaps import Gaps
from ._protocols import ReviewsFits, has
from ._sample import Sample, design_of

# The share of a sum by which the rounding of its terms may put it off.
_TOTAL_TOLERANCE = 2e-3


def may_warn(gaps: Gaps) -> BoolArray:
    """For each column of gaps, whether they give `warn_about` something to say."""
    return gaps.is_perfect | _is_constant(gaps)


def warn_about(result: Fit) -> None:
    estimator, sample, gaps = result.estimator, result.sample, gaps_of(result)
    if _is_constant(gaps):
        warn(
            f"the outcome of {subject_of(result)} is constant before the start, so it shows "
            "nothing of how it moves with the donors, and no interval can measure its noise",
            PerfectFitWarning,
        )
    elif gaps.is_perfect:
        warn(
            f"the fit for {subject_of(result)} is perfect before the intervention, so other "
            "weights may fit as well and give another effect; use fewer donors or a penalised "
            "method",
            PerfectFitWarning,
        )
    if has(estimator, ReviewsFits):
        estimator.review_fit(sample, result.model)


def warn_out_of_reach(subject: str) -> None:
    warn(
        f"{subject} lies outside its donors before the start, where a weighted mean of them "
        "cannot reach it, so the effect includes that gap" + advise('; use `method="demeaned_sc"`'),
        InferenceWarning,
    )


def _is_constant(gaps: Gaps) -> BoolArray:
    return (gaps.y[: gaps.n_pre] == gaps.y[0]).all(axis=0)


def is_out_of_reach(estimator: Estimator, sample: Sample, gaps: Gaps) -> BoolArray:
    """Whether a bias makes up most of the gaps, and y is mostly beyond all the donors."""
    is_biased = estimator.traits.is_convex and abs(gaps.before.mean(axis=0)) > 0.7 * gaps.pre_rmse
    if not np.any(is_biased):
        return np.zeros(gaps.y.shape[1:], bool)
    return is_biased & (abs(share_outside(sample, gaps.y)) > 0.5)


def share_outside(sample: Sample, y: FloatArray) -> FloatArray:
    """For y, or each column: the share of pre-periods above all donors, less that below them."""
    blocks = design_of(sample, slice(sample.n_pre), intercept=False).blocks()
    lows, highs = zip(*((block.min(axis=1), block.max(axis=1)) for block in blocks), strict=True)
    before = y[: sample.n_pre].T
    return (before > np.max(highs, axis=0)).mean(axis=-1) - (before < np.min(lows, axis=0)).mean(
        axis=-1
    )


def warn_of_totals(sample: Sample) -> None:
    """A donor that sums the other units holds the treated ones, and so their effect."""
    values, suspects = sample.panel.values, sample.donor_columns
    if values.shape[1] < 4:
        return
    for row in sample.rows.tolist():
        cells = np.exp(values[row]) if sample.is_log else values[row]
        half = float(cells.sum(where=np.isfinite(cells))) / 2
        suspects = suspects[abs(cells[suspects] - half) <= _TOTAL_TOLERANCE * abs(half)]
        if not suspects.size:
            return
    if values[sample.rows, suspects[0]].any():
        unit = label_text(sample.panel.units[suspects[0]])
        warn(
            f"the donor {quoted(unit)} is the sum of all the other units, so it holds the effect "
            "too; leave it out with " + option("exclude_donors", [unit]),
            DataWarning,
        )
