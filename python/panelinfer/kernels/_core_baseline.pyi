"""The compiled core. Each kernel has the signature of its NumPy twin."""

from .reference.averaging import nested_average as nested_average
from .reference.best_subset import best_subsets as best_subsets
from .reference.correlation import first_correlation_fault as first_correlation_fault
from .reference.forward import forward_steps as forward_steps
from .reference.fusion import fusion_profile as fusion_profile
from .reference.grouping import group_moments as group_moments
from .reference.grouping import refine_groups as refine_groups
from .reference.grouping import search_groups as search_groups
from .reference.lasso import sparse_lasso_path as sparse_lasso_path
from .reference.many import constrained_many as constrained_many
from .reference.many import forward_many as forward_many
from .reference.many import lasso_many as lasso_many
from .reference.max_distribution import max_quantile as max_quantile
from .reference.max_distribution import max_tail as max_tail
from .reference.membership import membership_included as membership_included
from .reference.membership import membership_margins as membership_margins
from .reference.membership import membership_moments as membership_moments
from .reference.membership import membership_pvalues as membership_pvalues
from .reference.membership import membership_statistics as membership_statistics
from .reference.permutation import block_pvalue as block_pvalue
from .reference.permutation import rank_set as rank_set
from .reference.qlr import chibar_weights as chibar_weights
from .reference.qlr import qlr_quantile as qlr_quantile
from .reference.simplex import constrained_fit as constrained_fit
from .reference.simplex import constrained_path as constrained_path
from .reference.subsampling import subsample_averages as subsample_averages
from .reference.subsampling import subsample_constrained as subsample_constrained

def cpu_has_avx2() -> bool: ...
def set_threads(threads: int) -> None: ...
