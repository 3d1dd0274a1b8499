"""Liu (2021): chapter 2, Tables 1 to 5, 7 and 8; chapter 3, Table 1 and the forecast comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import panelinfer as pi
from panelinfer import simulate

from .tables import (
    Departure,
    Figures,
    Row,
    Table,
    fit_study,
    label,
    published_rows,
    real_panel,
    rejects,
)

_LEVELS = (80, 90, 95)
_AVERAGES = {"mma": "mallows", "jma": "jackknife", "equal_average": "equal"}
_CHOSEN = {"aicc", "elastic_net", "cv", "modified_sc", "sc"}
_POLITICAL_DONORS = [
    *("China", "Indonesia", "Japan", "Korea", "Malaysia", "Philippines", "Singapore", "Taiwan"),
    *("Thailand", "United States"),
]
_FORECASTS = (
    *("mallows", "jackknife", "leave_h_out", "aic", "bic"),
    *("lasso", "elastic_net", "adaptive_lasso"),
)


@dataclass(frozen=True)
class BestNested(pi.Estimator):
    """Of the models that Liu averages, the best by T0·log RSS + `charge` for each donor."""

    charge: float

    def train(self, sample: pi.Sample, periods: np.ndarray) -> pi.Model:
        x, y = np.column_stack([np.ones(sample.n_periods), sample.x]), sample.y[periods]
        q, r = np.linalg.qr(x[periods])
        scores = q.T @ y
        rss = y @ y - np.cumsum(scores**2)
        size = 1 + np.argmin(len(y) * np.log(rss) + self.charge * np.arange(len(rss)))
        return pi.Model(x[:, :size] @ np.linalg.solve(r[:size, :size], scores[:size]))


def _method(name: str, n_donors: int) -> Any:
    """Liu's averages take all the donors, in the order of the data."""
    if name in _AVERAGES:
        return pi.ModelAveraging(criterion=_AVERAGES[name], order="data", max_donors=n_donors)
    return pi.BestSubset(criterion=name) if name in ("aicc", "cv") else name


def _errors(study: simulate.Study, methods: Mapping[str, Any]) -> Figures:
    """With no effect, the mean squared prediction error is that of the estimated effects."""
    figures = {}
    for name, method in methods.items():
        fit = fit_study(study, method)
        figures[f"{name} error"] = np.mean(fit.effects.to_numpy() ** 2)
        if name in _CHOSEN:
            figures[f"{name} donors"] = np.count_nonzero(fit.weights.to_numpy())
    return figures


def _factor_errors(rng: np.random.Generator, **design: Any) -> Figures:
    names = (*_AVERAGES, "ols", "aicc", "elastic_net", "cv", "modified_sc", "sc")
    methods = {name: _method(name, 11) for name in names} | {"default mma": "mma"}
    return _errors(simulate.common_factors(**design, n_post=10, n_donors=11, seed=rng), methods)


def _interactive_errors(rng: np.random.Generator, *, n_donors: int, n_pre: int) -> Figures:
    names = (*_AVERAGES, "lasso", "elastic_net", "adaptive_lasso", "ols")
    methods = {name: _method(name, n_donors) for name in names} | {"default mma": "mma"}
    methods |= {"aic": BestNested(2), "bic": BestNested(np.log(n_pre))}
    study = simulate.interactive_effects(n_donors=n_donors, n_pre=n_pre, seed=rng)
    return _errors(study, methods)


def _coverage(
    rng: np.random.Generator, *, random_effect: float, n_donors: int, method: str, size: int
) -> Figures:
    """`size` is that of the subsamples, or for "normal" the length of the pre-period."""
    shape = {"n_pre": 500, "n_post": 50} if size == 500 else {"n_pre": 50, "n_post": 20}
    # Less its mean the effect averages 0, so one p-value of no effect settles every level.
    effects = {"random_effect": random_effect, "effect": -random_effect / 2}
    study = simulate.common_factors(**shape, **effects, n_donors=n_donors, seed=rng)
    if method == "normal":
        # Liu cites Li and Bell's variance, but his figures are those without its estimation term.
        fit = fit_study(study, "ols")
        corrected = pi.hac_att(fit, lags=0, estimation_error=True)
        return _covers(pi.hac_att(fit, lags=0)) | _covers(corrected, " with estimation error")
    options = {"size": size, "replace": size == study.start, "n_draws": 400, "seed": rng}
    fit = fit_study(study, _method(method, n_donors))
    return _covers(pi.subsampling_att(fit, **options, as_published=True))


def _covers(interval: pi.Interval, suffix: str = "") -> dict[str, bool]:
    return {
        f"{level}% coverage{suffix}": not rejects(interval.pvalue, 1 - level / 100)
        for level in _LEVELS
    }


def _economic_intervals(rng: np.random.Generator, *, method: str, size: int) -> Figures:
    settings = {"treated": "Hong Kong", "start": "2004Q1"}
    fit = pi.fit(real_panel("hong_kong"), **settings, method=_method(method, 24))
    figures = {}
    for level in _LEVELS:
        interval = pi.subsampling_att(fit, level=level / 100, size=size, as_published=True)
        figures |= {f"{level}% lower": interval.lower, f"{level}% upper": interval.upper}
    return figures


