"""Permutation p-values, and the effects that a permutation test accepts."""

from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from .._backend import kernel
from .._checks import check_array, check_choice, check_integer, check_number
from .._messages import advise
from .._types import FloatArray
from .reference.inference import permutation as twin


class ResidualPath(NamedTuple):
    """Residuals that are piecewise linear in an effect θ."""

    knots: FloatArray  # increasing, and including 0
    residuals: FloatArray  # periods × knots
    slopes: FloatArray  # periods × 2: d/dθ below the first knot and above the last


def check_norm(q: object) -> float:
    """The kernels' code for a statistic: the order of the norm, or 0 for the absolute mean."""
    if isinstance(q, str):
        check_choice(q, advise("`q`, if not a number,"), ("mean",))
        return 0.0
    return check_number(q, "q", low=0, strict=True, infinite=True)


def block_pvalue(residuals: ArrayLike, n_post: int, q: float | Literal["mean"] = 1) -> float:
    """The moving-block permutation p-value of the last `n_post` residuals.

    It is the share of cyclic shifts, the identity included, whose statistic is at least the one
    observed. The statistic is the q-norm; `q` may be infinite, or "mean" for the absolute mean.
    """
    values = check_array(residuals, "residuals", ndim=1)
    n_post = check_integer(n_post, "n_post", low=1, high=len(values))
    return kernel(twin.block_pvalue)(values, n_post, check_norm(q))


def block_pvalues(rows: FloatArray, n_post: int, q: float | Literal["mean"]) -> list[float]:
    """`block_pvalue` for each row of finite residuals."""
    pvalue, norm = kernel(twin.block_pvalue), check_norm(q)
    return [pvalue(residuals, n_post, norm) for residuals in rows]


def rank_set(path: ResidualPath, min_rank: int, tolerance: float) -> tuple[FloatArray, int]:
    """Where `min_rank` residuals are as large as the last (a row a piece), and how many at 0."""
    return kernel(twin.rank_set)(*path, min_rank, tolerance)
