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
    gaps_of,
    main_donors,
    review,
    subject_of,
    warn_if_perfect,
)
from ._forward import ForwardSelection
from ._gaps import Gaps, rmse, without_rounding
from ._jobs import Jobs, jobs_on, placebo_jobs
from ._lasso import Lasso
from ._least_squares import LeastSquares, Ridge
from ._protocols import FindsPeriodSets, ReviewsFits, bound, count_coefficients, has, residual_path
from ._refit import Refits, failure_text, gaps_by_training, refit, refit_columns
from ._registry import METHODS, resolve_method
from ._regressors import align_regressors
from ._sample import (
    Sample,
    check_effect,
    derived,
    design_of,
    mean_of_units,
    resolution,
)
from ._study import build_sample, fit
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
    "FindsPeriodSets",
    "Fit",
    "ForwardSelection",
    "Gaps",
    "Jobs",
    "Lasso",
    "LeastSquares",
    "MatrixCompletion",
    "Model",
    "ModelAveraging",
    "Refits",
    "ReviewsFits",
    "Ridge",
    "Sample",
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
    "failure_text",
    "fit",
    "gaps_by_training",
    "gaps_of",
    "has",
    "jobs_on",
    "main_donors",
    "mean_of_units",
    "placebo_jobs",
    "refit",
    "refit_columns",
    "residual_path",
    "resolution",
    "resolve_method",
    "review",
    "rmse",
    "subject_of",
    "subsample_predictions",
    "warn_if_perfect",
    "without_rounding",
]
