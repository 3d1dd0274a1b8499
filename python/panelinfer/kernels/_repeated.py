"""One design, fitted to one target after another, as `cpp/include/panelinfer/repeated.hpp` says."""

from typing import Any, NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._averaging import AveragingSettings
from ._design import Design
from ._refit import LassoChoice
from .reference.regression import repeated as twin


class RepeatedFit(NamedTuple):
    support: IntArray
    weights: FloatArray
    residuals: FloatArray


class RepeatedFits:
    """Each method gives None for a target that only the solver on the data can settle."""

    def __init__(self, design: Design) -> None:
        self._products = kernel(twin.design_products)(design)

    def forward(self, y: FloatArray, hurdles: FloatArray) -> RepeatedFit | None:
        return _named(kernel(twin.repeat_forward)(self._products, y, hurdles))

    def lasso(self, y: FloatArray, choice: LassoChoice) -> RepeatedFit | None:
        return _named(kernel(twin.repeat_lasso)(self._products, y, choice))

    def average(self, y: FloatArray, settings: AveragingSettings) -> RepeatedFit | None:
        return _named(kernel(twin.repeat_average)(self._products, y, settings))


def _named(found: Any) -> RepeatedFit | None:
    return None if found is None else RepeatedFit(*found)
