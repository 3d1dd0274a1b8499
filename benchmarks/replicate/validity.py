"""The validity study: each procedure with its defaults, on the design of its own paper."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import panelinfer as pi
from panelinfer import simulate

from .dzemski_okui import known_groups
from .tables import Departure, Figures, Row, Table, Trial, fit_study, real_panel, rejects

_LEVEL = 0.95
_SIZE, _COVERAGE = {"size": "≤0.07"}, {"coverage": "≥0.93"}

Design = Callable[..., simulate.Study]


def _row(label: str, trial: Trial, targets: dict[str, str]) -> Row:
    def counting_warnings(rng: np.random.Generator) -> Figures:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pi.PanelInferWarning)
            return {**trial(rng), "warned": bool(caught)}

    return Row(label, counting_warnings, targets)


def _test(
    label: str, design: Design, method: Any, test: Callable, effect: float, early: int = 0
) -> Row:
    """Size, and power against an `effect` that begins `early` periods before the intervention."""

    def trial(rng: np.random.Generator) -> Figures:
        study = design(seed=rng)
        affected = study.panel.values.copy()
        affected[study.start - early :, study.treated] += effect
        figures = {}
        for name, panel in (("size", study.panel), (f"power at {effect}", pi.Panel(affected))):
            fit = pi.fit(panel, treated=study.treated, start=study.start, method=method)
            figures[name] = rejects(test(fit).pvalue, 1 - _LEVEL)
        return figures

    return _row(label, trial, _SIZE)


def _interval(label: str, design: Design, method: Any, procedure: Callable) -> Row:
    def trial(rng: np.random.Generator) -> Figures:
        study = design(effect=1.0, seed=rng)
        interval = procedure(fit_study(study, method), level=_LEVEL)
        return {"coverage": study.att in interval, "width": _width(interval.pieces)}

    return _row(label, trial, _COVERAGE)


def _width(pieces: Any) -> float:
    return sum(upper - lower for lower, upper in pieces)


def _band_figures(band: pi.Band, truth: float, *, joint: bool = False) -> Figures:
    sets = band.pieces.values()
    covered = [any(lower <= truth <= upper for lower, upper in pieces) for pieces in sets]
    coverage = all(covered) if joint or len(covered) == 1 else np.mean(covered)
    return {"coverage": coverage, "width": np.mean([_width(pieces) for pieces in sets])}


def _band(label: str, design: Design, method: Any, procedure: Callable, **options: Any) -> Row:
    def trial(rng: np.random.Generator) -> Figures:
        study = design(effect=1.0, seed=rng)
        band = procedure(fit_study(study, method), level=_LEVEL, **options)
        return _band_figures(band, study.att, joint=options.get("joint", False))

    return _row(label, trial, _COVERAGE)


def _conformal_rows() -> list[Row]:
    baseline = partial(simulate.weighted_donors, n_pre=50, n_donors=50, weights="sparse")
    dependent = partial(baseline, autocorrelation=0.6)
    # The paper has one treated period. An average needs more, and 95% needs 20 blocks of them.
    several = partial(baseline, n_pre=100, n_post=5)
    iid = partial(pi.conformal_test, permutations="iid")
    blocks = partial(pi.conformal_att, assume="blocks")
    # Placebos in space need units that are alike, which this paper's treated unit is not.
    alike = partial(simulate.common_factors, n_pre=25, n_post=10, n_donors=19)
    return [
        *(
            _test(f"conformal_test {method}", baseline, method, pi.conformal_test, 2)
            for method in ("did", "sc", "constrained_lasso")
        ),
        _test("conformal_test sc, autocorrelated", dependent, "sc", pi.conformal_test, 2),
        _test("conformal_test sc, iid permutations", baseline, "sc", iid, 2),
        _band("conformal_band sc", baseline, "sc", pi.conformal_band),
        _band("conformal_band sc, autocorrelated", dependent, "sc", pi.conformal_band),
        _interval("conformal_att sc, constant", several, "sc", pi.conformal_att),
        _interval("conformal_att sc, blocks", several, "sc", blocks),
        _test("placebo_in_time sc", baseline, "sc", pi.placebo_in_time, 2, early=3),
        _test("placebo_in_space sc", alike, "sc", pi.placebo_in_space, 2),
    ]


def _resampling_rows() -> list[Row]:
    rows = []
    for trend in ("deterministic", "stochastic"):
        design = partial(simulate.common_trend, trend=trend)
        band = f"resampling_band lasso, {trend}"
        rows += [
            _test(f"resampling_test lasso, {trend}", design, "lasso", pi.resampling_test, 2),
            _band(band, design, "lasso", pi.resampling_band),
            _band(f"{band}, joint", design, "lasso", pi.resampling_band, joint=True),
        ]
    return rows


@cache
def _basque_weights() -> pd.Series:
    return pi.fit(real_panel("basque"), treated="Basque Country (Pais Vasco)", start=1970).weights


def _basque(**options: Any) -> simulate.Study:
    settings = {"treated": "Basque Country (Pais Vasco)", "start": 1970}
    return simulate.calibrated(
        real_panel("basque"), **settings, weights=_basque_weights(), **options
    )


def _average_rows() -> list[Row]:
    liu = simulate.common_factors
    # Liu's own number of subsamples. The default of 10,000 only steadies the bounds.
    subsampling = partial(pi.subsampling_att, n_draws=400)
    return [
        *(
            _interval(f"subsampling_att {method}", liu, method, subsampling)
            for method in ("mma", "jma", "modified_sc", "sc")
        ),
        _band("running_att mma", liu, "mma", pi.running_att, n_draws=400),
        *(
            _interval(
                f"crossfit_att sc, n_pre={n}", partial(_basque, n_pre=n), "sc", pi.crossfit_att
            )
            for n in (15, 150)
        ),
        _interval("hac_att forward", simulate.weak_donors, "forward", pi.hac_att),
        _interval(
            "hac_att forward, estimation_error",
            simulate.weak_donors,
            "forward",
            partial(pi.hac_att, estimation_error=True),
        ),
    ]


def _spillover_row() -> Row:
    def trial(rng: np.random.Generator) -> Figures:
        study = simulate.spillovers(effect=5, spillover=3, seed=rng)
        fit = pi.spillover(study.panel, treated=0, start=study.start, exposed=study.exposed)
        each, of_zero = np.eye(len(study.panel.units)), fit.pvalues.iloc[0]
        figures = {}
        for name, units, truth in (("effect", [0], 5), ("spillover", study.exposed, 3)):
            pvalue = fit.test(each[units], truth)["pvalue"].iloc[0]
            figures[f"{name} size"] = rejects(pvalue, 1 - _LEVEL)
            figures[f"{name} power at {truth}"] = rejects(of_zero[f"no_{name}"], 1 - _LEVEL)
            band = _band_figures(fit.band(units[0], level=_LEVEL), truth)
            figures |= {f"{name} {figure}": value for figure, value in band.items()}
        return figures

    limits = (_SIZE | _COVERAGE).items()
    targets = {f"{name} {f}": limit for name in ("effect", "spillover") for f, limit in limits}
    return _row("spillover", trial, targets)


def _membership(label: str, design: Callable, *, estimated: bool = False, **options: Any) -> Row:
    def trial(rng: np.random.Generator) -> Figures:
        study = design(seed=rng)
        truth = study.groups.to_numpy()
        if estimated:
            groups = pi.fit_groups(study.panel, 3)
            # Estimated groups are numbered by rising level: the design's 2, 0 and 1.
            truth = np.array([1, 2, 0])[truth]
        else:
            groups = known_groups(study)
        included = pi.membership_set(groups, level=_LEVEL, **options).included.to_numpy()
        covered = included[np.arange(len(truth)), truth]
        coverage = covered.all() if options.get("joint", True) else covered.mean()
        return {"coverage": coverage, "groups in a set": included.sum() / len(truth)}

    return _row(f"membership_set {label}", trial, _COVERAGE)


def _membership_rows() -> list[Row]:
    # The paper's coverage is lowest when every unit is in an outer group.
    outer = partial(simulate.three_groups, group=1)
    return [
        *(_membership(method, outer, method=method) for method in ("max", "sns", "qlr")),
        _membership("max, unit-wise", outer, joint=False),
        _membership("max, selection", partial(simulate.two_groups, group=0), selection=0.005),
        _membership("max, estimated groups", simulate.three_groups, estimated=True),
    ]


TABLES = [
    Table(
        "validity",
        "tests at 5% and sets at 95%, with default settings",
        runs=2000,
        rows=[
            *_conformal_rows(),
            *_resampling_rows(),
            *_average_rows(),
            _spillover_row(),
            *_membership_rows(),
        ],
        quick={"estimated|jma|modified|running|stochastic|space": 0, "": 60},
        departures=[
            Departure(
                "^hac_att",
                "The test takes the fitted model as known, and with as many treated periods as "
                "pre-periods that omits half the variance. The added term assumes that the donors "
                "were not selected. Both warn.",
            )
        ],
    )
]
