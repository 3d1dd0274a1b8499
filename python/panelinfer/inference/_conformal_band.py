"""Conformal confidence sets for the effect in each period."""

import math
from collections.abc import Iterator

import numpy as np

from .._checks import check_level, check_type
from .._errors import InferenceWarning, warn
from .._messages import advise
from .._progress import progress
from .._result import label_text
from ..estimators import FindsPeriodSets, Fit, gaps_of, has
from ._inversion import Accepted, accepted_effects
from ._levels import least_accepted_rank, settle_zero, warn_too_short
from ._pairing import require_static
from ._results import Band, hull


def conformal_band(fit: Fit, *, level: float = 0.9) -> Band:
    """For each treated period, the effects that the conformal test accepts at `level`.

    Each set uses the pre-period and that period alone. No grid is involved: where the estimator's
    residuals are piecewise linear in the effect, the set is exact and may have several pieces.
    Otherwise its ends are found by bisection, and `exact` is false.
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    n_pre, effects = sample.n_pre, gaps_of(fit).after
    if sample.n_post > 1:
        # From the second treated period on, the lags hold effects that no null hypothesis fixes.
        instead = advise("`conformal_att()`, or fit with `end=` at the first treated period")
        require_static(fit.estimator, advise("`conformal_band()`"), instead)
    n_draws = n_pre + 1 - fit.estimator.traits.lags
    min_rank = least_accepted_rank(level, n_draws)
    if min_rank == 1:
        warn_too_short(level, n_draws)

    sets, ranks, exact = zip(*_by_period(fit, min_rank), strict=True)
    times = sample.times[n_pre:]
    odd = [k for k, pieces in enumerate(sets) if math.isinf(sum(map(abs, hull(pieces))))]
    if odd and min_rank > 1:
        warn(
            f"the set is {('unbounded' if sets[odd[0]] else 'empty')} in period "
            f"{label_text(times[odd[0]])}, and empty or unbounded in {len(odd)} of {len(sets)} "
            "periods: the model can follow the treated period too freely"
            + advise('; use fewer donors or `method="sc"`'),
            InferenceWarning,
        )
    pvalues = np.array(ranks) / n_draws
    return Band("Conformal band", level, all(exact), times, effects, pvalues, sets)


def _by_period(fit: Fit, min_rank: int) -> Iterator[Accepted]:
    sample, n_pre = fit.sample, fit.sample.n_pre
    estimator = fit.estimator
    if has(estimator, FindsPeriodSets) and (found := estimator.period_sets(sample, min_rank)):
        for ends, rank in found:
            pieces = tuple(map(tuple, ends.tolist()))
            yield Accepted(settle_zero(pieces, accepted=rank >= min_rank), rank, True)
        return
    rmse = fit.pre_rmse
    with progress(sample.n_post, "band") as advance:
        for period, effect in enumerate(gaps_of(fit).after.tolist(), n_pre):
            alone = sample.take(np.append(np.arange(n_pre), period), n_pre)
            yield accepted_effects(estimator, alone, min_rank, estimate=effect, rmse=rmse)
            advance(1)
