import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import expected, factor_values


def fit_values(values, n_pre, **settings):
    regressors = settings.pop("regressors", None)
    method = pi.ModelAveraging(**settings)
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method, regressors=regressors)


def refitted_errors(x, y, times, horizon, n_fixed=1):
    """Periods × models, by least squares without the periods near each; horizon 0 keeps all."""
    errors = np.empty((len(y), x.shape[1] - n_fixed + 1))
    for t, m in np.ndindex(errors.shape):
        far, columns = abs(times - times[t]) >= horizon, x[:, : n_fixed + m]
        errors[t, m] = y[t] - columns[t] @ np.linalg.lstsq(columns[far], y[far], rcond=None)[0]
    return errors


def solve_on_simplex(errors, charges):
    weights = cp.Variable(errors.shape[1], nonneg=True)
    objective = cp.Minimize(cp.sum_squares(errors @ weights) + charges @ weights)
    cp.Problem(objective, [cp.sum(weights) == 1]).solve(
        solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    return weights.value


@pytest.mark.parametrize("method", ["MMA", "JMA"])
@pytest.mark.parametrize("order", ["data", "alphabetical", "forward"])
@pytest.mark.parametrize("event", ["political", "economic"])
def test_hong_kong(hong_kong, event, order, method):
    entry = expected()[f"liu/{event}/{order}/{method}"]
    listed, values = entry["settings"]["order"], entry["values"]
    estimator = pi.ModelAveraging(
        criterion="mallows" if method == "MMA" else "jackknife",
        order=listed if order == "alphabetical" else order,
    )
    fit = hong_kong(event, estimator)
    assert fit.details["order"] == listed
    assert fit.att == pytest.approx(values["ATE"], abs=1e-9)
    assert fit.details["model_weights"].tolist() == pytest.approx(values["model_weights"], abs=1e-8)
    assert {"intercept": fit.intercept, **fit.weights} == pytest.approx(values["coef"], abs=1e-8)


@pytest.mark.parametrize(
    ("criterion", "horizon"), [("mallows", 0), ("jackknife", 1), ("leave_h_out", 3)]
)
@pytest.mark.parametrize("seed", range(3))
def test_weights_solve_the_programme_on_explicit_refits(criterion, horizon, seed):
    values = factor_values(40, 9, seed=seed, trending=seed == 1)
    extra = np.random.default_rng(seed).standard_normal((40, seed))
    fit = fit_values(
        values,
        36,
        criterion=criterion,
        order="data",
        horizon=horizon if horizon > 1 else None,
        regressors=extra if seed else None,
    )
    periods = np.delete(np.arange(36), [7, 8, 20])
    model = fit.estimator.train(fit.sample, periods)

    x, y = np.column_stack([np.ones(40), extra, values[:, 1:]]), values[periods, 0]
    errors = refitted_errors(x[periods], y, periods, horizon, 1 + seed)
    variance = (errors[:, -1] ** 2).sum() / (len(y) - x.shape[1]) * (criterion == "mallows")
    weights = solve_on_simplex(errors, 2 * variance * np.arange(9))
    assert model.details["model_weights"].to_numpy() == pytest.approx(weights, abs=2e-6)
    fits = [
        x[:, :k] @ np.linalg.lstsq(x[periods, :k], y, rcond=None)[0]
        for k in range(1 + seed, 10 + seed)
    ]
    assert model.prediction == pytest.approx(weights @ fits, abs=1e-5)


@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(1, 40))
def test_mallows_weights_meet_the_optimality_conditions(seed, n_pre, n_donors):
    values = factor_values(n_pre + 1, n_donors + 1, seed=seed)
    fit = fit_values(values, n_pre)
    weights, order = fit.details["model_weights"].to_numpy(), fit.details["order"]
    strength = abs(np.corrcoef(values[:n_pre].T)[0, 1:])
    assert order == (1 + np.argsort(-strength))[: int(0.6 * n_pre + 1e-9)].tolist()

    y = values[:n_pre, 0]
    q = np.linalg.qr(np.column_stack([np.ones(n_pre), values[:n_pre, order]]))[0]
    errors = y[:, None] - np.cumsum(q * (y @ q), axis=1)
    variance = errors[:, -1] @ errors[:, -1] / (n_pre - len(weights))
    gradient = errors.T @ errors @ weights + variance * np.arange(len(weights))
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert gradient @ weights - gradient.min() <= 1e-9 * abs(gradient).max()


def test_equal_weights_and_their_labels():
    weights = fit_values(factor_values(20, 4), 15, criterion="equal", order=[3, 1]).details
    assert weights["model_weights"].to_dict() == dict.fromkeys(
        ["intercept", "+ 3", "+ 1", "+ 2"], 0.25
    )


def test_spanned_donors_are_passed_over():
    values = factor_values(20, 6)
    values[:, 1], values[:, 3] = 7, 2 * values[:, 2] + 1
    assert fit_values(values, 15, order="data", max_donors=2).details["order"] == [2, 4]


def test_jackknife_gives_no_weight_to_a_model_that_needs_one_period():
    values = factor_values(20, 5)
    values[:, 3] = np.arange(20) == 4
    weights = fit_values(values, 15, criterion="jackknife", order="data").details["model_weights"]
    assert weights.iloc[3:].tolist() == [0, 0]
    assert weights.sum() == pytest.approx(1)


def test_a_dummy_for_one_period_removes_it_from_the_jackknife():
    values, settings = factor_values(20, 5), {"criterion": "jackknife", "order": "data"}
    with_dummy = fit_values(values, 15, regressors=1.0 * (np.arange(20) == 4), **settings)
    assert with_dummy.att == pytest.approx(fit_values(np.delete(values, 4, 0), 14, **settings).att)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"criterion": "malows"}, "did you mean 'mallows'"),
        ({"criterion": "leave_h_out"}, "needs `horizon=`"),
        ({"horizon": 2}, "no other takes it"),
        ({"order": "alphabetical"}, "order, if not a list"),
        ({"order": {1, 2}}, "order, if not a list"),
        ({"order": [1, 9]}, "order: there is no unit"),
        ({"order": [1, 1]}, "order"),
        ({"max_donors": -1}, "max_donors must be at least 0"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(pi.InputError, match=message):
        fit_values(factor_values(20, 4), 15, **settings)
