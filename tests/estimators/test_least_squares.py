import numpy as np
import pytest
from sklearn import linear_model

import panelinfer as pi
from panelinfer.estimators import placebo_jobs, refit_columns
from support import factor_values, study


def fit_values(values, method, n_pre=20, **settings):
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method, **settings)


def test_ols_equals_a_generic_solver():
    values, extra = factor_values(25, 7, trending=True), np.arange(25.0) % 3
    fit = fit_values(values, "ols", regressors=extra)
    x = np.column_stack([np.ones(25), extra, values[:, 1:]])
    coef = np.linalg.lstsq(x[:20], values[:20, 0], rcond=None)[0]
    assert [fit.intercept, *fit.coefficients, *fit.weights] == pytest.approx(coef)


def test_ols_with_more_donors_than_periods_names_alternatives():
    with pytest.raises(pi.InputError, match=r"38 donors needs 40 .* there are 19.*forward.*ridge"):
        study("prop99", "ols")


@pytest.mark.parametrize("n_donors", [5, 30, 30_000])
def test_ridge_equals_scikit_learn(n_donors):
    values = factor_values(25, n_donors + 1, trending=True)
    fit = fit_values(values, pi.Ridge(penalty=3.0))
    peer = linear_model.Ridge(alpha=3.0).fit(values[:20, 1:], values[:20, 0])
    assert fit.weights.to_numpy() == pytest.approx(peer.coef_, abs=1e-9 * abs(peer.coef_).max())
    assert fit.intercept == pytest.approx(peer.intercept_)


@pytest.mark.parametrize("n_donors", [5, 30, 100])
def test_ridge_minimises_generalised_cross_validation(n_donors):
    values = factor_values(25, n_donors + 1, seed=2)
    x, y = np.split(values[:20] - values[:20].mean(axis=0), [1], axis=1)[::-1]

    def score(penalty):
        hat = x @ np.linalg.solve(x.T @ x + penalty * np.eye(n_donors), x.T)
        freedom = 19 - np.trace(hat)
        return ((y - hat @ y) ** 2).sum() / freedom**2 if freedom >= 1 - 1e-9 else np.inf

    chosen = fit_values(values, "ridge").details["penalty"]
    assert score(chosen) <= min(map(score, np.logspace(-2, 5, 80))) * (1 + 1e-5)


def test_ridge_needs_a_positive_penalty():
    with pytest.raises(pi.InputError, match="penalty must be above 0"):
        pi.Ridge(penalty=0)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::panelinfer.PerfectFitWarning")
@pytest.mark.parametrize("n_treated", [1, 3])
@pytest.mark.parametrize("closeness", [1, 1e-3, 1e-7, 0])
def test_least_squares_placebos_are_those_of_single_fits(n_treated, closeness):
    values, season = factor_values(40, 12, seed=5) + 100, np.arange(40) % 4 == 0
    values[:, 5] = values[:, 6] + closeness * values[:, 5]
    fit = pi.fit(pi.Panel(values), treated=0, start=34, method="ols", regressors=season)
    sets = (np.arange(11)[:, None] + np.arange(n_treated)) % 11
    (found,) = refit_columns(fit.estimator, [placebo_jobs(fit.sample, sets)])
    for prediction, members in zip(found.T, sets + 1, strict=True):
        study = {"treated": list(members), "exclude_donors": [0], "regressors": season}
        alone = pi.fit(fit.sample.panel, **study, start=34, method="ols")
        assert prediction == pytest.approx(alone.model.prediction, abs=1e-8, rel=0)
