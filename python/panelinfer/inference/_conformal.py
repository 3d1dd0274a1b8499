"""The conformal test of Chernozhukov, Wüthrich and Zhu (2021)."""

import itertools
import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_integer, check_seed, check_type
from .._types import FloatArray, Seed
from ..estimators import Estimator, Fit, Gaps, Sample, check_effect, without_rounding
from ..kernels.internal import as_extreme, block_pvalue, block_pvalues, check_norm
from ._results import Test, null_text

_N_DRAWS = 10_000


def _statistic(post: FloatArray, q: float) -> float:
    largest = float(abs(post).max())
    if q == math.inf or largest == 0:
        return largest
    if q == 0:
        return abs(float(post.mean()))
    with np.errstate(over="ignore"):
        return float(largest * (((abs(post) / largest) ** q).sum() / len(post) ** 0.5) ** (1 / q))


def _iid_pvalue(
    residuals: FloatArray, n_post: int, q: float, n_draws: int, rng: np.random.Generator
) -> tuple[float, int]:
    """The p-value over all sets of `n_post` periods, or random ones; and how many were used."""
    n_periods, observed = len(residuals), residuals[-n_post:]
    count = 0
    if (n_sets := math.comb(n_periods, n_post)) <= n_draws or n_post == 1:
        values = itertools.chain.from_iterable(itertools.combinations(residuals.tolist(), n_post))
        step = max(1, 2**20 // n_post)
        for done in range(0, n_sets, step):
            sets = np.fromiter(values, float, min(step, n_sets - done) * n_post)
            count += int(as_extreme(sets.reshape(-1, n_post), observed, q).sum())
        return count / n_sets, n_sets
    batch = max(1, 2**20 // n_periods)
    for done in range(0, n_draws, batch):
        shuffled = rng.permuted(np.tile(residuals, (min(batch, n_draws - done), 1)), axis=1)
        count += int(as_extreme(shuffled[:, :n_post], observed, q).sum())
    return (1 + count) / (1 + n_draws), n_draws


def conformal_pvalues(
    gaps: Gaps, q: float | Literal["mean"], permutations: str = "moving_block", seed: int = 0
) -> FloatArray:
    """`conformal_test`'s p-value for each column of gaps from all periods; NaN if they are NaN."""
    rows = np.ascontiguousarray(without_rounding(gaps.values[gaps.lags :], gaps.y).T)
    n_post, known = len(gaps.after), np.isfinite(rows.sum(axis=1))
    pvalues = np.full(len(rows), np.nan)
    if permutations == "iid":
        settings = n_post, check_norm(q), _N_DRAWS
        pvalues[known] = [_iid_pvalue(row, *settings, check_seed(seed))[0] for row in rows[known]]
    else:
        pvalues[known] = block_pvalues(rows[known], n_post, q)
    return pvalues


def conformal_test(
    fit: Fit,
    *,
    effect: ArrayLike = 0.0,
    permutations: str = "moving_block",
    q: float | Literal["mean"] = 1,
    n_draws: int = _N_DRAWS,
    seed: Seed = 0,
) -> Test:
    """Test that the effect is `effect`: a number, or one for each treated period.

    The estimator is trained on all periods with that effect taken out, and the treated periods'
    residuals are compared with the others. The statistic is (Σ|u|^q / √T1)^(1/q); `q` may be
    infinite, or "mean" for the absolute mean. `permutations` is "moving_block" (all cyclic shifts,
    which allows serial correlation) or "iid" (`n_draws` random permutations from `seed`, or all of
    them when there are no more than that).
    """
    sample = check_type(fit, "fit", Fit).sample
    effect = check_effect(effect, sample)
    null = null_text(effect)
    return permutation_test(
        f"Conformal test{null}",
        fit.estimator,
        sample.without(effect),
        permutations,
        q,
        n_draws,
        seed,
        of_no_effect=not null,
    )


def permutation_test(
    name: str,
    estimator: Estimator,
    sample: Sample,
    permutations: str,
    q: float | Literal["mean"],
    n_draws: int,
    seed: Seed,
    *,
    of_no_effect: bool,
) -> Test:
    """The conformal test that `sample` holds no effect."""
    check_choice(permutations, "permutations", ("moving_block", "iid"))
    norm, n_post = check_norm(q), sample.n_post
    n_draws = check_integer(n_draws, "n_draws", low=1, high=10**8)
    # Training on every period makes the residuals exchangeable under the null.
    residuals = without_rounding(estimator.residuals(sample), sample.y)
    statistic = _statistic(residuals[-n_post:], norm)
    if permutations == "iid":
        pvalue, n_draws = _iid_pvalue(residuals, n_post, norm, n_draws, check_seed(seed))
        return Test(
            f"{name}, iid permutations", statistic, pvalue, n_draws, _of_no_effect=of_no_effect
        )
    pvalue = block_pvalue(residuals, n_post, q)
    return Test(
        f"{name}, moving blocks", statistic, pvalue, len(residuals), _of_no_effect=of_no_effect
    )
