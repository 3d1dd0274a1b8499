"""The numerical kernels, on plain arrays."""

from ._critical_values import chibar_weights, max_quantile, qlr_quantile
from ._forward import ForwardPath, forward_select
from ._lasso import LassoPath, lasso_path
from ._permutation import block_pvalue
from ._simplex import simplex_weights

__all__ = [
    "ForwardPath",
    "LassoPath",
    "block_pvalue",
    "chibar_weights",
    "forward_select",
    "lasso_path",
    "max_quantile",
    "qlr_quantile",
    "simplex_weights",
]
