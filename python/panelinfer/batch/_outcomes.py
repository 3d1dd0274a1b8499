"""From the refits of `fit_many` to each unit's results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._errors import Collected, collected_warnings
from .._types import FloatArray
from ..estimators import Fit, Refits, failure_text, is_out_of_reach, may_warn, warn_about
from ..inference import conformal_band, conformal_pvalues


@dataclass(eq=False, slots=True)
class Outcome:
    """One unit's results. Those of the steps before an `error` stand."""

    att: float = np.nan
    pre_rmse: float = np.nan
    pvalue: float = np.nan
    gaps: FloatArray | None = None
    bounds: tuple[FloatArray, FloatArray] | None = None
    is_out_of_reach: bool = False
    error: str | None = None
    warnings: Collected = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Plan:
    """What to do for every unit. Without a `test` of the user's, it is the conformal one."""

    test: Callable[[Fit], Any] | None
    q: float | Literal["mean"]
    permutations: str
    seed: int
    keep_gaps: bool
    band_level: float | None

    def __call__(self, refits: Refits) -> list[Outcome]:
        """Fits to the pre-period give the effects, and fits to all periods the conformal test."""
        gaps, outcomes = refits.gaps, [Outcome() for _ in range(len(refits.jobs))]
        for job, warnings in refits.warnings.items():
            outcomes[job].warnings, outcomes[job].error = warnings, refits.errors.get(job)
        if len(refits.jobs.periods) > gaps.n_pre:
            pvalues = conformal_pvalues(gaps, self.q, self.permutations, self.seed)
            for outcome, pvalue in zip(outcomes, pvalues.tolist(), strict=True):
                outcome.pvalue = pvalue
            return outcomes
        odd, beyond = may_warn(gaps), is_out_of_reach(refits.estimator, refits.jobs.sample, gaps)
        found = zip(outcomes, gaps.att.tolist(), gaps.pre_rmse.tolist(), odd, strict=True)
        for job, (outcome, att, pre_rmse, is_odd) in enumerate(found):
            if outcome.error is None:
                outcome.att, outcome.pre_rmse, outcome.is_out_of_reach = att, pre_rmse, beyond[job]
                outcome.gaps = gaps.values[:, job] if self.keep_gaps else None
                if is_odd or job in refits.fits:
                    self._look_closer(refits.fit(job), outcome)
        return outcomes

    def _look_closer(self, fit: Fit, outcome: Outcome) -> None:
        with collected_warnings() as warnings:
            try:
                warn_about(fit)
                if self.test is not None:
                    outcome.pvalue = float(self.test(fit).pvalue)
                if self.band_level is not None:
                    band = conformal_band(fit, level=self.band_level)
                    outcome.bounds = band.lower.to_numpy(), band.upper.to_numpy()
            except MemoryError:
                raise
            except Exception as error:
                outcome.error = failure_text(error)
        outcome.warnings += warnings
