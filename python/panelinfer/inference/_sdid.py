"""The standard errors of synthetic difference in differences (Arkhangelsky et al. 2021)."""

import math

import numpy as np

from .._checks import check_choice, check_integer, check_level, check_seed, check_type
from .._errors import InputError
from .._messages import advise, counted
from .._progress import progress
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Fit,
    Sample,
    SyntheticDiD,
    derived,
    doubly_weighted,
    mean_of_units,
    resolution_of,
)
from ..kernels.internal import Design
from ._placebo import check_placebo_count, in_any_order, placebo_sets
from ._results import Interval
from ._studentised import studentised_interval

SDID_ERRORS = ("placebo", "bootstrap", "jackknife")
# The cells of the weights, or the paths, of the placebos that are fitted together.
_MOST_CELLS = 1 << 20


def sdid_att(
    fit: Fit, *, se: str = "placebo", n_draws: int = 200, seed: Seed = 0, level: float = 0.9
) -> Interval:
    """The average effect of a `SyntheticDiD` fit, with a normal interval at `level`.

    `se` is the source of the standard error. "placebo" treats as many donors as there are treated
    units, and refits on the other donors; it assumes that they are as noisy as the treated units.
    "bootstrap" resamples all units and refits. "jackknife" drops one unit at a time and keeps the
    weights. Those two need several treated units. The first two make `n_draws` draws from `seed`,
    but if there are no more placebos than that, each is used once. Refits keep the fit's ζ.
    """
    sample, level = check_type(fit, "fit", Fit).sample, check_level(level)
    check_choice(se, "se", SDID_ERRORS)
    n_draws, rng = check_integer(n_draws, "n_draws", low=2, high=10**7), check_seed(seed)
    if not isinstance(fit.estimator, SyntheticDiD):
        raise InputError(
            advise('`sdid_att()` is for `method="sdid"`, not ')
            + fit.estimator.traits.name.lower()
            + advise("; use `conformal_att()`")
        )
    if se != "placebo" and np.count_nonzero(sample.treated_shares) < 2:
        raise InputError(
            f"the {se} needs at least 2 treated units, but there is 1"
            + advise('; use `se="placebo"`')
        )
    if se == "jackknife":
        effects = _jackknife(fit)
        error = effects.std() * math.sqrt(len(effects) - 1)
    else:
        effects = (_placebos if se == "placebo" else _bootstrap)(fit, n_draws, rng)
        error = effects.std()
    return studentised_interval(
        f"Synthetic DiD, {se} standard error",
        fit.att,
        float(error),
        df=math.inf,
        level=level,
        resolution=resolution_of(sample),
        details={"n_draws": len(effects)},
    )


def _outcomes(sample: Sample, columns: IntArray) -> Design:
    return Design(sample.panel.values, sample.rows, columns, sample.y[:, None][:, :0])


def _effects(fit: Fit, sample: Sample, targets: FloatArray, without: IntArray) -> FloatArray:
    """The average effect on each column of `targets`, with the ζ of `fit`."""
    zetas = np.full(len(without), fit.model.details["zeta"])
    found = doubly_weighted(sample, sample.n_pre, targets, without, zetas)
    return (targets - found.prediction)[sample.n_pre :].mean(axis=0)


def _placebos(fit: Fit, n_draws: int, rng: np.random.Generator) -> FloatArray:
    sample, shares = fit.sample, fit.sample.treated_shares
    if sample.n_donors <= len(shares):
        raise InputError(
            f"placebos need more donors than treated units, but there are "
            f"{counted(sample.n_donors, 'donor')} for {len(shares):,}"
            + (advise('; use `se="bootstrap"`') if len(shares) > 1 else "; add donors")
        )
    check_placebo_count(sample, sample.n_donors, n_draws)
    sets = placebo_sets(sample.n_donors, len(shares), n_draws, rng, has_treated=False)
    sets = in_any_order(sample, sets, rng)
    width = max(1, _MOST_CELLS // (sample.n_donors + sample.n_periods))
    effects = []
    with progress(len(sets), "placebos") as advance:
        for some in (sets[first : first + width] for first in range(0, len(sets), width)):
            targets = mean_of_units(sample.panel, sample.rows, sample.donor_columns[some], shares)
            effects.append(_effects(fit, sample, targets, some))
            advance(len(some))
    return np.concatenate(effects)


def _bootstrap(fit: Fit, n_draws: int, rng: np.random.Generator) -> FloatArray:
    sample, columns, shares = fit.sample, fit.sample.treated_columns, fit.sample.treated_shares
    treated, n_units = _outcomes(sample, columns).take(slice(None)), len(columns) + sample.n_donors
    effects: list[float] = []
    with progress(n_draws, "draws") as advance:
        while len(effects) < n_draws:
            counts = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
            drawn = shares * counts[: len(columns)]
            donors = np.repeat(sample.donor_columns, counts[len(columns) :])
            if drawn.any() and len(donors):
                y = sample.y + treated @ (drawn / drawn.sum() - shares)
                resampled = derived(sample, donors=donors)
                effects.extend(_effects(fit, resampled, y[:, None], np.empty((1, 0), np.intp)))
                advance(1)
    return np.array(effects)


def _jackknife(fit: Fit) -> FloatArray:
    """How the effect changes without each unit, when the other weights are scaled up to one."""
    sample, weights = fit.sample, fit.model.weights
    assert weights is not None
    if np.count_nonzero(weights) < 2:
        raise InputError(
            f"the jackknife needs 2 donors with weight, but {sample.donors[weights.argmax()]} has "
            "it all" + advise('; use `se="bootstrap"`')
        )
    before = fit.model.details["time_weights"].to_numpy()
    contrast = np.append(-before, np.full(sample.n_post, 1 / sample.n_post))

    def shifts(columns: IntArray, shares: FloatArray) -> FloatArray:
        changes = np.concatenate([contrast @ each for each in _outcomes(sample, columns).blocks()])
        return shares * (shares @ changes - changes) / (1 - shares)

    treated = shifts(sample.treated_columns, sample.treated_shares)
    return np.append(treated, -shifts(sample.donor_columns, weights))
