import numpy as np
import pytest
from statsmodels.tsa.ar_model import AutoReg

import panelinfer as pi
from support import factor_values


def fit_values(values, method, n_pre=30, **settings):
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method, **settings)


def test_autoregression_equals_statsmodels():
    values, extra = factor_values(36, 3, trending=True), np.arange(36.0)[:, None] % 4
    fit = fit_values(values, pi.Autoregression(2), regressors=extra)
    peer = AutoReg(values[:30, 0], 2, exog=extra[:30]).fit()
    ours = [fit.intercept, *fit.details["ar_coefficients"], *fit.coefficients]
    assert ours == pytest.approx(peer.params)
    wanted = [*values[:2, 0], *peer.predict(2, 35, exog_oos=extra[30:])]
    assert fit.counterfactual.tolist() == pytest.approx(wanted)
    assert fit.pre_rmse == pytest.approx(np.sqrt(np.mean(peer.resid**2)))
    assert fit.weights.empty
    residuals = AutoReg(values[:, 0], 2, exog=extra).fit().resid
    assert fit.estimator.residuals(fit.sample) == pytest.approx(residuals)
    assert pi.conformal_test(fit).pvalue * 34 == pytest.approx(
        sum(abs(np.roll(residuals, k)[-6:]).sum() >= abs(residuals[-6:]).sum() for k in range(34))
    )


def test_autoregression_on_a_base_forecasts_its_errors():
    values = factor_values(36, 6, trending=True)
    base, fit = fit_values(values, "sc"), fit_values(values, pi.Autoregression(2, base="sc"))
    peer = AutoReg((base.observed - base.counterfactual)[:30].to_numpy(), 2, trend="n").fit()
    assert (fit.counterfactual - base.counterfactual)[2:].tolist() == pytest.approx(
        peer.predict(2, 35)
    )
    assert fit.weights.equals(base.weights)


def test_lags_never_reach_across_a_gap():
    fit = fit_values(factor_values(36, 3, trending=True), "autoregression")
    y, kept = fit.sample.y, np.delete(np.arange(36), [10, 11, 12])
    targets = np.setdiff1d(kept[:27], [0, 13])
    slope, level = np.polyfit(y[targets - 1], y[targets], 1)
    across = y[9]
    for _ in range(4):
        across = level + slope * across

    held_out = fit.estimator.train(fit.sample, kept[:27])
    omitted = fit.estimator.train(fit.sample.take(kept, 27), np.arange(27))
    assert held_out.prediction[13] == pytest.approx(across)
    assert omitted.prediction == pytest.approx(held_out.prediction[kept])


def direct_problem(values, horizon):
    """Two lags of the outcome and of two factors: training rows, their targets, the last row."""
    donors, y = values[:30, 1:], values[:30, 0]
    factors = np.linalg.svd(donors - donors.mean(axis=0))[0][:, :2]
    rows = np.column_stack([y[1:], y[:-1], factors[1:], factors[:-1]])
    return rows[:-horizon], y[1 + horizon :], rows[-1]


@pytest.mark.parametrize("criterion", ["mallows", "jackknife", "leave_h_out", "equal"])
def test_each_horizon_averages_its_own_regressions(criterion):
    values = factor_values(33, 15, trending=True)
    fit = fit_values(values, pi.FactorAugmented(lags=2, n_factors=2, criterion=criterion))
    for horizon in (1, 2, 3):
        x, y, last = direct_problem(values, horizon)
        method = pi.ModelAveraging(
            criterion=criterion, order="data", horizon=horizon if "_h_" in criterion else None
        )
        direct = fit_values(np.column_stack([[*y, 0], np.vstack([x, last])]), method, len(y))
        assert fit.counterfactual[29 + horizon] == pytest.approx(direct.counterfactual[len(y)])


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_criterion_chooses_one_nested_model(criterion):
    values = factor_values(32, 15, trending=True, seed=5)
    fit = fit_values(values, pi.FactorAugmented(lags=2, n_factors=2, criterion=criterion))
    x, y, last = direct_problem(values, 2)
    x, last, scored = np.column_stack([np.ones(27), x]), np.append(1, last), []
    for size in range(1, 8):
        coef, rss = np.linalg.lstsq(x[:, :size], y, rcond=None)[:2]
        charge = size * (2 if criterion == "aic" else np.log(27))
        scored.append((27 * np.log(rss[0]) + charge, last[:size] @ coef))
    assert fit.counterfactual[31] == pytest.approx(min(scored)[1])


@pytest.mark.parametrize("criterion", ["mallows", "lasso", "elastic_net", "adaptive_lasso"])
def test_a_leading_factor_is_found_without_the_donors_later_outcomes(criterion):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal(82)
    values = np.outer(factor[1:], rng.normal(1, 1, 40)) + 0.05 * rng.standard_normal((81, 40))
    values[:, 0] = 3 * factor[:-1] + 0.05 * rng.standard_normal(81)
    values[80, 1:] = 1000
    fit = fit_values(values, pi.FactorAugmented(criterion=criterion), 80)
    assert fit.details["n_factors"] == 1
    assert fit.counterfactual[80] == pytest.approx(3 * factor[80], abs=0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pi.Autoregression(0), "lags must be at least 1"),
        (lambda: pi.Autoregression(5), "5 lags needs 12 consecutive"),
        (lambda: pi.Autoregression(base="autoregression"), "without lags of its own"),
        (lambda: pi.Autoregression(base="cs"), "base must be one of"),
        (lambda: pi.FactorAugmented(), "10 periods ahead with 1 lags needs 13 consecutive"),
        (lambda: pi.FactorAugmented(n_factors=4), "allow at most 3"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(pi.InputError, match=message):
        fit_values(factor_values(20, 4), make(), 10)


def test_an_explosive_autoregression_is_warned_of():
    with pytest.warns(pi.InferenceWarning, match="explosive"):
        fit = pi.fit(
            pi.datasets.prop99(), treated="California", start=1989, method="autoregression"
        )
    assert fit.details["ar_coefficients"].item() ** 12 > 2
