"""Conformal confidence sets for the effect in each period."""

import math

import numpy as np

from .._checks import check_level, check_type
from .._errors import InferenceWarning, warn
from .._progress import progress
from ..estimators._base import Estimator
from ..estimators._fit import Fit
from ..estimators._sample import Sample
from ..kernels._permutation import block_pvalue, rank_set
from ._conformal import null_residuals
from ._levels import least_accepted_rank, warn_too_short
from ._results import Band, Pieces, hull
from ._search import search_set


def conformal_band(fit: Fit, *, level: float = 0.9) -> Band:
    """For each treated period, the effects that the conformal test accepts at `level`.

    Each set uses the pre-period and that period alone. No grid is involved: where the estimator's
    residuals are piecewise linear in the effect, the set is exact and may have several pieces.
    Otherwise its ends are found by bisection, and `exact` is false.
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    n_pre, effects = sample.n_pre, fit._gaps[sample.n_pre :]
    min_rank = least_accepted_rank(level, n_pre + 1)
    if min_rank == 1:
        warn_too_short(level, n_pre + 1)

    periods, last = np.arange(n_pre + 1), np.zeros(n_pre + 1)
    last[-1] = 1
    sets, ranks, exact = [], [], True
    with progress(sample.n_post, "band") as advance:
        for period, effect in enumerate(effects, n_pre):
            periods[-1] = period
            alone = sample._take(periods, n_pre)
            if (path := fit.estimator._residual_path(alone, last)) is not None:
                ends, rank = rank_set(path, min_rank, alone._resolution())
                pieces = tuple(map(tuple, ends.tolist()))
            else:
                pieces, rank = _searched(fit.estimator, alone, effect, fit.pre_rmse, min_rank)
                exact = min_rank == 1
            sets.append(pieces)
            ranks.append(rank)
            advance(1)

    times = sample.times[n_pre:]
    odd = [k for k, pieces in enumerate(sets) if math.isinf(sum(map(abs, hull(pieces))))]
    if odd and min_rank > 1:
        warn(
            f"the set is {'unbounded' if sets[odd[0]] else 'empty'} in period {times[odd[0]]}, and "
            f"empty or unbounded in {len(odd)} of {len(sets)} periods: the model can follow the "
            "treated period too freely; use fewer donors or method 'sc'",
            InferenceWarning,
        )
    pvalues = np.array(ranks) / (n_pre + 1)
    return Band("Conformal band", level, exact, times, effects, pvalues, tuple(sets))


def _searched(
    estimator: Estimator, sample: Sample, estimate: float, rmse: float, min_rank: int
) -> tuple[Pieces, int]:
    """The set for the one treated period of `sample` by search, and the rank under no effect."""

    def probe(effect: float) -> tuple[int, float]:
        residuals = null_residuals(estimator, sample.without(effect))
        return round(block_pvalue(residuals, 1) * len(residuals)), float(residuals[-1])

    rank_at_zero = probe(0.0)[0]
    if min_rank == 1:
        return ((-math.inf, math.inf),), rank_at_zero
    # Start where the period's own residual is smallest: that is where the p-value is highest.
    centre, best, effect = estimate, 0, estimate
    for _ in range(8):
        rank, residual = probe(effect)
        if rank > best:
            centre, best = effect, rank
        if 2 * best > sample.n_periods:
            break
        effect += residual
    scale = max(rmse, 1e-3 * float(sample.y[: sample.n_pre].std())) or abs(estimate) or 1.0

    def accepts(effect: float) -> bool:
        return probe(effect)[0] >= min_rank

    return search_set(
        accepts, float(centre), scale, zero_accepted=rank_at_zero >= min_rank
    ), rank_at_zero