def _political_weights(rng: np.random.Generator, *, order: str) -> Figures:
    settings = {"treated": "Hong Kong", "start": "1997Q3", "end": "2003Q4"}
    method = pi.ModelAveraging(order=_POLITICAL_DONORS, max_donors=len(_POLITICAL_DONORS))
    fit = pi.fit(real_panel("hong_kong"), **settings, donors=_POLITICAL_DONORS, method=method)
    return {"intercept": fit.intercept, **fit.weights.to_dict(), "effect": fit.att}


def _forecast_errors(
    rng: np.random.Generator, *, extra_lags: int, horizon: int, **design: Any
) -> Figures:
    """Each criterion's squared error at the horizon, over that of equal weights."""
    study = simulate.factor_forecast(n_post=horizon, **design, seed=rng)
    sample, periods = fit_study(study, "did").sample, np.arange(study.start)
    shared = partial(pi.FactorAugmented, lags=1 + extra_lags, max_factors=10)
    # `fit` would find the factors again for each criterion, and forecast every earlier horizon.
    predictors = shared()._predictors(sample, periods)
    squares = {}
    for criterion in ("equal", *_FORECASTS):
        model = shared(criterion=criterion)._forecast(sample, periods, *predictors, horizon)
        squares[criterion] = (sample.y[-1] - model.prediction[-1]) ** 2
    return {criterion: (squares[criterion], squares["equal"]) for criterion in _FORECASTS}


def _forecast_rows() -> list[Row]:
    """Liu draws curves and prints no figures, so the targets are the claims of his text."""
    rows = []
    for extra_lags in (0, 2, 4, 9):
        designs = [{"horizon": 1, "signal": signal} for signal in (0.2, 0.7, 1.2)]
        designs += [
            {"horizon": h, "moving_average": b} for h in (4, 8, 12) for b in (0.1, 0.5, 0.9)
        ]
        for design in designs:
            targets = {} if extra_lags else dict.fromkeys(_FORECASTS, "≤1")
            if targets and design["horizon"] >= 8 and design["moving_average"] > 0.8:
                targets = dict.fromkeys(_FORECASTS, "≥1") | {"leave_h_out": "≤1"}
            settings = {"extra_lags": extra_lags, **design}
            rows.append(Row(label(settings), partial(_forecast_errors, **settings), targets))
    return rows


_ONE_FACTOR = Departure(
    ": sc error",
    "A few runs with very large errors make much of this mean. Ours is up to a third below Liu's.",
)


def _error_table(n_factors: int) -> Table:
    name = f"liu-{n_factors}"
    return Table(
        name,
        f"prediction error and donors used, {n_factors}-factor design",
        runs=1000,
        rows=published_rows(name, 2, _factor_errors, n_factors=n_factors),
        quick={"noise_variance=1 n_pre=60": 30},
        departures=[
            Departure(
                "elastic_net",
                "Liu does not say how he tunes the elastic net here. Ours, by BIC, mostly keeps "
                "fewer donors and predicts better.",
            ),
            Departure(
                "cv donors",
                "Liu does not give his cross-validation splits. Ours keep fewer donors, with the "
                "same error.",
            ),
            *([_ONE_FACTOR] if n_factors == 1 else []),
        ],
    )


def _coverage_table(name: str, random_effect: float) -> Table:
    return Table(
        name,
        f"coverage of the average effect, {'a random effect' if random_effect else 'no effect'}",
        runs=1000,
        rows=published_rows(name, 3, _coverage, random_effect=random_effect),
        quick={"n_donors=11 method=(mma size=20|normal size=50$)": 150},
        departures=[
            Departure(
                "(ma|average|ols|aicc) size=50",
                "Liu's bootstrap covers less than ours. With 29 donors a resample has about as "
                "many distinct periods as coefficients, and he does not say how he fits it.",
            )
        ],
    )


TABLES = [
    *map(_error_table, (1, 2, 3)),
    _coverage_table("liu-4", 0),
    _coverage_table("liu-5", 1),
    Table(
        "liu-7",
        "intervals for Hong Kong's economic integration",
        runs=1,
        rows=published_rows("liu-7", 2, _economic_intervals),
        quick={"mma size=30": 1},
        slack=0.008,
    ),
    Table(
        "liu-8",
        "Mallows coefficients for Hong Kong's political integration",
        runs=1,
        rows=published_rows("liu-8", 1, _political_weights),
        quick={"": 1},
        departures=[
            Departure("effect", "The effect in Liu's text is not that of his own coefficients.")
        ],
    ),
    Table(
        "liu-ch3",
        "prediction error with interactive fixed effects",
        runs=5000,
        rows=published_rows("liu-ch3", 2, _interactive_errors),
        quick={"n_donors=39 n_pre=70": 50},
        departures=[
            Departure(
                "ols error",
                "Liu's errors for the full model are 4 to 25 times ours. The cause is unknown.",
            ),
            Departure(
                "n_donors=19",
                "With 20 units Liu's errors are about twice ours for every method, though with 40 "
                "they agree. The cause is unknown.",
            ),
            Departure(
                "n_pre=50: elastic_net",
                "Our penalty's path stops at half as many donors as periods, so BIC cannot choose "
                "a nearly saturated model. Liu states no such limit.",
            ),
        ],
    ),
    Table(
        "liu-forecast",
        "error of factor-augmented forecasts, relative to equal weights",
        runs=5000,
        rows=_forecast_rows(),
        quick={"extra_lags=0 horizon=1 signal=1.2": 60},
        departures=[
            Departure("signal=0.2", "With so weak a signal no criterion beats equal weights."),
        ],
    ),
]
