import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.kernels._design import Design, orthonormal_basis
from panelinfer.kernels._simplex import constrained_fit, constrained_path
from problems import awkward_problem, centred, constrained_gap, problems

constraints = st.sampled_from(["simplex", "nonnegative", "l1_ball"])


def with_intercept(x):
    return Design(x, None, None, orthonormal_basis(x[:, :0], intercept=True))


@given(problems())
def test_simplex_weights_are_feasible_and_optimal(problem):
    weights = pi.kernels.simplex_weights(*problem)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert constrained_gap(*problem, weights, "simplex") < 1e-9


@given(problems(), constraints, st.sampled_from([0.3, 1.0, 5.0]))
def test_each_constraint_meets_its_optimality_conditions(problem, constraint, radius):
    x, y = problem
    weights, residuals = constrained_fit(with_intercept(x), y, constraint, radius)
    assert abs(weights).sum() <= radius + 1e-12 if constraint == "l1_ball" else weights.min() >= 0
    assert constrained_gap(centred(x), centred(y), weights, constraint, radius) < 1e-9
    np.testing.assert_allclose(residuals, centred(y) - centred(x) @ weights, atol=1e-8)


def test_weights_equal_a_generic_solver():
    x, y = awkward_problem("trending", 40, 150, 3)
    weights = cp.Variable(150, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - x @ weights)), [cp.sum(weights) == 1])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    np.testing.assert_allclose(pi.kernels.simplex_weights(x, y), weights.value, atol=1e-6)


def test_tied_integer_data_are_solved_exactly():
    x, y = awkward_problem("integers", 4, 30, 23)
    for shift in np.linspace(-5, 5, 400):
        target = y - [0, 0, 0, shift]
        assert constrained_gap(x, target, pi.kernels.simplex_weights(x, target), "simplex") < 1e-9


@given(problems(max_rows=16, widths=(1, 2, 7, 30, 130)), constraints, st.integers(1, 2))
def test_the_path_equals_a_fresh_fit_everywhere(problem, constraint, n_shifted):
    x, y = problem
    design, direction = with_intercept(x), 1.0 * (np.arange(len(y)) >= len(y) - n_shifted)
    knots, residuals, slopes = constrained_path(design, y, direction, constraint, 1.0)
    for effect in (-3e3, -11, -1.3, -0.2, 0, 0.1, 0.9, 7, 5e3):
        beyond = [min(0, effect - knots[0]), max(0, effect - knots[-1])]
        on_path = [np.interp(effect, knots, row) for row in residuals] + slopes @ beyond
        fresh = constrained_fit(design, y - effect * direction, constraint)[1]
        np.testing.assert_allclose(on_path, fresh, atol=1e-7 * (1 + abs(effect)))
