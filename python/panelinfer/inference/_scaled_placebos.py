"""Intervals from placebo effects, each rescaled by how well its unit could be forecast."""

from typing import NamedTuple

import numpy as np

from .._checks import check_level, check_seed, check_type
from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Fit,
    Jobs,
    Sample,
    derived,
    gaps_of,
    jobs_on,
    placebo_jobs,
    refit_columns,
    resolution_of,
)
from ..panel import with_values
from ._levels import least_accepted_rank
from ._pairing import for_placebos, refitting
from ._placebo import SETS_DRAWN, check_placebo_count, in_any_order, placebo_sets
from ._reference import Reference
from ._results import Band, Interval
from ._scales import Forecasts, floored, forecasts, later_gaps, remembered_forecasts

# Beyond this size the panel is not copied to take the effect out of the treated units. They are
# left out of the placebos' donors instead, which among so many changes next to nothing.
_MOST_COPIED_CELLS = 1 << 23
_OTHER_PROCEDURE = advise("use `conformal_att()`")


def placebo_att(
    fit: Fit, *, level: float = 0.9, n_draws: int | None = None, seed: Seed = 0
) -> Interval:
    """The average effect, give or take the placebo effects of the donors, for any estimator.

    Each donor is fitted as if it were treated. Its effect is multiplied by the treated unit's
    forecast error before the start over its own, so that small and noisy units compare with large
    and steady ones. The interval at `level` needs 1/(1 − level) units in all. It assumes nothing
    about how gaps behave over time, and is the one that holds its level on real panels. Several
    treated units are compared with like-weighted means of as many donors. If there are more than
    `n_draws` placebos (by default 999), that many are drawn from `seed`.
    """
    level = check_level(level)
    return scaled_placebos(fit, n_draws, seed).interval(level)


def placebo_band(
    fit: Fit, *, level: float = 0.9, n_draws: int | None = None, seed: Seed = 0
) -> Band:
    """For each treated period, the effect give or take the donors' scaled placebo effects in it.

    The arguments are those of `placebo_att`. The band holds one period's effect with probability
    `level`, and widens as the forecasts get worse.
    """
    level = check_level(level)
    return scaled_placebos(fit, n_draws, seed).band(level)


def placebo_reference(errors: FloatArray, rounding: float) -> Reference:
    return Reference(abs(errors), rounding, as_published=False, source="units")


class ScaledPlacebos(NamedTuple):
    """`jobs`, `forecasts` and `scales` have the treated unit first, and then each placebo."""

    fit: Fit
    jobs: Jobs
    forecasts: Forecasts
    scales: FloatArray
    errors: FloatArray  # treated periods × placebos, on the treated unit's scale

    @property
    def n_draws(self) -> int:
        return self.errors.shape[1]

    @property
    def rounding(self) -> float:
        return resolution_of(self.fit.sample, slice(self.fit.sample.n_pre))

    def interval(self, level: float) -> Interval:
        reference, att = placebo_reference(self.errors.mean(axis=0), self.rounding), self.fit.att
        pvalue, reach = (
            float(reference.pvalues(np.array([abs(att)]))[0]),
            reference.critical_value(level),
        )
        details = {"n_draws": self.n_draws}
        return Interval(
            SCALED_PLACEBOS, att, pvalue, level, ((att - reach, att + reach),), _details=details
        )

    def band(self, level: float) -> Band:
        reference, sample = placebo_reference(self.errors, self.rounding), self.fit.sample
        times = sample.times[sample.n_pre :]
        return reference.band("Scaled placebo band", level, times, gaps_of(self.fit).after)


SCALED_PLACEBOS = "Scaled placebos"


def scaled_placebos(fit: Fit, n_draws: int | None, seed: Seed) -> ScaledPlacebos:
    sample, rng = check_type(fit, "fit", Fit).sample, check_seed(seed)
    size = len(sample.treated_columns)
    if sample.n_donors <= size:
        raise InputError(
            advise("scaled placebos need more donors than treated units; use `analyze()`")
        )
    check_placebo_count(sample, sample.n_donors, n_draws)
    n_draws = SETS_DRAWN if n_draws is None else n_draws
    sets = in_any_order(
        sample, placebo_sets(sample.n_donors, size, n_draws, rng, has_treated=False), rng
    )
    pooled = derived(sample, donors=np.concatenate([sample.treated_columns, sample.donor_columns]))
    estimator = for_placebos(fit)
    can_copy = sample.panel.values.size <= _MOST_COPIED_CELLS
    is_copied = can_copy and not estimator.traits.has_free_weights
    with_treated = np.concatenate([np.arange(size)[None], size + sets])

    def gaps_of(among: Sample, members: IntArray) -> FloatArray:
        placebos = [placebo_jobs(among, members)]
        return refit_columns(estimator, placebos, later_gaps, description="placebos")[0]

    with refitting("to a placebo unit", _OTHER_PROCEDURE):
        jobs = placebo_jobs(_without_effect(fit, pooled) if is_copied else pooled, with_treated)
        found = remembered_forecasts(estimator, pooled, with_treated) or forecasts(
            estimator, [jobs], with_gaps=is_copied
        )
        if found.gaps is not None:
            errors = found.gaps[:, 1:]
        elif is_copied:
            errors = gaps_of(jobs.sample, size + sets)
        else:
            try:
                errors = gaps_of(sample, sets)
            except ValueError:
                if not can_copy:
                    raise
                # A setting, such as a number of factors, can need as many donors as the real fit.
                errors = gaps_of(_without_effect(fit, pooled), size + sets)
    scales = floored(found.rmse(), resolution_of(sample, slice(sample.n_pre)))
    return ScaledPlacebos(fit, jobs, found, scales, errors * (scales[0] / scales[1:]))


def has_enough_placebos(n_donors: int, size: int, level: float) -> bool:
    """Whether the least p-value is at most 1 − level, and the placebos keep most of the donors."""
    if n_donors < 2 * size:
        return False
    # Sets of a few donors overlap too much to count as more than there are donors.
    return least_accepted_rank(level, min(n_donors, SETS_DRAWN) + 1) > 1


def _without_effect(fit: Fit, pooled: Sample) -> Sample:
    """The treated units serve as donors with their counterfactuals, so that no effect leaks."""
    sample, treated = fit.sample, fit.sample.treated_columns
    predictions = fit.model.prediction[:, None]
    if len(treated) > 1:
        each = jobs_on(derived(sample, shares=None), units=treated[:, None])
        (predictions,) = refit_columns(for_placebos(fit), [each])
    values = sample.panel.values.copy()
    values[sample.rows[sample.n_pre :, None], treated] = predictions[sample.n_pre :]
    return derived(pooled, panel=with_values(sample.panel, values))
