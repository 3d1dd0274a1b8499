"""Conformal confidence sets for the effect in each period."""

import math

import numpy as np

from .._checks import check_level, check_type
from .._errors import InferenceWarning, warn
from .._messages import advise
from .._progress import progress
from .._result import label_text
from ..estimators import Fit, gaps_of
from ._inversion import accepted_effects
from ._levels import least_accepted_rank, warn_too_short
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

    periods, rmse = np.arange(n_pre + 1), fit.pre_rmse
    sets, ranks, exact = [], [], True
    with progress(sample.n_post, "band") as advance:
        for period, effect in enumerate(effects.tolist(), n_pre):
            periods[-1] = period
            pieces, rank, exact = accepted_effects(
                fit.estimator, sample.take(periods, n_pre), min_rank, estimate=effect, rmse=rmse
            )
            sets.append(pieces)
            ranks.append(rank)
            advance(1)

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
    return Band("Conformal band", level, exact, times, effects, pvalues, tuple(sets))
