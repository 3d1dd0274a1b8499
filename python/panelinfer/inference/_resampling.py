"""Partial resampling of pre-period residuals (Masini and Medeiros 2021)."""

from collections.abc import Callable
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .._checks import check_choice, check_flag, check_level, check_number, check_type
from .._errors import InferenceWarning, InputError, warn
from .._messages import advise
from .._types import FloatArray
from ..estimators import (
    Fit,
    check_effect,
    contiguous_folds,
    gaps_by_training,
    gaps_of,
    resolution_of,
)
from ._pairing import refitting, require_static
from ._reference import Reference
from ._results import Band, Test, null_text

_STATISTICS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "square": lambda blocks: np.einsum("ij,ij->i", blocks, blocks) / blocks.shape[1],
    "absolute": lambda blocks: abs(blocks).mean(axis=1),
    "mean": lambda blocks: blocks.mean(axis=1),
}
# Runs that overlap are fewer than they seem. With a known model and independent errors, a 5% test
# rejects 5.5% of true nulls at 20 pre-periods for each treated one, 7.6% at 10 and 13% at 5.
_PRE_PER_POST = 20


def resampling_test(
    fit: Fit,
    *,
    effect: ArrayLike = 0.0,
    statistic: str | Callable[[FloatArray], float] = "square",
    as_published: bool = False,
) -> Test:
    """Test that the effect is `effect`, against blocks of pre-period residuals.

    `effect` is a number, or one for each treated period. The `statistic` of the estimated effects
    less `effect` is compared with that of every run of as many pre-period residuals. It is "square"
    or "absolute" (the mean of either), "mean" (two-sided), or a function from such a run to a
    number that is large under the alternative. The residuals are held out, five folds in all;
    `as_published` takes the fit's own, which are too small, and the p-value k/n.
    """
    sample = check_type(fit, "fit", Fit).sample
    if not callable(statistic):
        check_choice(statistic, advise("`statistic`, if not a function,"), _STATISTICS)
    effect = check_effect(effect, sample)
    errors = gaps_of(fit).after - effect
    blocks = _blocks(fit, advise("`resampling_test()`"), advise("`conformal_test()`"), as_published)
    resolution = resolution_of(sample, slice(sample.n_pre))
    if callable(statistic):
        # Nothing is known of the function's scale, so rounding is removed before it sees a run.
        values = [statistic(run * (abs(run) > resolution)) for run in chain([errors], blocks)]
        checked = np.array([check_number(value, "the value of statistic") for value in values])
        observed, reference, resolution = checked[:1], checked[1:], 0.0
    else:
        observed, reference = (_by_run(_STATISTICS[statistic], x) for x in (errors[None], blocks))
        resolution **= 2 if statistic == "square" else 1
    value = float(observed[0])
    if statistic == "mean":
        observed, reference = abs(observed), abs(reference)
    pvalue = float(Reference(reference, resolution, as_published=as_published).pvalues(observed)[0])
    null, name = null_text(effect), statistic if isinstance(statistic, str) else "custom"
    method = f"Resampling test{null}, {name} statistic"
    return Test(method, value, pvalue, len(blocks), _of_no_effect=not null)


def resampling_band(
    fit: Fit, *, level: float = 0.9, joint: bool = False, as_published: bool = False
) -> Band:
    """For each treated period, the estimated effect give or take a pre-period residual quantile.

    The band holds one period's effect with probability `level`. If `joint`, it holds all of them
    at once: the quantile is then of the largest absolute residual in each run of as many periods,
    and the p-values allow for testing every period. `as_published` is as in `resampling_test`.
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    if check_flag(joint, "joint"):
        blocks = _blocks(
            fit, advise("a joint `resampling_band()`"), advise("`conformal_band()`"), as_published
        )
        errors = _by_run(lambda runs: abs(runs).max(axis=1), blocks)
    else:
        errors = abs(_residuals(fit, advise("`resampling_band()`"), as_published))
    n_pre = sample.n_pre
    reference = Reference(errors, resolution_of(sample, slice(n_pre)), as_published=as_published)
    method = "Joint resampling band" if joint else "Resampling band"
    return reference.band(method, level, sample.times[n_pre:], gaps_of(fit).after)


def _by_run(statistic: Callable[[FloatArray], FloatArray], blocks: FloatArray) -> FloatArray:
    """The runs overlap in memory, and a copy of them all could fill it, so few go at a time."""
    step = max(1, 2**18 // blocks.shape[1])
    return np.concatenate([statistic(blocks[k : k + step]) for k in range(0, len(blocks), step)])


def _blocks(fit: Fit, procedure: str, instead: str, as_published: bool) -> FloatArray:
    """Every run of pre-period residuals that is as long as the treated period, a row each."""
    n_pre, n_post = fit.sample.n_pre, fit.sample.n_post
    if n_post > n_pre:
        raise InputError(
            procedure
            + " needs at least as many periods before the intervention as after it, but there "
            f"are {n_pre} and {n_post}; use " + instead + advise(", or fit with an earlier `end=`")
        )
    residuals = _residuals(fit, procedure, as_published)
    if n_post > 1 and n_pre < _PRE_PER_POST * n_post:
        warn(
            procedure
            + f" may not hold its level: it needs about {_PRE_PER_POST} pre-periods for each "
            f"treated period, and has {n_pre} for {n_post}; use " + instead,
            InferenceWarning,
        )
    return sliding_window_view(residuals, n_post)


def _residuals(fit: Fit, procedure: str, as_published: bool) -> FloatArray:
    """The pre-period errors: of models that did not see their period, unless `as_published`."""
    sample = fit.sample
    require_static(fit.estimator, procedure, advise("`conformal_test()` or `conformal_att()`"))
    if check_flag(as_published, "as_published"):
        return gaps_of(fit).values[: sample.n_pre]
    trainings, held_out = zip(*contiguous_folds(np.arange(sample.n_pre)), strict=True)
    remedy = advise("use `conformal_test()` or `conformal_band()`")
    with refitting("on four fifths of the pre-period", remedy):
        gaps = gaps_by_training(fit.model.tuned or fit.estimator, sample, trainings)
    return np.concatenate([each[periods] for each, periods in zip(gaps, held_out, strict=True)])
