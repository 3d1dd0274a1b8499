"""Serial correlation in a fit's residuals: whether there is any, and how much to allow for."""

import itertools
import math
from typing import Any

import numpy as np

from .._backend import kernel
from .._types import FloatArray, IntArray
from ..kernels.internal import GroupModel, membership
from ._fit import GroupFit, assignment_of
from ._unit_tests import averages_units, for_all_units, group_model

# A sample with this many cells and units finds the pooled coefficient to within about 0.005.
_SAMPLE_CELLS, _SAMPLE_UNITS = 1 << 16, 256
# To count, it must be this many standard errors above zero, and this large.
_SIGNIFICANT, _NEGLIGIBLE = 2.5, 0.03
# A unit's ρ is raised by this many standard deviations, and goes no higher than this.
_MARGIN, _HIGHEST = 1.5, 0.95


def shows_autocorrelation(fit: GroupFit) -> bool:
    """Whether the units' pooled lag-one coefficient is positive. A large panel is sampled."""
    n_periods, n_units = fit.panel.values.shape
    least_step = max(n_units // max(_SAMPLE_CELLS // n_periods, _SAMPLE_UNITS), 1)
    # A step with no small factor does not keep time with kinds of unit that take turns.
    step = next(s for s in itertools.count(least_step) if math.gcd(s, 2 * 3 * 5 * 7) == 1)
    units = slice(None, None, step)
    model = _model(fit)
    found, norms = kernel(membership.membership_autocorrelations)(
        model.of_units(units), np.ascontiguousarray(assignment_of(fit)[units])
    ).T
    if not norms.any():
        return False
    found, norms = _debiased(found[norms > 0], model), norms[norms > 0]
    # A unit counts by its variance, since it is noisy units that land in a wrong group. A few could
    # then drown the rest, so there is a second look with the top tenth capped.
    for cap in (norms.max(), np.quantile(norms, 0.9, method="lower")):
        weights = (np.minimum(norms, cap) / cap) ** 2
        weights /= weights.sum()
        error = _sampling_error(0, model) * np.linalg.norm(weights)
        if weights @ found > max(_SIGNIFICANT * error, _NEGLIGIBLE):
            return True
    return False


def is_dynamic(fit: GroupFit) -> bool:
    """Whether a covariate is the outcome of the period before, judged by a few dozen units.

    Residuals then look autocorrelated in every unit that has another group's slope, and too high a
    ρ makes that covariate endogenous, so a correction in error is no longer the cautious choice.
    """
    model = _model(fit).of_units(slice(None, None, len(fit.groups) // 32 + 1))
    return any(np.allclose(x[1:], model.outcome[:-1], rtol=1e-9, atol=0) for x in model.covariates)


def unit_autocorrelations(fit: GroupFit, executor: Any) -> FloatArray:
    """The ρ that each unit's tests allow for. Too low a one costs coverage, so it errs upwards."""
    model, own = _model(fit), assignment_of(fit)
    rho = _upper_estimates(model, own, executor)
    if averages_units(fit) and not fit.unit_effects and len(fit.panel.times) > 3:
        # Sorting units by their levels hides some of the errors' persistence in the time effects.
        # Deviations from a unit's own mean still show it.
        rho = np.maximum(rho, _upper_estimates(model._replace(unit_effects=True), own, executor))
    return rho


def _upper_estimates(model: GroupModel, own: IntArray, executor: Any) -> FloatArray:
    found, norms = for_all_units(
        membership.membership_autocorrelations,
        model,
        own=own,
        executor=executor,
        description="autocorrelation",
    ).T
    found, is_known = _debiased(found, model), norms > 0
    if not is_known.any():
        return np.zeros(len(found))
    mean, variance = found.mean(where=is_known), found.var(where=is_known)
    error = _sampling_error(np.clip(mean, 0, _HIGHEST), model)
    # The share of the estimates' variance that is real, beyond what chance adds to it.
    chance = error**2 * (1 + math.sqrt(0.5 / np.count_nonzero(is_known)))
    real = 1 - chance / max(variance, chance)
    # Given a unit's estimate, its ρ has the mean `shrunk` and the variance real·error².
    shrunk = mean + real * is_known * (found - mean)
    return np.clip(np.maximum(shrunk + _MARGIN * math.sqrt(real) * error, mean), 0, _HIGHEST)


def _model(fit: GroupFit) -> GroupModel:
    model = group_model(fit, jackknife=False)
    if fit.n_groups > 1:
        return model
    # The kernels need a rival, and a copy of the only group will do.
    return model._replace(
        time_effects=np.tile(model.time_effects, 2), slopes=np.tile(model.slopes, 2)
    )


def _debiased(found: FloatArray, model: GroupModel) -> FloatArray:
    """Σ e_t·e_(t−1) / Σ e_t² falls short by 3ρ/T, or by (1 + 4ρ)/T once a mean is removed."""
    return (found + model.unit_effects / len(model.outcome)) * _stretch(model)


def _stretch(model: GroupModel) -> float:
    n_periods = len(model.outcome)
    return (n_periods + 2) / (n_periods - 1 - model.unit_effects)


def _sampling_error(rho: float, model: GroupModel) -> float:
    """The standard deviation of one unit's estimate; at ρ = 0, exact for normal errors."""
    n_periods = len(model.outcome)
    if model.unit_effects:
        variance = (n_periods - 2) ** 2 / (n_periods**2 * (n_periods - 1))
    else:
        variance = (n_periods - 1) / (n_periods * (n_periods + 2))
    return _stretch(model) * math.sqrt((1 - rho**2) * variance)
