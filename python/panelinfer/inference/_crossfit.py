"""The cross-fit t-test of Chernozhukov, Wüthrich and Zhu."""

import math

import numpy as np

from .._checks import check_integer, check_level, check_product, check_type
from .._errors import InputError
from .._messages import advise
from ..estimators import Fit, gaps_by_training, resolution_of
from ._pairing import refitting, require_static
from ._results import Interval
from ._studentised import studentised_interval


def crossfit_att(fit: Fit, *, level: float = 0.9, folds: int = 3) -> Interval:
    """A bias-corrected average effect with a t interval, from holding out pre-period blocks.

    The last `folds` blocks of the pre-period are held out in turn. Each time the model is refitted,
    and its mean gap in the block is taken from its mean gap after the intervention. The `estimate`
    is the mean of these differences, so it is not `fit.att`. Their spread gives the standard error,
    with `folds` − 1 degrees of freedom: more folds shorten the interval at `level`, but need a
    longer pre-period.
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    folds, n_pre, n_post = check_integer(folds, "folds", low=2), sample.n_pre, sample.n_post
    require_static(fit.estimator, advise("`crossfit_att()`"), advise("`conformal_att()`"))
    if folds > n_pre:
        raise InputError(
            advise("`crossfit_att()` cannot cut ")
            + f"{n_pre} pre-periods into {folds}"
            + advise(" folds; use `conformal_att()`")
            + (advise(", or fewer `folds=`") if n_pre > 2 else "")
        )
    check_product(folds, "folds", sample.n_periods, "periods")
    length, periods = min(n_pre // folds, n_post), np.arange(n_pre)
    blocks = periods[n_pre - folds * length :].reshape(folds, length)
    remedy = advise("use more `folds=`, or `conformal_att()`")
    with refitting(f"on {n_pre - length} pre-periods", remedy):
        gaps = gaps_by_training(
            fit.estimator, sample, [np.delete(periods, each) for each in blocks]
        )
    effects = gaps[:, n_pre:].mean(axis=1) - np.take_along_axis(gaps, blocks, axis=1).mean(axis=1)
    # The folds share the treated periods, whose noise therefore does not show in their spread.
    se = math.sqrt((1 + folds * length / n_post) / folds) * float(effects.std(ddof=1))
    return studentised_interval(
        "Cross-fit t-test",
        float(effects.mean()),
        se,
        df=folds - 1,
        level=level,
        resolution=resolution_of(sample, slice(n_pre)),
        details={"folds": folds, "fold_length": length},
    )
