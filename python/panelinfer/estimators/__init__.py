"""Counterfactual models: one file a family."""

from ._anchored import Anchored
from ._augmented import AugmentedSC
from ._autoregression import Autoregression
from ._averaging import ModelAveraging
from ._base import Estimator, Model, Traits, contiguous_folds
from ._best_subset import BestSubset
from ._blend import Blend
from ._cautions import (
    is_out_of_reach,
    may_warn,
    share_outside,
    warn_about,
    warn_of_totals,
    warn_out_of_reach,
)
from ._completion import MatrixCompletion
from ._did import DiffInDiff
from ._factor import FactorModel
from ._factor_augmented import FactorAugmented
from ._fit import (
    Fit,
    as_lift,
    gaps_of,
    main_donors,
    subject_of,
)
from ._forward import ForwardSelection
from ._gaps import Gaps, rmse, without_rounding
from ._jobs import Jobs, at_origin, jobs_on, later_targets, placebo_jobs, with_effects
from ._lasso import Lasso
from ._least_squares import LeastSquares, Ridge
from ._matching import PredictorMatching
from ._predictors import OUTCOME
from ._protocols import (
    FindsPeriodSets,
    ReviewsFits,
    bound,
    count_coefficients,
    has,
    residual_path,
    residuals_by_effect,
)
from ._refit import Refits, failure_text, gaps_by_training, refit, refit_columns
from ._registry import METHODS, resolve_method
from ._regressors import check_identified
from ._sample import (
    Sample,
    check_effect,
    derived,
    design_of,
    mean_of_units,
    resolution,
    resolution_of,
    unequal_shares,
)
from ._selection import (
    Selection,
    Treated,
    has_weights,
    is_empty_list,
    locate_treated,
)
from ._study import build_sample, fit, objection_to_start
from ._subsamples import subsample_predictions
from ._synthetic import ConstrainedLasso, SyntheticControl
from ._synthetic_did import SyntheticDiD, doubly_weighted

__all__ = [
    "METHODS",
    "OUTCOME",
    "Anchored",
    "AugmentedSC",
    "Autoregression",
    "BestSubset",
    "Blend",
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
    "PredictorMatching",
    "Refits",
    "ReviewsFits",
    "Ridge",
    "Sample",
    "Selection",
    "SyntheticControl",
    "SyntheticDiD",
    "Traits",
    "Treated",
    "as_lift",
    "at_origin",
    "bound",
    "build_sample",
    "check_effect",
    "check_identified",
    "contiguous_folds",
    "count_coefficients",
    "derived",
    "design_of",
    "doubly_weighted",
    "failure_text",
    "fit",
    "gaps_by_training",
    "gaps_of",
    "has",
    "has_weights",
    "is_empty_list",
    "is_out_of_reach",
    "jobs_on",
    "later_targets",
    "locate_treated",
    "main_donors",
    "may_warn",
    "mean_of_units",
    "objection_to_start",
    "placebo_jobs",
    "refit",
    "refit_columns",
    "residual_path",
    "residuals_by_effect",
    "resolution",
    "resolution_of",
    "resolve_method",
    "rmse",
    "share_outside",
    "subject_of",
    "subsample_predictions",
    "unequal_shares",
    "warn_about",
    "warn_of_totals",
    "warn_out_of_reach",
    "with_effects",
    "without_rounding",
]
