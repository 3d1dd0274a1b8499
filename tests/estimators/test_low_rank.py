import cvxpy as cp
import numpy as np
import pytest
import scipy

import panelinfer as pi
from support import factor_values


def low_rank_panel(n_periods, n_units, *, noise, seed=0):
    """Unit effects and two factors; and the same with noise."""
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((n_periods, 2)) @ rng.normal(1, 1, (2, n_units))
    signal += rng.normal(5, 1, n_units)
    return signal, signal + noise * rng.standard_normal(signal.shape)


def with_covariates(n_periods, n_units, *, noise, seed=0):
    """Slopes 2 and −3e-6 on covariates that move with the factors, so that OLS is biased."""
    signal, values = low_rank_panel(n_periods, n_units, noise=noise, seed=seed)
    first, second = signal + np.random.default_rng(seed + 1).standard_normal((2, *signal.shape))
    explained = 2 * first - 3 * second
    covariates = {"price": first, "income": 1e6 * second}
    return signal + explained, pi.Panel(values + explained, covariates=covariates)


def error(fit, signal):
    return np.sqrt(np.mean((fit.counterfactual - signal[:, 0])[fit.sample.n_pre :] ** 2))


@pytest.mark.parametrize("n_units", [30, 300])
@pytest.mark.parametrize("method", ["factor", "matrix_completion"])
def test_recovers_a_low_rank_counterfactual(method, n_units):
    signal, values = low_rank_panel(50, n_units, noise=0.1)
    values[40:, 0] += 5
    fit = pi.fit(pi.Panel(values), treated=0, start=40, method=method)
    assert error(fit, signal) < 0.08 < signal[40:, 0].std() / 10
    assert fit.att == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("n_units", [12, 200])
def test_factor_model_is_a_regression_on_principal_components(n_units):
    values = factor_values(30, n_units, seed=3)
    fit = pi.fit(pi.Panel(values), treated=0, start=24, method=pi.FactorModel(n_factors=3))
    components = np.linalg.svd(values[:, 1:] - values[:, 1:].mean(axis=0))[0][:, :3]
    x = np.column_stack([np.ones(30), components])
    wanted = x @ np.linalg.lstsq(x[:24], values[:24, 0], rcond=None)[0]
    assert fit.counterfactual.to_numpy() == pytest.approx(wanted)
    common = fit.details["factors"] @ fit.details["loadings"]
    assert np.ptp(wanted - common) < 1e-10


@pytest.mark.parametrize("n_units", [40, 400])
def test_interactive_fixed_effects_recover_the_slopes(n_units):
    signal, panel = with_covariates(40, n_units, noise=0.1)
    fit = pi.fit(panel, treated=0, start=30, method="factor")
    assert fit.details["n_factors"] == 2
    assert fit.details["slopes"].to_dict() == pytest.approx({"price": 2, "income": -3e-6}, rel=0.01)
    assert error(fit, signal) < 0.08
    assert (
        error(pi.fit(panel, treated=0, start=30, method=pi.FactorModel(covariates=False)), signal)
        > 1
    )


def test_slopes_minimise_what_the_factors_leave():
    panel = with_covariates(15, 9, noise=1.0)[1]
    y, price, income = (
        v[:, 1:] - v[:, 1:].mean(axis=0) for v in (panel.values, *panel.covariates.values())
    )

    def left(slopes):
        net = y - slopes[0] * price - slopes[1] * income / 1e6
        return (np.linalg.svd(net, compute_uv=False)[2:] ** 2).sum()

    best = scipy.optimize.minimize(left, [2, -3], method="Nelder-Mead", tol=1e-9).x
    fit = pi.fit(panel, treated=0, start=12, method=pi.FactorModel(n_factors=2))
    assert fit.details["slopes"].to_numpy() * [1, 1e6] == pytest.approx(best, abs=1e-6)
    path = fit.estimator.residual_path(fit.sample, np.eye(15)[-1])
    assert path.residuals[:, 0] == pytest.approx(fit.estimator.residuals(fit.sample))


def test_covariates_that_the_unit_effects_absorb_get_no_slope():
    values = factor_values(20, 12)
    panel = pi.Panel(values, covariates={"area": np.tile(np.arange(12.0), (20, 1))})
    fit = pi.fit(panel, treated=0, start=15, method="factor")
    assert fit.details["slopes"].tolist() == [0]
    assert fit.att == pytest.approx(
        pi.fit(pi.Panel(values), treated=0, start=15, method="factor").att
    )


def test_a_missing_covariate_is_named():
    values, price = factor_values(20, 6), factor_values(20, 6, seed=1)
    price[3, 2] = np.nan
    with pytest.raises(pi.InputError, match=r"price.*covariates=False"):
        pi.fit(pi.Panel(values, covariates={"price": price}), treated=0, start=15, method="factor")


def test_too_many_factors():
    with pytest.raises(pi.InputError, match="allow at most 3"):
        pi.fit(
            pi.Panel(factor_values(20, 4)), treated=0, start=15, method=pi.FactorModel(n_factors=4)
        )


@pytest.mark.parametrize(("fixed_effects", "n_units"), [(True, 5), (False, 5), (True, 22)])
def test_matrix_completion_solves_the_convex_programme(fixed_effects, n_units):
    values, extra = factor_values(9, n_units, seed=4), np.arange(9.0) % 2
    method = pi.MatrixCompletion(penalty=2.0, fixed_effects=fixed_effects)
    fit = pi.fit(pi.Panel(values), treated=0, start=7, method=method, regressors=extra)

    low_rank, observed = cp.Variable(values.shape), np.ones(values.shape)
    observed[7:, 0] = 0
    fitted = low_rank + cp.Variable() * np.outer(extra, np.eye(n_units)[0])
    if fixed_effects:
        fitted += cp.Variable((9, 1)) @ np.ones((1, n_units))
        fitted += np.ones((9, 1)) @ cp.Variable((1, n_units))
    loss = cp.sum_squares(cp.multiply(observed, values - fitted)) / 2 + 2 * cp.normNuc(low_rank)
    cp.Problem(cp.Minimize(loss)).solve(solver=cp.SCS, eps=1e-9)
    assert fit.counterfactual.to_numpy() == pytest.approx(fitted.value[:, 0], abs=1e-6)
    assert fit.details["rank"] == np.linalg.matrix_rank(low_rank.value, 1e-5)
