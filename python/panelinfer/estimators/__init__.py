"""Counterfactual models: one file a family."""

from ._autoregression import Autoregression
from ._averaging import ModelAveraging
from ._base import Estimator, Model, Traits, contiguous_folds
from ._best_subset import BestSubset
from ._completion import MatrixCompletion
from ._did import DiffInDiff
from ._factor import FactorModel
from ._factor_augmented import FactorAugmented
from ._fit import (
    Fit,
    check_model,
    fit,
    fit_sample,
    gaps_of,
    main_donors,
    review,
    subject_of,
    warn_if_perfect,
)
from ._forward import ForwardSelection
from ._lasso import Lasso
from ._least_squares import LeastSquares, Ridge
from ._many import SharesWork
from ._protocols import bound, count_coefficients, residual_path
from ._registry import METHODS, resolve_method
from ._regressors import align_regressors
from ._sample import Sample, build_sample, check_effect, derived, design_of, resolution
from ._subsamples import subsample_predictions
from ._synthetic import ConstrainedLasso, SyntheticControl

__all__ = [
    "METHODS",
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
    "SharesWork",
    "SyntheticControl",
    "Traits",
    "align_regressors",
    "bound",
    "build_sample",
    "check_effect",
    "check_model",
    "contiguous_folds",
    "count_coefficients",
    "derived",
    "design_of",
    "fit",
    "fit_sample",
    "gaps_of",
    "main_donors",
    "residual_path",
    "resolution",
    "resolve_method",
    "review",
    "subject_of",
    "subsample_predictions",
    "warn_if_perfect",
]
