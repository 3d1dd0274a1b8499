"""Subsampling intervals for the average effect (Liu 2021, chapter 2; Li 2020)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._checks import check_flag, check_integer, check_level, check_product, check_seed, check_type
from .._errors import InferenceWarning, InputError, warn
from .._messages import advise, option
from .._progress import progress
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Fit,
    Sample,
    count_coefficients,
    gaps_of,
    resolution_of,
    subsample_predictions,
)
from ._levels import least_accepted_rank, warn_if_outside
from ._noise import autocorrelations, effect_noise, gap_persistence, variances_of_sums
from ._pairing import refitting, require_static
from ._reference import Reference
from ._results import Band, Interval, Pieces

_DRAWS_AT_ONCE = 2500
# The donors' cells that the draws read between two moves of the progress bar.
_BATCH_WORK = 1 << 25
_MAX_CELLS = 10**8
# Gaps more autocorrelated than this may not be stationary at all.
_PERSISTENT = 0.6


def subsampling_att(
    fit: Fit,
    *,
    level: float = 0.9,
    size: int | None = None,
    n_draws: int = 10_000,
    ar_order: int = 0,
    replace: bool = False,
    seed: Seed = 0,
    as_published: bool = False,
) -> Interval:
    """The average effect with an interval that allows for the error in the model's weights.

    The estimator is trained afresh on `n_draws` random sets of `size` pre-periods, drawn from
    `seed`. The default size is halfway between the number of coefficients and the pre-period's
    length. To each refit's shift in the counterfactual is added noise like that of the estimated
    effects. Both parts allow for the autocorrelation of the pre-period gaps; with `ar_order`, the
    noise follows the effects' own autoregression of that order instead. The interval at `level` is
    equal-tailed. `replace` draws periods with replacement, so that a `size` of the whole pre-period
    is the bootstrap, which has no guarantee after averaging or selection. `as_published` takes the
    gaps as independent, leaves out two small-sample corrections, and gives the p-value k/n.
    """
    level = check_level(level)
    draws = _draw(fit, level, size, n_draws, ar_order, replace, seed, as_published, running=False)
    pvalue, pieces = _invert(fit, fit.att, draws.errors[0], level, as_published)
    details = {"size": draws.size, "n_draws": draws.errors.shape[1], "ar_order": int(ar_order)}
    interval = Interval("Subsampling interval", fit.att, pvalue, level, pieces, _details=details)
    warn_if_outside(interval)
    return interval


def running_att(
    fit: Fit,
    *,
    level: float = 0.9,
    size: int | None = None,
    n_draws: int = 10_000,
    ar_order: int = 0,
    replace: bool = False,
    seed: Seed = 0,
    as_published: bool = False,
) -> Band:
    """For each treated period, the average effect so far, with its subsampling interval.

    The arguments are those of `subsampling_att`, whose interval is the band's last.
    """
    level = check_level(level)
    draws = _draw(fit, level, size, n_draws, ar_order, replace, seed, as_published, running=True)
    n_pre = fit.sample.n_pre
    averages = gaps_of(fit).after.cumsum() / np.arange(1, fit.sample.n_post + 1)
    tests = [
        _invert(fit, average, errors, level, as_published)
        for average, errors in zip(averages.tolist(), draws.errors, strict=True)
    ]
    pvalues, pieces = zip(*tests, strict=True)
    times = fit.sample.times[n_pre:]
    return Band("Running average effect", level, True, times, averages, np.array(pvalues), pieces)


class _Draws(NamedTuple):
    errors: FloatArray  # horizons × draws of the estimate less the truth
    size: int


def _draw(
    fit: Fit,
    level: float,
    size: int | None,
    n_draws: int,
    ar_order: int,
    replace: bool,
    seed: Seed,
    as_published: bool,
    *,
    running: bool,
) -> _Draws:
    """Draws of the error in the average over all treated periods, or if `running` up to each."""
    sample, rng = check_type(fit, "fit", Fit).sample, check_seed(seed)
    n_pre, n_post = sample.n_pre, sample.n_post
    horizons = np.arange(1 if running else n_post, n_post + 1)
    n_draws = check_integer(n_draws, "n_draws", low=1, high=_MAX_CELLS)
    check_product(n_draws, "n_draws", len(horizons), "treated periods", most=_MAX_CELLS)
    ar_order = check_integer(ar_order, "ar_order", high=1000)
    check_product(ar_order, "ar_order", n_post, "treated periods")
    if least_accepted_rank((1 + level) / 2, n_draws + 1) == 1:
        needed = math.ceil(2 / (1 - level) - 1e-6) - 1
        raise InputError(
            option("n_draws") + f" must be at least {needed} for level {level:g}, not {n_draws}"
        )
    check_flag(as_published, "as_published")
    require_static(fit.estimator, advise("`subsampling_att()`"), advise("`conformal_att()`"))
    size = _subsample_size(fit, size, check_flag(replace, "replace"))

    persistence = 0.0 if as_published else gap_persistence(fit)
    noise = effect_noise(gaps_of(fit).after - fit.att, ar_order, persistence, as_published)
    if persistence > _PERSISTENT:
        warn(
            advise(
                "the interval may be too short: the pre-period gaps are strongly autocorrelated, "
                "which subsampling allows for only roughly; use `crossfit_att()`"
            ),
            InferenceWarning,
        )
    errors = noise.draw(horizons, n_draws, rng)
    # A subsample drawn without replacement is that much closer to the whole than to the truth.
    spread = 1.0 if as_published or replace else 1 - size / n_pre
    # Scattered periods vary as if the gaps were independent, but the fit saw them in a run.
    long_run = variances_of_sums(autocorrelations(persistence, n_pre))[-1] / n_pre
    factor, done = math.sqrt(size / n_pre / spread * long_run) / horizons, 0
    with (
        progress(n_draws, "subsamples") as advance,
        refitting(f"on {size} periods", advise("use a larger `size=`, or `conformal_att()`")),
    ):
        for subsamples in _subsamples(rng, sample, size, n_draws, replace):
            shifts = subsample_predictions(fit.estimator, sample, subsamples)
            totals = (shifts - fit.model.prediction[n_pre:]).cumsum(axis=1)[:, horizons - 1]
            errors[:, done : done + len(totals)] -= (factor * totals).T
            done += len(totals)
            advance(len(totals))
    return _Draws(errors, size)


def _subsample_size(fit: Fit, size: int | None, replace: bool) -> int:
    n_pre = fit.sample.n_pre
    n_coefficients = count_coefficients(fit.estimator, fit.sample, fit.model)
    largest = n_pre if replace else n_pre - 1
    if n_coefficients >= largest:
        raise InputError(
            f"a subsample must be larger than the model's {n_coefficients} coefficients and "
            f"smaller than the {n_pre}"
            + advise(" pre-periods; use `conformal_att()`, or fewer donors")
        )
    if size is None:
        return max(n_coefficients + 1, (n_coefficients + n_pre) // 2)
    size = check_integer(size, "size", low=1)
    if not n_coefficients < size <= largest:
        raise InputError(
            option("size")
            + f" must be from {n_coefficients + 1} to {largest}, not {size}: the model has "
            f"{n_coefficients} coefficients and there are {n_pre}"
            + advise(" pre-periods; `crossfit_att()` and `conformal_att()` need no subsample")
        )
    return size


def _subsamples(
    rng: np.random.Generator, sample: Sample, size: int, n_draws: int, replace: bool
) -> Iterator[IntArray]:
    """The draws' periods, a row a draw, in batches whose size does not affect them."""
    n_pre, quick = sample.n_pre, max(64, _BATCH_WORK // (size * sample.n_donors))
    batch = max(1, min(_DRAWS_AT_ONCE, quick, 2**21 // sample.n_periods))
    periods = np.empty((min(batch, n_draws), n_pre), np.intp)
    for done in range(0, n_draws, batch):
        count = min(batch, n_draws - done)
        if replace:
            yield rng.integers(n_pre, size=(count, size), dtype=np.intp)
        else:
            periods[:] = np.arange(n_pre)
            yield rng.permuted(periods[:count], axis=1, out=periods[:count])[:, :size].copy()


def _invert(
    fit: Fit, estimate: float, errors: FloatArray, level: float, as_published: bool
) -> tuple[float, Pieces]:
    """The equal-tailed p-value of no effect, and the effects that the same test accepts."""
    tails, reaches = [], []
    for sign in (1, -1):
        reference = Reference(sign * errors, resolution_of(fit.sample), as_published=as_published)
        tails.append(float(reference.pvalues(np.array([sign * estimate]))[0]))
        reaches.append(reference.critical_value((1 + level) / 2))
        del reference  # It is as large as the draws.
    return min(1.0, 2 * min(tails)), ((estimate - reaches[0], estimate + reaches[1]),)
