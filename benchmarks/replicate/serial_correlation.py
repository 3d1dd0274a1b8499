"""The coverage and size of joint 90% membership sets when errors are correlated over time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi
from panelinfer import simulate

from .tables import Departure, Figures, Row, Table, label

# Each unit's ρ, from a uniform draw.
_CORRELATIONS: dict[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "0": lambda draws: 0 * draws,
    "0.3": lambda draws: 0 * draws + 0.3,
    "0.6": lambda draws: 0 * draws + 0.6,
    "0 to 0.8": lambda draws: 0.8 * draws,
    "0 or 0.7": lambda draws: 0.7 * (draws < 0.3),
}


def trial(
    rng: np.random.Generator,
    *,
    rho: str,
    groups: str = "known",
    n_periods: int = 20,
    n_units: int = 50,
    unit_effects: bool = False,
    **options: Any,
) -> Figures:
    """The three groups of Dzemski and Okui (2018), with stationary AR(1) errors."""
    paths = simulate.three_groups(n_periods=n_periods).time_effects
    coefficients = _CORRELATIONS[rho](rng.random(n_units))
    errors = rng.standard_normal((n_periods, n_units))
    for t in range(1, n_periods):
        errors[t] = coefficients * errors[t - 1] + np.sqrt(1 - coefficients**2) * errors[t]
    # The paper's coverage is lowest when every unit is in an outer group.
    truth = np.arange(n_units) % 3 if groups == "estimated" else np.ones(n_units, dtype=int)
    # Without their levels the paths are much closer, so they get less noise.
    noise = (0.05 if unit_effects else 0.25) * np.sqrt(n_periods)
    panel = pi.Panel(paths[:, truth] + noise * errors)
    if groups == "estimated":
        fit = pi.fit_groups(panel, 3, n_starts=20)
        # Estimated groups are numbered by rising level: the design's 2, 0 and 1.
        truth = np.array([1, 2, 0])[truth]
    else:
        fit = pi.GroupFit.from_coefficients(panel, time_effects=paths, unit_effects=unit_effects)

    sets = pi.membership_set(fit, **options)
    plain = pi.membership_set(fit, **{**options, "errors": "independent"})
    included, uncorrected = sets.included.to_numpy(), plain.included.to_numpy()
    return {
        "coverage": included[np.arange(n_units), truth].all(),
        "uncorrected coverage": uncorrected[np.arange(n_units), truth].all(),
        "groups in a set": included.sum() / n_units,
        "size over uncorrected": (included.sum(), uncorrected.sum()),
        "corrected": sets.errors == "ar1",
    }


def _row(**settings: Any) -> Row:
    targets = {"coverage": "≥0.88"}
    if settings["rho"] == "0":
        targets["size over uncorrected"] = "≤1.05"
    return Row(label(settings), partial(trial, **settings), targets)


_VARIANTS: list[dict[str, Any]] = [
    {"method": "sns"},
    {"method": "qlr"},
    {"selection": 0.005},
    {"n_periods": 10},
    {"n_periods": 40},
    {"n_units": 300},
    {"unit_effects": True},
    {"unit_effects": True, "jackknife": False},
]

TABLES = [
    Table(
        "serial",
        "joint 90% membership sets under AR(1) errors",
        runs=1000,
        rows=[
            *(
                _row(groups=groups, rho=rho)
                for groups in ("known", "estimated")
                for rho in _CORRELATIONS
            ),
            *(_row(groups=groups, rho="0", errors="ar1") for groups in ("known", "estimated")),
            _row(groups="estimated", n_periods=40, rho="0.6"),
            _row(groups="estimated", n_periods=40, n_units=300, rho="0.6"),
            *(_row(**variant, rho=rho) for variant in _VARIANTS for rho in ("0.6", "0 to 0.8")),
        ],
        quick={"groups=known": 60},
        departures=[
            Departure(
                "estimated rho=0 errors=ar1: size",
                "The correction also allows for the error in estimated time effects, which the "
                "uncorrected sets ignore.",
            ),
            Departure(
                "estimated n_periods=40 rho=0.6: coverage",
                "With 17 units a group and this much noise, the estimated time effects are far "
                "from the true ones.",
            ),
        ],
    )
]
