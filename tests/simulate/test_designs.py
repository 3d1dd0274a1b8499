"""Each design has the moments that its paper's equations imply."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import panelinfer as pi
from panelinfer import simulate

pytestmark = pytest.mark.once

STUDIES = [
    simulate.weighted_donors,
    simulate.common_factors,
    simulate.interactive_effects,
    simulate.factor_forecast,
    simulate.weak_donors,
    simulate.spillovers,
    simulate.common_trend,
]
GROUPS = [simulate.three_groups, simulate.two_groups]
LONG = 40_000


def autocorrelation(series, lag=1):
    return np.corrcoef(series[lag:], series[:-lag])[0, 1]


def gaps(study):
    return study.counterfactual.to_numpy() - study.panel.values[:, 1:] @ study.weights.to_numpy()


def regression(y, *columns):
    x = np.column_stack([np.ones(len(y)), *columns])
    coefficients = np.linalg.lstsq(x, y, rcond=None)[0]
    return coefficients[1:], y - x @ coefficients


@pytest.mark.parametrize("design", STUDIES + GROUPS)
def test_the_seed_fixes_the_panel(design):
    values = design(seed=3).panel.values
    assert_array_equal(values, design(seed=np.random.default_rng(3)).panel.values)
    assert not np.any(values == design(seed=4).panel.values)


@pytest.mark.parametrize("design", STUDIES + GROUPS)
def test_results_print_export_and_pickle(design):
    study = design()
    assert design.__name__ in repr(study)
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["design"] == design.__name__
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(study)).to_frame(), study.to_frame())


@given(
    design=st.sampled_from(STUDIES),
    n_pre=st.integers(2, 12),
    n_donors=st.integers(5, 9),
    path=st.lists(st.floats(-9, 9), min_size=1, max_size=5),
)
def test_the_effect_changes_only_the_treated_cells(design, n_pre, n_donors, path):
    shape = {"n_pre": n_pre, "n_post": len(path), "n_donors": n_donors}
    treated, untreated = design(**shape, effect=path), design(**shape, effect=0)
    expected = np.zeros((n_pre + len(path), 1 + n_donors))
    expected[treated.start :, treated.treated] = path
    assert_allclose(treated.panel.values - untreated.panel.values, expected, atol=1e-12)
    assert_array_equal(treated.counterfactual, untreated.panel.values[:, 0])
    assert_array_equal(treated.effects, path)
    assert treated.att == pytest.approx(np.mean(path))


def test_weighted_donors():
    study = simulate.weighted_donors(
        n_pre=LONG, n_donors=4, weights="contrast", autocorrelation=0.6
    )
    loadings, donors = np.arange(1, 5) / 4, study.panel.values[:, 1:]
    assert study.weights.tolist() == [1, -1, 0, 0]
    assert_allclose(donors.mean(axis=0), loadings, atol=0.04)
    assert_allclose(np.cov(donors.T), 1 + np.outer(loadings, loadings) + np.eye(4), atol=0.07)
    assert_allclose([gaps(study).var(), autocorrelation(gaps(study))], [1, 0.6], atol=0.03)
    trending = simulate.weighted_donors(n_pre=999, n_donors=4, trending=True).panel.values
    assert_allclose(np.polyfit(np.arange(1000), trending[:, 1:], 1)[0], loadings, atol=1e-3)


def test_autoregressive_noise_starts_stationary():
    values = simulate.weighted_donors(n_pre=2, n_donors=LONG, autocorrelation=0.9).panel.values
    noise = regression(values[0, 1:], np.arange(LONG))[1]
    assert noise.var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("n_factors", "variance", "covariance"),
    [
        (1, 1 / (1 - 0.95**2), 0.95 / (1 - 0.95**2)),
        (2, 1 / 0.91 + 1 / 0.64, 0.3 / 0.91 + 0.6 / 0.64),
        (3, 1 / 0.36 + 0.68 / 0.64 + 1.97, 0.8 / 0.36 + 0.104 / 0.64 + 1.26),
    ],
)
def test_common_factors_sum_to_the_mean_donor(n_factors, variance, covariance):
    rng = np.random.default_rng(0)
    shape = {"n_pre": 100, "n_post": 1, "n_donors": 100, "n_factors": n_factors}
    draws = [simulate.common_factors(**shape, seed=rng).panel.values for _ in range(300)]
    means = np.mean(draws, axis=2)
    assert np.mean(means**2) == pytest.approx(variance, rel=0.1)
    ratio = np.mean(means[:, 1:] * means[:, :-1]) / np.mean(means**2)
    assert ratio == pytest.approx(covariance / variance, abs=0.025)


def test_common_factors_noise_and_random_effect():
    study = simulate.common_factors(n_post=LONG, noise_variance=0.1, random_effect=2)
    assert_allclose(np.linalg.eigvalsh(np.cov(study.panel.values[:, 1:].T))[:-3], 0.1, rtol=0.05)
    index = np.log(study.effects / (2 - study.effects)).to_numpy()
    assert_allclose([index.mean(), index.var(), autocorrelation(index)], [0, 1 / 3, 0.5], atol=0.02)


def test_interactive_effects():
    panel = simulate.interactive_effects(n_pre=300, n_donors=299).panel
    first, second = panel.covariates["x1"], panel.covariates["x2"]
    assert (first - second).var() == pytest.approx(2, rel=0.02)
    rest = panel.values - 2 * first - 3 * second
    assert rest.mean() == pytest.approx(5, abs=0.25)
    rest = rest - rest.mean(axis=0) - rest.mean(axis=1, keepdims=True) + rest.mean()
    squares = np.linalg.svd(rest, compute_uv=False) ** 2 / rest.size
    assert_allclose(squares[:2], 1, atol=0.3)
    assert squares[2:].sum() == pytest.approx(1, abs=0.04)


def test_factor_forecast_leads_by_the_horizon():
    shape = {"n_pre": 5000, "n_post": 3, "n_donors": 200, "moving_average": 0.5}
    error = simulate.factor_forecast(**shape, signal=0).panel.values[:, 0]
    assert_allclose([error.var(), autocorrelation(error, 3)], [1 + 0.25 + 0.0625, 0], atol=0.08)
    values = simulate.factor_forecast(**shape).panel.values
    factors = values[:, 1:] @ np.linalg.eigh(np.cov(values[:, 1:].T))[1][:, -4:]
    signal = values[5:, 0] - error[5:]
    lagged = [factors[5 - lag : -lag] for lag in range(1, 6)]
    assert regression(signal, *lagged[2:])[1].var() < 0.02 * signal.var()
    assert regression(signal, *lagged[3:])[1].var() > 0.1 * signal.var()


@pytest.mark.parametrize("dependent", [False, True])
def test_weak_donors(dependent):
    values = simulate.weak_donors(n_pre=LONG, n_donors=9, dependent=dependent).panel.values
    total = 1 + 1 / 0.19 + 1.8 + 1.75 / 0.75 if dependent else 30
    explained = values.var(axis=0) - 0.25
    assert np.all((total < explained[:5]) & (explained[:5] < 4 * total))
    assert np.all((explained[5:] > 0) & (explained[5:] < 0.01 * total))
    assert (autocorrelation(values[:, 0]) > 0.4) == dependent


def test_spillovers_reach_the_exposed_donors():
    study = simulate.spillovers(n_post=2, n_exposed=2, spillover=[1, 2])
    change = study.panel.values - simulate.spillovers(n_post=2, spillover=0).panel.values
    assert study.exposed == [1, 2]
    assert_allclose(change[-2:, study.exposed], [[1, 1], [2, 2]])
    assert np.count_nonzero(change) == 4
    values = simulate.spillovers(n_pre=LONG).panel.values
    assert_allclose(np.linalg.eigvalsh(np.cov(values.T))[:-4], 1, rtol=0.05)


@pytest.mark.parametrize(
    ("shocks", "below_zero"), [("normal", 0.5), ("chi2", 0.683), ("t", 0.5), ("mixture", 0.3)]
)
def test_common_trend_shocks_are_standardised(shocks, below_zero):
    noise = simulate.common_trend(n_pre=2000, shocks=shocks).panel.values[:, 6:]
    assert_allclose([noise.mean(), np.mean(noise < 0)], [0, below_zero], atol=0.01)
    assert noise.var() == pytest.approx(1, abs=0.1 if shocks == "t" else 0.02)


@pytest.mark.parametrize(
    ("trend", "n_sharing", "step", "step_variances"),
    [
        ("deterministic", 5, 1, [4] * 6 + [2]),
        ("stochastic", 5, 0, [3] * 6 + [2]),
        ("mixed", 2, 1, [4] * 3 + [3] * 3 + [2]),
    ],
)
def test_common_trend_cancels_in_the_gaps(trend, n_sharing, step, step_variances):
    study = simulate.common_trend(n_pre=LONG, n_donors=6, trend=trend)
    steps = np.diff(study.panel.values, axis=0)
    assert steps[:, 0].mean() == pytest.approx(step, abs=0.02)
    assert_allclose(steps.var(axis=0), step_variances, rtol=0.04)
    assert gaps(study).var() == pytest.approx(1 + 1 / n_sharing, rel=0.03)


def test_calibration_recovers_a_known_design():
    shape = {"n_pre": LONG, "n_post": 2, "n_donors": 5}
    real = simulate.weighted_donors(**shape, weights="sparse", autocorrelation=0.6)
    settings = {"treated": 0, "start": LONG, "weights": real.weights}
    study = simulate.calibrated(real.panel, **settings, n_factors=4, effect=2)
    assert (study.panel.values.shape, study.att) == (real.panel.values.shape, 2)
    assert_allclose([gaps(study).var(), autocorrelation(gaps(study))], [1, 0.6], atol=0.04)
    donors = real.panel.values[:, 1:]
    detrended = donors - donors.mean(axis=1, keepdims=True)
    assert_allclose(np.cov(study.panel.values[:, 1:].T), np.cov(detrended.T), atol=0.03)
    with pytest.raises(pi.InputError, match="includes the treated unit 1"):
        simulate.calibrated(real.panel, **settings | {"treated": 1})


def test_three_groups():
    study = simulate.three_groups(n_periods=8, n_units=LONG, noise=0.5)
    assert_allclose(study.time_effects[:, 1], [1.25, 1, 0.75, 0.5, 0.75, 1, 1.25, 1.5])
    assert_allclose(study.time_effects[:, 2], [-1, -1.5, -1, -0.5] * 2)
    errors = study.panel.values - study.time_effects[:, study.groups]
    assert_allclose([errors.mean(), errors.var()], [0, 0.25 * 8], atol=0.02)


def test_two_groups():
    study = simulate.two_groups(n_periods=16, n_units=LONG, group=1, noisy_share=0.25)
    noisy = (study.noise == 1).to_numpy()
    errors = study.panel.values + 0.5
    assert noisy.mean() == pytest.approx(0.25, abs=0.01)
    assert_allclose([errors[:, noisy].std(), errors[:, ~noisy].std()], [1, 0.2], rtol=0.01)


@pytest.mark.parametrize(
    ("design", "settings", "message"),
    [
        (simulate.weighted_donors, {"n_pre": 1}, "n_pre must be at least 2"),
        (simulate.weighted_donors, {"weights": "spars"}, "did you mean 'sparse'"),
        (simulate.weighted_donors, {"weights": "sparse", "n_donors": 2}, "at least 3"),
        (simulate.weighted_donors, {"weights": [1, 2]}, "weights has 2 values"),
        (simulate.weighted_donors, {"autocorrelation": 1}, "autocorrelation must be below 1"),
        (simulate.common_factors, {"effect": [1, 2]}, "effect has 2 values for 20"),
        (simulate.common_factors, {"n_factors": 4}, "n_factors must be at most 3"),
        (simulate.common_trend, {"n_relevant": 200}, "n_relevant must be at most 199"),
        (simulate.common_trend, {"drift": [1, 2]}, "drift has 2 values for 100"),
        (simulate.spillovers, {"spillover": np.nan}, "spillover must be finite"),
        (simulate.weak_donors, {"n_donors": 10**12}, "cells"),
        (simulate.three_groups, {"group": 3}, "group must be at most 2"),
        (simulate.two_groups, {"seed": None}, "seed must be an integer"),
    ],
)
def test_bad_settings_are_named(design, settings, message):
    with pytest.raises(pi.InputError, match=message):
        design(**settings)
