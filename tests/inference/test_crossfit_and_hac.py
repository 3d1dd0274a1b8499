import numpy as np
import pytest
import statsmodels.api as sm

import panelinfer as pi
from support import expected, factor_values, study

quiet = pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")


def fitted(method="sc", *, n_pre=40, n_post=12, seed=0, **settings):
    values = factor_values(n_pre + n_post, 7, seed=seed)
    values[n_pre:, 0] += 0.7
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method, **settings)


@pytest.mark.parametrize("folds", [2, 3, 4])
@pytest.mark.parametrize("method", ["sc", "did"])
@pytest.mark.parametrize("name", ["sweden_carbon_tax", "prop99"])
def test_crossfit_equals_the_authors_program(name, method, folds):
    values = expected()[f"ttest/{name}/{method}/K{folds}"]["values"]
    interval = pi.crossfit_att(study(name, method), folds=folds)
    found = [interval.estimate, interval.se, interval.lower, interval.upper]
    assert found == pytest.approx([values[key] for key in ("att", "se", "lb", "ub")], rel=1e-8)


@pytest.mark.parametrize("name", ["china_watches", "hong_kong"])
def test_hac_equals_the_authors_package(name):
    values = expected()[f"fspda/{name}/package"]["values"]
    with pytest.warns(pi.InferenceWarning, match="too short.*ignores the error.*placebo_att"):
        interval = pi.hac_att(study(name, "forward"))
    found = [interval.estimate, interval.se, interval.pvalue]
    assert found == pytest.approx([values[key] for key in ("ATE", "se", "p_value")], rel=1e-8)


@quiet
@pytest.mark.parametrize("method", ["did", "forward"])
@pytest.mark.parametrize("lags", [0, 3])
def test_estimation_error_is_the_newey_west_variance_of_the_mean_prediction(method, lags):
    season = np.cos(np.arange(52.0))
    fit = fitted(method, regressors=season)
    x, y = fit.sample.x, fit.sample.y
    if method == "did":
        x, y = x[:, :0], y - x.mean(axis=1)
    else:
        x = x[:, fit.weights.to_numpy() != 0]
    x = np.column_stack([np.ones(52), season, x])
    robust = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags, "use_correction": False}}
    covariance, after = sm.OLS(y[:40], x[:40]).fit(**robust).cov_params(), x[40:].mean(axis=0)
    noise = sm.OLS(fit.effects.to_numpy(), np.ones(12)).fit(**robust).bse[0]
    assert pi.hac_att(fit, lags=lags).se == pytest.approx(noise)
    full = pi.hac_att(fit, lags=lags, estimation_error=True)
    assert full.se**2 == pytest.approx(noise**2 + after @ covariance @ after)


@pytest.mark.parametrize(("method", "cause"), [("forward", "selected"), ("ols", "7 coefficients")])
def test_estimation_error_is_doubted_where_residuals_are_too_small(method, cause):
    with pytest.warns(pi.InferenceWarning, match=f"understates the error of {cause}"):
        pi.hac_att(fitted(method, n_pre=60, n_post=60), estimation_error=True)


def test_hac_is_silent_where_it_holds():
    assert pi.hac_att(fitted("did", n_pre=810, n_post=81)).details == {"lags": 3}
    assert pi.hac_att(fitted("did", n_pre=80, n_post=80), estimation_error=True).se > 0


@quiet
@pytest.mark.parametrize("procedure", [pi.crossfit_att, pi.hac_att])
@pytest.mark.parametrize("seed", range(8))
def test_zero_is_settled_by_the_p_value_at_the_very_boundary(procedure, seed):
    fit = fitted(seed=seed)
    pvalue = procedure(fit).pvalue
    for level in np.nextafter(1 - pvalue, [0, 1 - pvalue, 1]):
        interval = procedure(fit, level=level)
        assert (0 not in interval) == (pvalue <= 1 - level)
        assert min(abs(interval.lower), abs(interval.upper)) < 1e-6


@pytest.mark.parametrize("procedure", [pi.crossfit_att, pi.hac_att])
@pytest.mark.parametrize("effect", [0, 2])
def test_data_without_noise_give_a_point_and_a_warning(procedure, effect):
    values = factor_values(30, 4)
    values[:, 0] = values[:, 1:].mean(axis=1) + effect * (np.arange(30) >= 20)
    with pytest.warns(pi.PerfectFitWarning):
        fit = pi.fit(pi.Panel(values), treated=0, start=20, method="did")
    with pytest.warns(pi.InferenceWarning) as caught:
        interval = procedure(fit)
    assert "standard error is 0" in str(caught[-1].message)
    assert (interval.se, interval.pvalue) == (0, effect == 0)
    assert effect in interval


def test_what_cannot_work_is_refused_with_a_procedure_that_can():
    with pytest.raises(pi.InputError, match="into 41 folds; use conformal_att"):
        pi.crossfit_att(fitted(), folds=41)
    with pytest.raises(pi.InputError, match="folds must be at least 2"):
        pi.crossfit_att(fitted(), folds=1)
    with pytest.raises(pi.InputError, match="2 treated periods; use conformal_att"):
        pi.hac_att(fitted(n_post=1))
    with pytest.raises(pi.InputError, match="not synthetic control; use crossfit_att"):
        pi.hac_att(fitted(), estimation_error=True)
    with pytest.raises(pi.InputError, match="lags must be at most 11"):
        pi.hac_att(fitted(), lags=12)
