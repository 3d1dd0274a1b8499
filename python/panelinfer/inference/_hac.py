"""A normal test of the average effect with a Bartlett long-run variance (Shi and Huang 2023)."""

import math

import numpy as np

from .._checks import check_flag, check_integer, check_level, check_type
from .._errors import InferenceWarning, InputError, warn
from .._messages import advise, option
from .._types import FloatArray, IntArray
from ..estimators import Fit, Sample, design_of, gaps_of, resolution_of
from ._pairing import require_static
from ._results import Interval
from ._studentised import studentised_interval

# By simulation, a 5% test rejects over 7% of true nulls when these are not met.
_LEAST_POST = 50
_PRE_PER_POST = 10
_PRE_PER_COEFFICIENT = 20


def hac_att(
    fit: Fit, *, level: float = 0.9, lags: int | None = None, estimation_error: bool = False
) -> Interval:
    """The average effect with a normal interval from the effects' long-run variance.

    The variance has Bartlett weights on `lags` autocovariances, by default ⌊T1^¼⌋. It treats the
    model as known, so the interval at `level` is too short unless the treated period is long and
    the pre-period far longer. For a least-squares model, `estimation_error` adds the variance of
    its coefficients (Li and Bell 2017).
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    n_pre, n_post = sample.n_pre, sample.n_post
    check_flag(estimation_error, "estimation_error")
    require_static(fit.estimator, advise("`hac_att()`"), advise("`conformal_att()`"))
    if n_post < 2:
        raise InputError(
            advise("`hac_att()` needs at least 2 treated periods; use `conformal_att()`")
        )
    if lags is None:
        lags = math.isqrt(math.isqrt(n_post))
    lags = check_integer(lags, "lags", high=n_post - 1)

    variance = _variance_of_sum(gaps_of(fit).after - fit.att, lags) / n_post**2
    doubts = []
    if n_post < _LEAST_POST:
        doubts.append(f"needs about {_LEAST_POST} treated periods and has {n_post}")
    if estimation_error:
        free = _least_squares_donors(fit)
        terms = _influence(sample, free) * gaps_of(fit).values[:n_pre]
        variance += _variance_of_sum(terms, min(lags, n_pre - 1))
        # Choosing donors, or fitting many, makes the residuals smaller than the errors.
        selected, n_coefficients = 0 < len(free) < sample.n_donors, 1 + len(free)
        if n_pre < _PRE_PER_POST * n_post and (
            selected or n_pre < _PRE_PER_COEFFICIENT * n_coefficients
        ):
            kind = "selected donors" if selected else f"{n_coefficients} coefficients"
            doubts.append(f"understates the error of {kind} fitted to {n_pre} periods")
    elif n_pre < _PRE_PER_POST * n_post:
        doubts.append(f"ignores the error of a model fitted to only {n_pre} periods")
    if doubts:
        warn(
            advise("the interval is likely too short: `hac_att()` ")
            + ", and ".join(doubts)
            + advise("; use `placebo_att()`"),
            InferenceWarning,
        )
    return studentised_interval(
        "HAC test with estimation error" if estimation_error else "HAC test",
        fit.att,
        math.sqrt(variance),
        df=math.inf,
        level=level,
        resolution=resolution_of(sample),
        details={"lags": lags},
    )


def _variance_of_sum(terms: FloatArray, lags: int) -> float:
    """Σ_s Σ_t (1 − |s − t|/(lags + 1))₊ · u_s·u_t, as a sum of squares: never negative."""
    sums = np.concatenate([np.zeros(lags + 1), terms, np.zeros(lags)]).cumsum()
    windows = sums[lags + 1 :] - sums[: -lags - 1]
    return float(windows @ windows) / (lags + 1)


def _least_squares_donors(fit: Fit) -> IntArray:
    kind, weights = fit.estimator.traits.weights, fit.model.weights
    if kind == "other" or weights is None:
        raise InputError(
            option("estimation_error")
            + f" needs a least-squares model, not {fit.estimator.traits.name.lower()}"
            + advise("; use `crossfit_att()` or `subsampling_att()`")
        )
    return np.flatnonzero(weights) if kind == "least_squares" else np.empty(0, np.intp)


def _influence(sample: Sample, free: IntArray) -> FloatArray:
    """The weight of each pre-period outcome in the mean counterfactual: X(XᵀX)⁻¹x̄."""
    columns = np.hstack([design_of(sample, intercept=False).take(free), sample.regressors])
    columns -= columns[: sample.n_pre].mean(axis=0)
    norms = np.linalg.norm(columns[: sample.n_pre], axis=0)
    before, after = np.split(columns / np.where(norms > 0, norms, 1), [sample.n_pre])
    return 1 / sample.n_pre + np.linalg.lstsq(before.T, after.mean(axis=0), rcond=1e-10)[0]
