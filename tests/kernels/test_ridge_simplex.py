"""Ridge least squares on the simplex, against its optimality conditions and a generic solver."""

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.kernels.internal import Design, orthonormal_basis, ridge_simplex

KINDS = {
    "plain": lambda x, rng: x,
    "tied": lambda x, rng: np.round(x),
    "rank two": lambda x, rng: 100 + x[:, :2] @ rng.normal(size=(2, x.shape[1])),
    "repeated": lambda x, rng: x[:, rng.integers(x.shape[1], size=x.shape[1])],
    "skewed": lambda x, rng: (30 + x.cumsum(axis=0)) * np.exp(2 * rng.normal(size=x.shape[1])),
}


def design(x, intercept=False):
    return Design(x, None, None, orthonormal_basis(x[:, :0], intercept=intercept))


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(3, 12),
    st.sampled_from([2, 5, 20, 70]),
    st.sampled_from(list(KINDS)),
    st.sampled_from([0, 1e-3, 1, 100]),
    st.booleans(),
)
def test_each_job_is_optimal_and_equals_its_own_problem(seed, n, p, kind, ridge, intercept):
    rng = np.random.default_rng(seed)
    y, x = np.hsplit(KINDS[kind](rng.normal(size=(n, p + 3)), rng), [3])
    rows, columns = rng.integers(n, size=(3, 1)), rng.integers(p, size=(3, 1))
    ridges = np.full(3, ridge * x.var())
    jobs = {"without_rows": rows, "without_columns": columns, "starts": rng.random((p, 3))}
    for job, weights in enumerate(ridge_simplex(design(x, intercept), y, ridges, **jobs).T):
        own = design(np.delete(np.delete(x, rows[job], 0), columns[job], 1), intercept)
        target, w = np.delete(y[:, job], rows[job]), np.delete(weights, columns[job])
        assert w.min() >= 0
        assert w.sum() == pytest.approx(1, abs=1e-12) == weights.sum()
        gains = own.project(target - own.matrix @ w) @ own.matrix - ridges[job] * w
        assert gains.max() - w @ gains <= 1e-11 * (x**2).sum()
        with pi.options(backend="numpy"):
            alone = ridge_simplex(own, target[:, None], ridges[:1])[:, 0]
        assert w == pytest.approx(alone, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_of_the_perfect_fits_the_least_is_chosen(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4, 25))
    y = x @ rng.dirichlet(np.full(25, 0.1))
    equal = scipy.optimize.LinearConstraint(np.vstack([x, np.ones(25)]), *[np.append(y, 1)] * 2)
    least = scipy.optimize.minimize(
        lambda w: (w @ w, 2 * w),
        np.full(25, 0.04),
        jac=True,
        bounds=[(0, 1)] * 25,
        constraints=equal,
        tol=1e-14,
    )
    assert ridge_simplex(design(x), y[:, None])[:, 0] == pytest.approx(least.x, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-80, 1, 1e80])
def test_copies_of_a_column_share_its_weight(scale):
    x, y = scale * np.array([[1.0, 0, 1, 5, 1], [0, 1, 0, 5, 0]]), scale * np.array([[0.3], [0.1]])
    assert ridge_simplex(design(x), y)[:, 0] == pytest.approx([0.2, 0.4, 0.2, 0, 0.2])


@pytest.mark.once
@pytest.mark.parametrize(
    "jobs",
    [
        {"ridges": np.array([-1.0])},
        {"without_rows": np.array([[3]])},
        {"without_columns": np.array([[0, 1, 2]])},
        {"starts": np.ones((2, 1))},
    ],
)
def test_jobs_that_do_not_match_are_refused(jobs):
    with pi.options(backend="native"), pytest.raises(pi.InputError):
        ridge_simplex(design(np.eye(3)), np.ones((3, 1)), **jobs)
