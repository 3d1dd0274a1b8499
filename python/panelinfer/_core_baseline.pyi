"""The compiled core. Each kernel has the signature of its NumPy twin."""

from .kernels.reference.distributions.correlation import (
    first_correlation_fault as first_correlation_fault,
)
from .kernels.reference.distributions.max_distribution import max_quantile as max_quantile
from .kernels.reference.distributions.max_distribution import max_tail as max_tail
from .kernels.reference.distributions.qlr import chibar_weights as chibar_weights
from .kernels.reference.distributions.qlr import qlr_quantile as qlr_quantile
from .kernels.reference.groups.fusion import fusion_profile as fusion_profile
from .kernels.reference.groups.grouping import group_moments as group_moments
from .kernels.reference.groups.grouping import refine_groups as refine_groups
from .kernels.reference.groups.grouping import search_groups as search_groups
from .kernels.reference.groups.membership import (
    membership_autocorrelations as membership_autocorrelations,
)
from .kernels.reference.groups.membership import membership_included as membership_included
from .kernels.reference.groups.membership import membership_margins as membership_margins
from .kernels.reference.groups.membership import membership_moments as membership_moments
from .kernels.reference.groups.membership import membership_pvalues as membership_pvalues
from .kernels.reference.groups.membership import membership_statistics as membership_statistics
from .kernels.reference.inference.permutation import block_pvalue as block_pvalue
from .kernels.reference.inference.permutation import period_sets as period_sets
from .kernels.reference.inference.permutation import rank_set as rank_set
from .kernels.reference.inference.prediction import least_costs as least_costs
from .kernels.reference.inference.subsampling import subsample_averages as subsample_averages
from .kernels.reference.inference.subsampling import subsample_constrained as subsample_constrained
from .kernels.reference.inference.subsampling import subsample_forward as subsample_forward
from .kernels.reference.inference.subsampling import subsample_lasso as subsample_lasso
from .kernels.reference.regression.anchor import anchor as anchor
from .kernels.reference.regression.averaging import nested_average as nested_average
from .kernels.reference.regression.best_subset import best_subsets as best_subsets
from .kernels.reference.regression.completion import complete_series as complete_series
from .kernels.reference.regression.forward import forward_steps as forward_steps
from .kernels.reference.regression.imputation import alternate_factors as alternate_factors
from .kernels.reference.regression.imputation import mask_overlap as mask_overlap
from .kernels.reference.regression.imputation import regress_columns as regress_columns
from .kernels.reference.regression.lasso import sparse_lasso_path as sparse_lasso_path
from .kernels.reference.regression.matching import matched_weights as matched_weights
from .kernels.reference.regression.matching import nested_matching as nested_matching
from .kernels.reference.regression.refit import refit_averages as refit_averages
from .kernels.reference.regression.refit import refit_blend as refit_blend
from .kernels.reference.regression.refit import refit_constrained as refit_constrained
from .kernels.reference.regression.refit import refit_forward as refit_forward
from .kernels.reference.regression.refit import refit_lasso as refit_lasso
from .kernels.reference.regression.repeated import design_products as design_products
from .kernels.reference.regression.repeated import repeat_average as repeat_average
from .kernels.reference.regression.repeated import repeat_forward as repeat_forward
from .kernels.reference.regression.repeated import repeat_lasso as repeat_lasso
from .kernels.reference.regression.ridge_simplex import ridge_simplex as ridge_simplex
from .kernels.reference.regression.simplex import constrained_fit as constrained_fit
from .kernels.reference.regression.simplex import constrained_path as constrained_path
from .kernels.reference.regression.simplex import simplex_weights as simplex_weights
from .kernels.reference.text.scan import scan_text as scan_text

def cpu_has_avx2() -> bool: ...
def usable_cpus() -> int: ...
def set_threads(threads: int) -> None: ...
