"""The numerical kernels, on plain arrays."""

from ._forward import ForwardPath, forward_select
from ._lasso import LassoPath, lasso_path
from ._permutation import block_pvalue
from ._simplex import simplex_weights

__all__ = [
    "ForwardPath",
    "LassoPath",
    "block_pvalue",
    "forward_select",
    "lasso_path",
    "simplex_weights",
]
