import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from statsmodels.tsa.stattools import adfuller

import panelinfer as pi
from panelinfer.estimators._trend import classify_trends, dickey_fuller
from support import expected, factor_values, study

VALUES = factor_values(45, 21, seed=1)


def lasso(values=VALUES, start=40, **settings):
    return pi.fit(pi.Panel(values), treated=0, start=start, method=pi.Lasso(**settings))


@pytest.mark.parametrize("key", ["hong_kong/unit", "hong_kong/sd", "china_watches/sd"])
def test_bic_choice_equals_the_reference(key):
    name, rule = key.split("/")
    truth = expected()[f"wlasso/{key}"]["values"]["bic_cap_half_T0"]
    fit = study(name, pi.Lasso(weights=rule.replace("unit", "equal")))
    assert fit.details["penalty"] == pytest.approx(truth["lambda"], rel=1e-8)
    assert fit.att == pytest.approx(truth["ATE"], rel=1e-6)
    coef = {"(Intercept)": fit.intercept, **fit.weights[fit.weights != 0]}
    assert coef == pytest.approx(truth["coef"], abs=1e-6)


def test_the_path_stops_at_half_as_many_donors_as_periods():
    sizes = (lasso(factor_values(45, 400)).details["path"] != 0).sum(axis=1)
    assert 15 < sizes.max() <= 20


@pytest.mark.parametrize("weights", ["equal", "adaptive"])
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_rounding_does_not_pick_among_the_last_penalties(weights, l1_ratio):
    # With every donor in, the criterion falls all the way to the end of the path.
    for seed in range(10):
        values = np.random.default_rng(seed).normal(size=(45, 4))
        values[:, 0] += values[:, 1:].sum(axis=1)
        fit = lasso(values, weights=weights, l1_ratio=l1_ratio)
        assert fit.details["penalty"] == fit.details["path"].index[-1]
        many = pi.fit_many(fit.sample.panel, treated=[0], start=40, method=fit.estimator)
        assert many["att"].item() == pytest.approx(fit.att, abs=1e-12)


def test_cross_validation_equals_scikit_learn():
    fit = lasso(penalty="cv")
    alphas = fit.details["path"].index.to_numpy() / 2
    theirs = LassoCV(alphas=alphas, cv=KFold(5), tol=1e-12, max_iter=100_000)
    theirs.fit(VALUES[:40, 1:], VALUES[:40, 0])
    assert fit.details["penalty"] == pytest.approx(2 * theirs.alpha_)
    np.testing.assert_allclose(fit.weights, theirs.coef_, atol=1e-8)


def test_adaptive_weights_come_from_a_first_lasso():
    first = lasso().weights
    np.testing.assert_allclose(
        lasso(weights="adaptive").weights, lasso(weights=1 / first.abs()).weights, atol=1e-12
    )


def test_weights_are_matched_by_label():
    weights = pd.Series(np.linspace(0.5, 3, 20), range(1, 21))
    in_order = lasso(weights=weights.to_numpy(), penalty=0.1)
    truth = pi.kernels.lasso_path(VALUES[:40, 1:], VALUES[:40, 0], 0.1, weights).coef[0]
    np.testing.assert_allclose(in_order.weights, truth, atol=1e-12)
    assert lasso(weights=dict(weights[::-1]), penalty=0.1).att == in_order.att
    with pytest.raises(pi.InputError, match="no value for donor 20"):
        lasso(weights=weights.iloc[:-1])
    with pytest.raises(pi.InputError, match="19 values for 20 donors"):
        lasso(weights=np.ones(19))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_unit_root_test_equals_statsmodels():
    shocks = np.random.default_rng(0).standard_normal((70, 60))
    series = shocks.cumsum(axis=0) * np.linspace(0, 0.3, 60) + shocks[::-1]
    theirs = [adfuller(column, maxlag=4, autolag=None) for column in series.T]
    np.testing.assert_allclose(dickey_fuller(series, 4), [result[0] for result in theirs])
    stationary = [result[0] < result[4]["5%"] for result in theirs]
    assert 10 < sum(stationary) < 50
    assert (classify_trends(series) == 0).tolist() == stationary


def test_trend_weights_follow_each_donors_class():
    noise, steps, more = np.random.default_rng(0).standard_normal((3, 205, 200))
    values = np.hstack([noise, steps.cumsum(axis=0), (1 + more).cumsum(axis=0), np.ones((205, 1))])
    values[:, 0] += values[:, [1, 200, 400]].sum(axis=1)
    fit = lasso(values, 200, weights="trend", penalty=0.05)
    classes = fit.details["classes"]
    assert (classes.loc[:199] == "stationary").mean() > 0.97
    # Each of two tests at the 5% level misplaces some random walks.
    assert 0.83 < (classes.loc[200:399] == "random walk").mean() < 0.97
    assert (classes.loc[400:599] == "drift").mean() > 0.97
    assert classes[600] == "stationary"
    rule = np.where(classes == "random walk", 200**0.5, abs(values[199, 1:]))
    by_hand = lasso(values, 200, weights=np.where(classes == "stationary", 1, rule), penalty=0.05)
    np.testing.assert_allclose(fit.weights, by_hand.weights)
    with pytest.raises(pi.InputError, match="needs 10 periods"):
        lasso(values, 9, weights="trend")


@pytest.mark.parametrize(
    "settings", [{}, {"penalty": "cv"}, {"penalty": 0.05, "l1_ratio": 0.5}, {"weights": "adaptive"}]
)
def test_the_solvers_give_the_same_fit(settings):
    pivoted, descended = lasso(**settings), lasso(**settings, solver="coordinate_descent")
    assert descended.details["penalty"] == pytest.approx(pivoted.details["penalty"], rel=1e-9)
    np.testing.assert_allclose(descended.weights, pivoted.weights, atol=1e-9)
