"""Counterfactual models: one file a family."""

from ._base import Estimator, Model
from ._did import DiffInDiff
from ._fit import Fit, fit
from ._forward import ForwardSelection
from ._lasso import Lasso
from ._sample import Sample
from ._synthetic import ConstrainedLasso, SyntheticControl

__all__ = [
    "ConstrainedLasso",
    "DiffInDiff",
    "Estimator",
    "Fit",
    "ForwardSelection",
    "Lasso",
    "Model",
    "Sample",
    "SyntheticControl",
    "fit",
]
