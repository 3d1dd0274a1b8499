"""The kernels as the other layers call them. Users' own are in `panelinfer.kernels.__all__`."""

from ._averaging import AveragingSettings, NestedAverage, nested_average
from ._best_subset import best_subsets
from ._completion import complete_series
from ._critical_values import MAX_DIMENSION, QLR_DIMENSION, max_quantile
from ._design import Design, check_magnitude, orthonormal_basis
from ._forward import forward_steps
from ._fusion import UnitRegressions
from ._grouping import GroupingProblem
from ._imputation import CellModel, TwoWay, settle_factors, with_leading_factors
from ._lasso import (
    GRID,
    SOLVERS,
    SparsePath,
    check_l1_ratio,
    check_penalty_weights,
    sparse_lasso_path,
)
from ._matching import Match, MatchingProblem
from ._permutation import ResidualPath, block_pvalue, block_pvalues, check_norm, rank_set
from ._prediction import WeightErrors
from ._refit import (
    LassoChoice,
    Round,
    SparseFits,
    anchor,
    refit_averages,
    refit_blend,
    refit_constrained,
    refit_forward,
    refit_lasso,
)
from ._repeated import RepeatedFits
from ._ridge_simplex import ridge_simplex
from ._simplex import Constraint, constrained_fit, constrained_path, period_sets
from ._subsampling import (
    SubsampledProblem,
    subsample_averages,
    subsample_constrained,
    subsample_forward,
    subsample_lasso,
)
from .reference.groups import membership
from .reference.groups.membership import GroupModel, MembershipTest
from .reference.inference.permutation import TIE_TOLERANCE, as_extreme
from .reference.regression.lasso import best_on_path
from .reference.text.scan import scan_text

__all__ = [
    "GRID",
    "MAX_DIMENSION",
    "QLR_DIMENSION",
    "SOLVERS",
    "TIE_TOLERANCE",
    "AveragingSettings",
    "CellModel",
    "Constraint",
    "Design",
    "GroupModel",
    "GroupingProblem",
    "LassoChoice",
    "Match",
    "MatchingProblem",
    "MembershipTest",
    "NestedAverage",
    "RepeatedFits",
    "ResidualPath",
    "Round",
    "SparseFits",
    "SparsePath",
    "SubsampledProblem",
    "TwoWay",
    "UnitRegressions",
    "WeightErrors",
    "anchor",
    "as_extreme",
    "best_on_path",
    "best_subsets",
    "block_pvalue",
    "block_pvalues",
    "check_l1_ratio",
    "check_magnitude",
    "check_norm",
    "check_penalty_weights",
    "complete_series",
    "constrained_fit",
    "constrained_path",
    "forward_steps",
    "max_quantile",
    "membership",
    "nested_average",
    "orthonormal_basis",
    "period_sets",
    "rank_set",
    "refit_averages",
    "refit_blend",
    "refit_constrained",
    "refit_forward",
    "refit_lasso",
    "ridge_simplex",
    "scan_text",
    "settle_factors",
    "sparse_lasso_path",
    "subsample_averages",
    "subsample_constrained",
    "subsample_forward",
    "subsample_lasso",
    "with_leading_factors",
]
