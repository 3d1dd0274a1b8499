"""Conformal confidence sets for the average effect."""

import math
from typing import Literal

import numpy as np

from .._checks import check_choice, check_level, check_type
from .._errors import InferenceWarning, InputError, warn
from .._messages import advise
from .._types import FloatArray
from ..estimators import Fit, Sample, derived
from ..kernels.internal import check_norm
from ..panel import Panel
from ._inversion import accepted_effects
from ._levels import least_accepted_rank, warn_if_outside, warn_too_short
from ._pairing import refitting, require_static
from ._results import Interval


def conformal_att(
    fit: Fit, *, level: float = 0.9, assume: str = "constant", q: float | Literal["mean"] = 1
) -> Interval:
    """The average effects that the conformal test accepts at `level`.

    With `assume="constant"` these are the effects that `conformal_test`, with the same `q`, accepts
    as holding in every treated period, and the p-value is that test's. The set is empty if no one
    value fits them all. `assume="blocks"` lets the effect vary: the panel is averaged over blocks
    as long as the treated period, which takes a pre-period many times longer. The set is exact
    where `conformal_band` is, provided that `q` is 1 or "mean".
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    check_choice(assume, "assume", ("constant", "blocks"))
    check_norm(q)
    method, rmse = "Conformal interval for a constant effect", fit.pre_rmse
    advice = advise("use `analyze()`")
    where, remedy = "on all periods", advice
    if assume == "blocks":
        require_static(
            fit.estimator,
            advise('`assume="blocks"`'),
            advise('`conformal_att()` with `assume="constant"`'),
        )
        method, rmse = "Conformal interval from block averages", rmse / sample.n_post**0.5
        sample = _block_averages(sample)
        where, remedy = (
            f"on {sample.n_periods} block averages",
            advice + advise(' or `assume="constant"`'),
        )

    n_draws = sample.n_periods - fit.estimator.traits.lags
    min_rank = least_accepted_rank(level, n_draws)
    with refitting(where, remedy):
        pieces, rank, exact = accepted_effects(
            fit.estimator, sample, min_rank, estimate=fit.att, rmse=rmse, q=q
        )
    interval = Interval(method, fit.att, rank / n_draws, level, pieces, exact=exact)
    # Every shift that holds the largest treated residual ties with the observed maximum.
    least_rank = sample.n_post if q == math.inf else 1
    if min_rank <= least_rank:
        warn_too_short(level, n_draws, "blocks" if assume == "blocks" else "periods", least_rank)
    elif not pieces:
        warn(
            "the set is empty: no constant effect fits every treated period; " + advice,
            InferenceWarning,
        )
    elif math.isinf(interval.upper - interval.lower):
        warn(
            "the set is unbounded: trained on all periods, the model absorbs too much of a "
            "large effect for the test to reject it; " + advice,
            InferenceWarning,
        )
    warn_if_outside(interval)
    return interval


def _block_averages(sample: Sample) -> Sample:
    """The sample averaged over blocks that end with the treated period, which is the last block."""
    length, panel = sample.n_post, sample.panel
    n_blocks, first = divmod(sample.n_periods, length)
    if n_blocks < 3:
        raise InputError(
            advise('`assume="blocks"` needs a pre-period at least twice as long as the ')
            + f"{length} treated periods, but it has {sample.n_pre}"
            + advise('; use `crossfit_att()` or `assume="constant"`')
        )

    def averaged(values: FloatArray) -> FloatArray:
        blocks = values[first:].reshape(n_blocks, length, *values.shape[1:])
        # Units outside the study may hold anything.
        with np.errstate(invalid="ignore", over="ignore"):
            return blocks.mean(axis=1)

    covariates = {name: averaged(values[sample.rows]) for name, values in panel.covariates.items()}
    return derived(
        sample,
        y=averaged(sample.y),
        n_pre=n_blocks - 1,
        regressors=averaged(sample.regressors),
        panel=Panel(averaged(panel.values[sample.rows]), panel.units, covariates=covariates),
        rows=np.arange(n_blocks),
    )
