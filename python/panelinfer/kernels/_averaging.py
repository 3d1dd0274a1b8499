"""Averaging over nested least-squares models."""

from typing import NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._design import Design
from .reference.regression import averaging as twin


class AveragingSettings(NamedTuple):
    order: str  # "given", "correlation" or "forward"
    criterion: str  # "mallows", "leave_h_out" or "equal"
    max_columns: int
    horizon: int = 1


class NestedAverage(NamedTuple):
    """Entry m of `weights` and `rss` is for the model of the first m columns of `order`."""

    order: IntArray
    weights: FloatArray
    rss: FloatArray
    coef: FloatArray


def nested_average(
    design: Design, y: FloatArray, times: IntArray, settings: AveragingSettings
) -> NestedAverage:
    """Average the fits on the first 0, 1, 2, … independent columns. `times` dates the rows."""
    return NestedAverage(*kernel(twin.nested_average)(design, y, times, settings))
