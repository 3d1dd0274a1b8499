from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

import panelinfer as pi
from problems import awkward_problem, lasso_gap, problems
from support import expected, study

SOLVERS = ["auto", "coordinate_descent"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)


@each_solver
@pytest.mark.parametrize("key", ["hong_kong/unit", "hong_kong/sd", "china_watches/sd"])
def test_the_path_equals_glmnet_run_to_convergence(key, solver):
    truth = expected()[f"wlasso/{key}"]["values"]
    sample = study(key.split("/")[0]).sample
    x, y = sample.x[: sample.n_pre], sample.y[: sample.n_pre]
    path = pi.kernels.lasso_path(x, y, truth["lambda"], truth["weights"], solver=solver)
    np.testing.assert_allclose(path.rss, truth["rss"], rtol=1e-6)
    assert np.count_nonzero(abs(path.coef) > 1e-9, axis=1).tolist() == truth["df"]
    coef = np.column_stack([path.intercept, path.coef])[9::10]
    np.testing.assert_allclose(coef, truth["coef_path_every_10th"], atol=1e-6)


@each_solver
@given(problems(max_rows=30), st.booleans())
def test_the_lasso_meets_its_optimality_conditions(solver, problem, weighted):
    n_columns = problem[0].shape[1]
    weights = np.linspace(0, 3, n_columns) if weighted else np.ones(n_columns)
    path = pi.kernels.lasso_path(*problem, weights=weights, solver=solver)
    assert lasso_gap(*problem, path, weights) < 1e-9


@given(
    problems(max_rows=20, widths=(1, 7, 30, 300)),
    st.sampled_from([0.2, 0.9]),
    st.sampled_from(SOLVERS),
)
def test_the_elastic_net_meets_its_optimality_conditions(problem, l1_ratio, solver):
    path = pi.kernels.lasso_path(*problem, [10, 1, 0.3, 0.02], l1_ratio=l1_ratio, solver=solver)
    assert lasso_gap(*problem, path, l1_ratio=l1_ratio) < 1e-9


@each_solver
def test_a_wide_trending_path_is_exact(solver):
    x, y = awkward_problem("trending", 80, 3000, 0)
    path = pi.kernels.lasso_path(x, y, solver=solver)
    assert np.count_nonzero(path.coef[-1]) > 40
    assert lasso_gap(x, y, path) < 1e-9


def test_the_elastic_net_equals_scikit_learn():
    x, y = awkward_problem("plain", 40, 15, 0)
    theirs = ElasticNet(alpha=0.1, l1_ratio=0.4, tol=1e-14, max_iter=100_000).fit(x, y)
    ours = pi.kernels.lasso_path(x, y, 0.2, l1_ratio=0.4)
    np.testing.assert_allclose(ours.coef[0], theirs.coef_, atol=1e-9)
    assert ours.intercept[0] == pytest.approx(theirs.intercept_)


@each_solver
def test_penalties_come_back_in_the_order_given_and_zero_is_least_squares(solver):
    x, y = awkward_problem("plain", 30, 5, 0)
    path = pi.kernels.lasso_path(x, y, [0.1, 0, 1e3], solver=solver)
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


def descend(*arguments, **settings):
    return pi.kernels.lasso_path(*arguments, solver="coordinate_descent", **settings)


@pytest.mark.parametrize("l1_ratio", [1, 1 - 1e-9, 0.3])
@pytest.mark.parametrize("distance", [0, 1e-13, 1e-10, 1e-8, 1e-5])
@pytest.mark.parametrize("penalties", [[1e-3], [10, 1, 0.02, 1e-5]])
def test_descent_is_exact_on_near_copies(penalties, distance, l1_ratio):
    for seed in range(3):
        x, y = awkward_problem("trending", 17, 40, seed)
        x = np.tile(x, 3) + distance * np.random.default_rng(seed).standard_normal((17, 120))
        path = descend(x, y, penalties, l1_ratio=l1_ratio)
        assert lasso_gap(x, y, path, l1_ratio=l1_ratio) < 1e-8


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_descent_takes_copies_of_free_columns_and_leaves_out_infinite_weights(l1_ratio):
    for seed in range(5):
        x, y = awkward_problem("plain", 23, 30, seed)
        x[:, [1, 2, 3]] = x[:, [0, 0, 4]]
        weights = np.append([0, 0, 1, 0], np.linspace(0.1, 3, 26))
        wider = np.column_stack([x, y])
        path = descend(wider, y, [9, 1, 0.1, 1e-3], [*weights, np.inf], l1_ratio=l1_ratio)
        assert not path.coef[:, [2, 4, 30]].any()
        assert lasso_gap(x, y, replace(path, coef=path.coef[:, :30]), weights, l1_ratio) < 1e-9


@pytest.mark.parametrize("distance", [3e-12, 1e-11, 3e-11])
def test_near_copies_of_free_columns_leave_the_fit_that_is_reported(distance):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, y = awkward_problem("trending", 25, 10, seed)
        x = np.tile(x, 3) + distance * rng.standard_normal((25, 30))
        weights = rng.choice([0.0, 1, 1, 1], 30)
        path = pi.kernels.lasso_path(x, y, np.logspace(1, -4, 8), weights)
        residuals = y - path.intercept[:, None] - path.coef @ x.T
        np.testing.assert_allclose(path.rss, (residuals**2).sum(axis=1), rtol=1e-3)


def test_least_squares_after_a_ridge_keeps_no_pair_of_near_copies():
    x, y = awkward_problem("plain", 12, 20, 0)
    x = np.repeat(x, 2, axis=1) + 1e-8 * np.random.default_rng(0).standard_normal((12, 40))
    path = descend(x, y, [1, 0], l1_ratio=0.1)
    assert path.rss[1] < 1e-20
    assert abs(path.coef[1]).max() < 100


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_descent_ignores_a_level_of_a_billion(l1_ratio):
    x, y = (values + 1e9 for values in awkward_problem("plain", 30, 300, 0))
    high = descend(x, y, [1, 0.1, 0.01], l1_ratio=l1_ratio)
    low = descend(x - 1e9, y - 1e9, [1, 0.1, 0.01], l1_ratio=l1_ratio)
    assert lasso_gap(x - 1e9, y - 1e9, low, l1_ratio=l1_ratio) < 1e-9
    np.testing.assert_allclose(high.coef, low.coef, atol=1e-8)


def test_an_elastic_net_with_more_active_columns_than_rows_is_exact():
    x, y = awkward_problem("trending", 15, 300, 0)
    path = descend(x, y, np.geomspace(100, 0.01, 12), l1_ratio=0.02)
    assert np.count_nonzero(path.coef, axis=1).max() > 60
    assert lasso_gap(x, y, path, l1_ratio=0.02) < 1e-9
