"""Counterfactual models: one file a family."""

from ._autoregression import Autoregression
from ._averaging import ModelAveraging
from ._base import Estimator, Model
from ._best_subset import BestSubset
from ._completion import MatrixCompletion
from ._did import DiffInDiff
from ._factor import FactorModel
from ._factor_augmented import FactorAugmented
from ._fit import Fit, fit
from ._forward import ForwardSelection
from ._lasso import Lasso
from ._least_squares import LeastSquares, Ridge
from ._sample import Sample
from ._synthetic import ConstrainedLasso, SyntheticControl

__all__ = [
    "Autoregression",
    "BestSubset",
    "ConstrainedLasso",
    "DiffInDiff",
    "Estimator",
    "FactorAugmented",
    "FactorModel",
    "Fit",
    "ForwardSelection",
    "Lasso",
    "LeastSquares",
    "MatrixCompletion",
    "Model",
    "ModelAveraging",
    "Ridge",
    "Sample",
    "SyntheticControl",
    "fit",
]
