"""A t interval from placebos in space and in time, for panels with too few units to rank."""

from typing import NamedTuple

import numpy as np
import scipy

from .._errors import InputError
from .._messages import advise, counted
from .._types import FloatArray, Seed
from ..estimators import (
    Estimator,
    Fit,
    Jobs,
    at_origin,
    gaps_of,
    jobs_on,
    refit_columns,
    resolution_of,
)
from ._levels import settle_zero
from ._pairing import for_placebos
from ._results import Band, Interval, Pieces
from ._scaled_placebos import scaled_placebos
from ._scales import later_gaps, spread

_N_STARTS = 5
_MOST_SETS = 99


class FewPlacebos(NamedTuple):
    """Standard errors with `df` degrees of freedom: of the average effect, and by period."""

    fit: Fit
    se: float
    se_by_period: FloatArray
    df: float

    def _test(self, effect: float, se: float, level: float) -> tuple[float, Pieces]:
        se = max(se, resolution_of(self.fit.sample, slice(self.fit.sample.n_pre)), 1e-150)
        pvalue = float(2 * scipy.special.stdtr(self.df, -abs(effect) / se))
        reach = -se * float(scipy.special.stdtrit(self.df, (1 - level) / 2))
        return pvalue, settle_zero(((effect - reach, effect + reach),), accepted=pvalue > 1 - level)

    def interval(self, level: float) -> Interval:
        pvalue, pieces = self._test(self.fit.att, self.se, level)
        method, details = "Placebo t interval", {"df": self.df}
        return Interval(method, self.fit.att, pvalue, level, pieces, self.se, _details=details)

    def band(self, level: float) -> Band:
        effects, sample = gaps_of(self.fit).after, self.fit.sample
        pairs = zip(effects.tolist(), self.se_by_period.tolist(), strict=True)
        pvalues, pieces = zip(*(self._test(*pair, level) for pair in pairs), strict=True)
        times = sample.times[sample.n_pre :]
        return Band("Placebo t band", level, True, times, effects, np.array(pvalues), pieces)


def few_placebos(fit: Fit, seed: Seed) -> FewPlacebos:
    """The mean of two variances: of the donors' scaled placebos, and of all units' earlier ones.

    Alone, the first has too few terms, and the second misses whatever is new since the start.
    """
    sample, size, variances = fit.sample, len(fit.sample.treated_columns), []
    jobs, ratios = jobs_on(sample), np.ones(1)
    if sample.n_donors > size:
        placebos = scaled_placebos(fit, _MOST_SETS, seed)
        jobs, ratios = placebos.jobs, placebos.scales[0] / placebos.scales
        variances.append(
            (np.vstack([placebos.errors.mean(axis=0), placebos.errors]) ** 2).mean(axis=1)
        )
    if len(errors := _earlier_errors(for_placebos(fit), jobs)):
        variances.append(((errors * ratios) ** 2).mean(axis=(0, 2)))
    if not variances:
        raise InputError(
            f"with {counted(sample.n_donors, 'donor')} and {sample.n_pre} periods before the "
            "start, nothing is left to compare the effect with"
            + advise("; `fit()` gives the estimate alone")
        )
    se = np.sqrt(np.mean(variances, axis=0))
    return FewPlacebos(
        fit, float(se[0]), se[1:], max(sample.n_donors // size, min(sample.n_donors, 2))
    )


def _earlier_errors(estimator: Estimator, jobs: Jobs) -> FloatArray:
    """Starts × (the average, then each treated period) × jobs, from the starts that can be fitted.

    Past the end of the pre-period, an error is taken to grow as a random walk does.
    """
    n_pre, n_post = jobs.sample.n_pre, jobs.sample.n_post
    earliest = max(2, min(5, n_pre - 1))
    last = max(earliest, n_pre - n_post)
    starts = spread(min(last, max(earliest, n_pre // 3)), last, _N_STARTS).tolist()
    batches = [at_origin(jobs, at, min(n_pre, at + n_post)) for at in starts if at < n_pre]
    errors, steps = [], np.arange(1, n_post + 1)
    for gaps in refit_columns(estimator, batches, later_gaps, keep_going=True):
        if np.isfinite(gaps).all():
            seen = steps.clip(max=len(gaps))
            growth = np.sqrt(steps / seen)[:, None]
            errors.append(np.vstack([gaps.mean(axis=0) * growth[-1], gaps[seen - 1] * growth]))
    return np.array(errors)
