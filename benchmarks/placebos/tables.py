"""What the study runs."""

import functools
from collections.abc import Callable
from typing import Any

import panelinfer as pi
from panelinfer.estimators import METHODS
from panelinfer.study._analyze import DEFAULT_METHOD, best_placebos

from .figures import Entry
from .panels import Design

# One set of placebos serves the interval and both ends of the band.
_placebos = functools.lru_cache(maxsize=3)(lambda fit, level: best_placebos(fit, level, 0))


def analyzed(level: float) -> Callable[[pi.Fit], pi.Interval]:
    return lambda fit: _placebos(fit, level).interval(level)


def band_in(period: int) -> Callable[[pi.Fit], pi.Interval]:
    def procedure(fit: pi.Fit) -> pi.Interval:
        band = _placebos(fit, 0.9).band(0.9)
        pieces = list(band.pieces.values())[period]
        return pi.Interval(
            band.method, band.effects.iloc[period], band.pvalues.iloc[period], 0.9, pieces
        )

    return procedure


def matching(n_pre: int) -> pi.PredictorMatching:
    """The panels have no covariates, so the predictors are the outcome's mean in each third."""
    thirds = [(n_pre * k // 3, n_pre * (k + 1) // 3 - 1) for k in range(3)]
    return pi.PredictorMatching([("outcome", *third) for third in thirds])


def on(method: Any, label: str, procedures: dict[str, Any], design: Design = Design()) -> Entry:  # noqa: B008
    return Entry(method, {f"{name}, {label}": each for name, each in procedures.items()}, design)


def named(*names: str) -> dict[str, Any]:
    return {f"`{name}`": name for name in names}


_SOME, _FEW = Design(placebos_per_start=16), Design(n_starts=2, placebos_per_start=8)
_SMALL = Design(n_starts=2, n_units=12, placebos_per_start=6)
_SIX = Design(n_starts=12, n_units=6)
_DRAWN = {"`subsampling_att`": functools.partial(pi.subsampling_att, n_draws=199)}
_PREDICTED = {
    f"`{each.__name__}`": functools.partial(each, n_draws=200)
    for each in (pi.prediction_att, pi.prediction_band)
}
# Estimators that are refitted one by one get fewer placebos, and the slowest fewer units too.
_DESIGNS = dict.fromkeys(
    ["elastic_net", "adaptive_lasso", "jma", "equal_average", "autoregression"], _FEW
)
_DESIGNS |= dict.fromkeys(["best_subset", "matrix_completion", "factor_augmented"], _SMALL)
_DESIGNS["ols"] = Design(n_units=12)  # It needs more periods than donors.


def _rivals() -> list[Entry]:
    return [
        Entry(DEFAULT_METHOD, {"`analyze`": analyzed(0.9)}),
        on("anchored_sc", "`anchored_sc`", named("placebo_att")),
        on("sc", "`sc`", named("placebo_att", "conformal_att", "crossfit_att")),
    ]


TABLES: dict[str, list[Entry]] = {
    "intervals": [
        Entry(
            DEFAULT_METHOD,
            {
                "`analyze`": analyzed(0.9),
                "Its band, first period": band_in(0),
                "Its band, last period": band_in(-1),
            },
        ),
        *_rivals()[1:],
        on("sc", "`sc`", named("hac_att", "conformal_band", "resampling_band", "resampling_test")),
        on("sc", "`sc`", named("placebo_in_space") | _DRAWN, _SOME),
    ],
    "standard": [
        on("sdid", "`sdid`", named("sdid_att", "placebo_att"), _SOME),
        on("augmented_sc", "`augmented_sc`", named("placebo_att", "conformal_att"), _SOME),
        on(matching, "predictor matching", named("placebo_att", "placebo_in_space"), _SMALL),
        on("sc", "`sc`", _PREDICTED, _SOME),
    ],
    "settings": [
        Entry(DEFAULT_METHOD, {f"Level {level}": analyzed(level) for level in (0.8, 0.95)}),
        Entry(DEFAULT_METHOD, {"Ten pre-periods": analyzed(0.9)}, Design(n_pre=10)),
        Entry(
            DEFAULT_METHOD,
            {"Five treated units": analyzed(0.9)},
            Design(n_starts=4, n_treated=5, placebos_per_start=16),
        ),
        Entry(DEFAULT_METHOD, {"Six units in all": analyzed(0.9)}, _SIX),
        on("sc", "`sc`, six units", named("conformal_att", "crossfit_att"), _SIX),
    ],
    "estimators": [
        Entry(name, {f"`{name}`": "placebo_att"}, _DESIGNS.get(name, _SOME)) for name in METHODS
    ],
    "held_out": [
        *_rivals(),
        *(on(name, f"`{name}`", named("placebo_att")) for name in ("sdid", "augmented_sc")),
    ],
}
