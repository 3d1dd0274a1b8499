"""Refitting a linear model on many subsamples of its periods."""

from typing import NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._averaging import AveragingSettings
from ._refit import LassoChoice
from ._simplex import Constraint
from .reference.inference import subsampling as twin


class SubsampledProblem(NamedTuple):
    """y, its donors within a matrix, and independent `fixed` columns that are fitted freely."""

    matrix: FloatArray
    rows: IntArray
    columns: IntArray
    y: FloatArray
    fixed: FloatArray
    n_pre: int


def subsample_averages(
    problem: SubsampledProblem, subsamples: IntArray, settings: AveragingSettings
) -> FloatArray:
    """Draws × later periods: the predictions. NaN where a draw leaves `fixed` dependent."""
    return kernel(twin.subsample_averages)(problem, subsamples, settings).T


def subsample_constrained(
    problem: SubsampledProblem, subsamples: IntArray, constraint: Constraint, radius: float
) -> FloatArray:
    """The same for constrained least squares."""
    return kernel(twin.subsample_constrained)(problem, subsamples, constraint, radius).T


def subsample_lasso(
    problem: SubsampledProblem, subsamples: IntArray, choice: LassoChoice, *, adaptive: bool
) -> FloatArray:
    """The same for the lasso or the adaptive lasso. The choice has a floor for each draw."""
    return kernel(twin.subsample_lasso)(problem, subsamples, choice, adaptive).T


def subsample_forward(
    problem: SubsampledProblem, subsamples: IntArray, hurdles: FloatArray
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The same for forward selection, with each draw's number of donors and its RSS."""
    predictions, sizes, rss = kernel(twin.subsample_forward)(problem, subsamples, hurdles)
    return predictions.T, sizes, rss
