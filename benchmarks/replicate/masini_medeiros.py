"""Masini and Medeiros (2021), Tables 2 to 4: size and power of partial resampling.

"lasso", "oracle" and "true" follow the paper. "default" is the lasso with this library's test.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import panelinfer as pi
from panelinfer import simulate

from .tables import Departure, Figures, Row, Table, fit_study, number_or_text, published, rejects

_N_PERIODS = 100
_N_PRE = 97
# The treated unit's standard deviation in the last period before the intervention.
_SCALE = {"deterministic": 2**0.5, "stochastic": (_N_PRE + 1) ** 0.5, "mixed": 2**0.5}


@dataclass(frozen=True, eq=False)
class KnownWeights(pi.Estimator):
    """The paper's "True": nothing is estimated."""

    weights: np.ndarray

    def train(self, sample: pi.Sample, periods: np.ndarray) -> pi.Model:
        return pi.Model(sample.x @ self.weights)


def _design(change: str) -> dict[str, Any]:
    """The arguments of `common_trend` for a line such as "n_post=4" or "drift=t^2"."""
    name, _, text = change.partition("=")
    if name == "drift":
        return {name: np.arange(1, _N_PERIODS + 1) ** float(text.removeprefix("t^"))}
    if name == "n_post":
        return {name: int(text), "n_pre": _N_PERIODS - int(text)}
    return {name: number_or_text(text)} if text else {}


def _size(rng: np.random.Generator, **design: Any) -> Figures:
    study = simulate.common_trend(**design, seed=rng)
    weights = study.weights.to_numpy()
    fits = {"lasso": fit_study(study, "lasso"), "true": fit_study(study, KnownWeights(weights))}
    # With 97 relevant donors least squares fits perfectly and is refused; the paper has size 1.
    if len(relevant := 1 + weights.nonzero()[0]) < study.start:
        fits["oracle"] = fit_study(study, "ols", donors=relevant.tolist())
    tests = {name: pi.resampling_test(fit, as_published=True) for name, fit in fits.items()}
    tests["default"] = pi.resampling_test(fits["lasso"])
    return {
        f"{name} at {percent}%": rejects(test.pvalue, percent / 100)
        for name, test in tests.items()
        for percent in (1, 5, 10)
    }


def _size_rows(name: str, trend: str) -> list[Row]:
    return [
        Row(
            settings["change"].replace("none", "baseline"),
            partial(_size, trend=trend, **_design(settings["change"])),
            targets,
        )
        for settings, targets in published(name, 1)
    ]


def _power(rng: np.random.Generator, *, trend: str, cases: list[tuple[str, float]]) -> Figures:
    study = simulate.common_trend(trend=trend, seed=rng)
    fit = fit_study(study, pi.Lasso(weights="trend" if trend == "mixed" else "equal"))
    shapes = {"mean": 1.0, "variance": rng.standard_normal(_N_PERIODS - _N_PRE)}
    figures = {}
    for kind, size in cases:
        # Testing for −δ where there is no effect is testing for none where the effect is δ.
        test = partial(pi.resampling_test, fit, effect=-size * _SCALE[trend] * shapes[kind])
        pvalue = test(as_published=True).pvalue
        for percent in range(1, 11):
            figures[f"{kind} {size}, lasso at {percent}%"] = rejects(pvalue, percent / 100)
        figures[f"{kind} {size}, default at 5%"] = rejects(test().pvalue, 0.05)
    return figures


def _power_rows() -> list[Row]:
    """A row for each trend, so that one fit serves all its effects."""
    cases, targets = defaultdict(list), defaultdict(dict)
    for settings, figures in published("mm-4", 3):
        trend, kind, size = settings.values()
        cases[trend].append((kind, size))
        targets[trend] |= {f"{kind} {size}, {figure}": text for figure, text in figures.items()}
    return [Row(t, partial(_power, trend=t, cases=cases[t]), targets[t]) for t in cases]


_IN_SAMPLE = Departure(
    ": (lasso|oracle)",
    "By the paper's recipe, with the fit's own residuals, we reject more often than it reports. "
    "With 50 relevant donors least squares has errors of 4.5 times its residuals' variance, which "
    "implies a size near 0.65 at 5%, not 0.35.",
)

TABLES = [
    Table(
        "mm-2",
        "size of partial resampling, deterministic trend",
        runs=10_000,
        rows=_size_rows("mm-2", "deterministic"),
        quick={"baseline": 100},
        departures=[_IN_SAMPLE],
    ),
    Table(
        "mm-3",
        "size of partial resampling, stochastic trend",
        runs=10_000,
        rows=_size_rows("mm-3", "stochastic"),
        quick={"baseline": 100},
        departures=[
            _IN_SAMPLE,
            Departure(
                "n_post=[12]: true",
                "The true weights cancel the trend, so these cells must equal those of Table 2. "
                "In the paper they do not.",
            ),
        ],
    ),
    Table(
        "mm-4",
        "power of partial resampling",
        runs=10_000,
        rows=_power_rows(),
        quick={"stochastic": 20},
        departures=[
            Departure(
                "^deterministic",
                "Effects are multiples of the treated unit's standard deviation, which is √2. The "
                "paper's power needs about 3.",
            ),
            Departure(
                "^mixed",
                "The paper's power is that of a treated unit with a unit root, but its text makes "
                "that unit trend-stationary. The pretest's weights also penalise the relevant "
                "donors most, so the published test rejects about half of all true nulls.",
            ),
            Departure(
                "variance",
                "A normal effect is sometimes near 0, so it cannot be found as surely as a "
                "constant of the same size. The paper reports the same power for both.",
            ),
        ],
    ),
]
