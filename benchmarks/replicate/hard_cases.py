"""Designs that strain a procedure, so that the manual can say by how much it falls short."""

from functools import partial

import numpy as np

import panelinfer as pi
from panelinfer import simulate

from .tables import Figures, Row, Table, fit_study, label, rejects

_BURN_IN = 100


def _lagged_outcome(rng: np.random.Generator, *, n_periods: int, ar: float) -> Figures:
    """How often a unit's true group is rejected at 5%, against a rival with a lower slope."""
    series = rng.standard_normal((_BURN_IN + n_periods, 10_000))
    for t in range(1, len(series)):
        series[t] += ar * series[t - 1]
    panel = pi.Panel(series[-n_periods:], covariates={"lag": series[-n_periods - 1 : -1]})
    fit = pi.GroupFit.from_coefficients(panel, slopes=[[ar, ar - 0.3]], unit_effects=True)
    return {
        name: np.mean(pi.membership_set(fit, jackknife=jackknife).pvalues[0] < 0.05)
        for name, jackknife in (("size", True), ("size without the jackknife", False))
    }


def _more_units_than_periods(rng: np.random.Generator) -> Figures:
    study = simulate.spillovers(n_pre=19, n_donors=29, effect=0, seed=rng)
    found = pi.spillover(study.panel, treated=0, start=study.start, exposed=study.exposed)
    pvalue = found.pvalues["no_effect"].iloc[0]
    return {f"size at {size:.0%}": rejects(pvalue, size) for size in (0.05, 0.1)}


def _trend_weights(rng: np.random.Generator, *, trend: str) -> Figures:
    study = simulate.common_trend(trend=trend, seed=rng)
    return {
        f"{weights} error": np.mean(fit_study(study, pi.Lasso(weights=weights)).effects ** 2)
        for weights in ("equal", "trend")
    }


_LAGGED = [{"n_periods": n, "ar": ar} for n in (10, 26) for ar in (0.3, 0.6, 0.9)]

TABLES = [
    Table(
        "hard-lagged",
        "membership tests at 5% with unit effects and a lagged outcome",
        runs=1,
        rows=[Row(label(each), partial(_lagged_outcome, **each), {}) for each in _LAGGED],
        quick={"n_periods=10 ar=0.3": 1},
    ),
    Table(
        "hard-spillover",
        "the spillover test with more units than pre-periods",
        runs=2000,
        rows=[Row("30 units, 19 periods", _more_units_than_periods, {})],
        quick={"": 2},
    ),
    Table(
        "hard-trend",
        "prediction error of the lasso's trend weights",
        runs=500,
        rows=[
            Row(trend, partial(_trend_weights, trend=trend), {})
            for trend in ("deterministic", "stochastic")
        ],
        quick={"stochastic": 2},
    ),
]
