import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

import panelinfer as pi
from problems import awkward_problem, lasso_gap, problems
from support import expected, study


@pytest.mark.parametrize("key", ["hong_kong/unit", "hong_kong/sd", "china_watches/sd"])
def test_the_path_equals_glmnet_run_to_convergence(key):
    truth = expected()[f"wlasso/{key}"]["values"]
    sample = study(key.split("/")[0]).sample
    x, y = sample.x[: sample.n_pre], sample.y[: sample.n_pre]
    path = pi.kernels.lasso_path(x, y, truth["lambda"], truth["weights"])
    np.testing.assert_allclose(path.rss, truth["rss"], rtol=1e-6)
    assert np.count_nonzero(abs(path.coef) > 1e-9, axis=1).tolist() == truth["df"]
    coef = np.column_stack([path.intercept, path.coef])[9::10]
    np.testing.assert_allclose(coef, truth["coef_path_every_10th"], atol=1e-6)


@given(problems(max_rows=30), st.booleans())
def test_the_lasso_meets_its_optimality_conditions(problem, weighted):
    n_columns = problem[0].shape[1]
    weights = np.linspace(0, 3, n_columns) if weighted else np.ones(n_columns)
    path = pi.kernels.lasso_path(*problem, weights=weights)
    assert lasso_gap(*problem, path, weights) < 1e-9


@given(problems(max_rows=20, widths=(1, 7, 30, 300)), st.sampled_from([0.2, 0.9]))
def test_the_elastic_net_meets_its_optimality_conditions(problem, l1_ratio):
    path = pi.kernels.lasso_path(*problem, [10, 1, 0.3, 0.02], l1_ratio=l1_ratio)
    assert lasso_gap(*problem, path, l1_ratio=l1_ratio) < 1e-9


def test_a_wide_trending_path_is_exact():
    x, y = awkward_problem("trending", 80, 3000, 0)
    path = pi.kernels.lasso_path(x, y)
    assert np.count_nonzero(path.coef[-1]) > 40
    assert lasso_gap(x, y, path) < 1e-9


def test_the_elastic_net_equals_scikit_learn():
    x, y = awkward_problem("plain", 40, 15, 0)
    theirs = ElasticNet(alpha=0.1, l1_ratio=0.4, tol=1e-14, max_iter=100_000).fit(x, y)
    ours = pi.kernels.lasso_path(x, y, 0.2, l1_ratio=0.4)
    np.testing.assert_allclose(ours.coef[0], theirs.coef_, atol=1e-9)
    assert ours.intercept[0] == pytest.approx(theirs.intercept_)


def test_penalties_come_back_in_the_order_given_and_zero_is_least_squares():
    x, y = awkward_problem("plain", 30, 5, 0)
    path = pi.kernels.lasso_path(x, y, [0.1, 0, 1e3])
    assert path.penalties.tolist() == [0.1, 0, 1e3]
    truth = np.linalg.lstsq(np.column_stack([x, np.ones(30)]), y, rcond=None)[0]
    np.testing.assert_allclose([*path.coef[1], path.intercept[1]], truth)
    assert not path.coef[2].any()


def test_the_default_path_starts_where_the_first_column_enters():
    x, y = awkward_problem("plain", 30, 5, 0)
    path = pi.kernels.lasso_path(x, y, weights=[1, np.inf, 2, 1, 1])
    assert not path.coef[0].any()
    assert pi.kernels.lasso_path(x, y, path.penalties[0] * 0.999, [1, np.inf, 2, 1, 1]).coef.any()
    assert not path.coef[:, 1].any()
