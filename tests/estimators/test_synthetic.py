import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import expected, factor_values, study

METHODS = {"sc": "sc", "sc_intercept": "demeaned_sc", "did": "did", "classo": "constrained_lasso"}


def test_proposition_99_from_the_bundled_data():
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989)
    assert fit.att == pytest.approx(-19.5136, abs=5e-5)
    assert 19 * fit.pre_rmse**2 == pytest.approx(52.1296, abs=5e-5)


@pytest.mark.parametrize("model", METHODS)
@pytest.mark.parametrize(
    "name", ["hong_kong", "prop99", "rhode_island", "sweden_carbon_tax", "china_watches"]
)
def test_fits_equal_the_reference(name, model):
    truth, fit = expected()[f"fit/{name}/{model}"]["values"], study(name, METHODS[model])
    weights = pd.Series(truth["weights"]).reindex(fit.weights.index, fill_value=0)
    np.testing.assert_allclose(fit.weights, weights, atol=1e-8)
    np.testing.assert_allclose(fit.effects, truth["effects"], atol=1e-7)
    assert fit.intercept == pytest.approx(truth["intercept"], abs=1e-7)
    assert fit.att == pytest.approx(truth["ATE"], rel=1e-8)
    assert fit.sample.n_pre * fit.pre_rmse**2 == pytest.approx(truth["ssr"], rel=1e-8)


@pytest.mark.parametrize(
    ("method", "intercept", "constraints"),
    [
        ("did", True, lambda w: [w == 1 / 12]),
        ("sc", False, lambda w: [w >= 0, cp.sum(w) == 1]),
        ("demeaned_sc", True, lambda w: [w >= 0, cp.sum(w) == 1]),
        ("modified_sc", True, lambda w: [w >= 0]),
        (pi.ConstrainedLasso(radius=0.6), True, lambda w: [cp.norm1(w) <= 0.6]),
    ],
)
def test_regressors_enter_freely_as_in_a_generic_solver(method, intercept, constraints):
    values = factor_values(40, 13, seed=2)
    extra = np.column_stack([np.arange(40) % 7 == 0, np.arange(40) / 10])
    values[:, 0] += 3 + extra @ [4, -1]
    weights, slopes, level = cp.Variable(12), cp.Variable(2), cp.Variable()
    prediction = values[:, 1:] @ weights + extra @ slopes + level
    loss = cp.sum_squares(values[:30, 0] - prediction[:30])
    problem = cp.Problem(cp.Minimize(loss), constraints(weights) + [level == 0] * (not intercept))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    fit = pi.fit(pi.Panel(values), treated=0, start=30, method=method, regressors=extra)
    np.testing.assert_allclose(fit.counterfactual, prediction.value, atol=1e-6)
    np.testing.assert_allclose(fit.coefficients, slopes.value, atol=1e-6)
    assert fit.intercept == pytest.approx(level.value, abs=1e-6)
