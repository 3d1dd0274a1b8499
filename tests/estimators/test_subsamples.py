from dataclasses import replace

import numpy as np
import pytest

import panelinfer as pi
from panelinfer.estimators import count_coefficients, subsample_predictions
from support import factor_values

COMPILED = [
    "sc",
    "demeaned_sc",
    "modified_sc",
    "constrained_lasso",
    "mma",
    "jma",
    "equal_average",
    pi.ModelAveraging(order="forward"),
    pi.ModelAveraging(order=[5, 2, 9]),
    pi.ModelAveraging(criterion="leave_h_out", horizon=2, order="data", max_donors=8),
]


def draws(n_draws, n_pre, size):
    return np.argsort(np.random.default_rng(0).random((n_draws, n_pre)), axis=1)[:, :size]


@pytest.mark.parametrize("with_dummies", [False, True])
@pytest.mark.parametrize("method", [*COMPILED, "forward"], ids=str)
def test_each_draw_redoes_the_whole_estimator(method, with_dummies):
    values, periods = factor_values(34, 21, seed=1), np.arange(34)
    # A full set of seasons, and a holiday that some subsamples miss.
    dummies = np.column_stack([np.eye(2)[periods % 2], np.isin(periods, [4, 31])])
    fit = pi.fit(
        pi.Panel(values),
        treated=3,
        start=30,
        method=method,
        regressors=dummies if with_dummies else None,
    )
    estimator, subsamples = fit.estimator, draws(10, 30, 24)
    assert 0 < (subsamples == 4).sum() < 10
    if isinstance(estimator, pi.ModelAveraging):
        estimator = replace(estimator, max_donors=len(fit.details["order"]))
    wanted = [estimator.train(fit.sample, np.sort(row)).prediction[30:] for row in subsamples]
    predictions = subsample_predictions(fit.estimator, fit.sample, subsamples)
    assert predictions == pytest.approx(np.array(wanted), abs=1e-8)


@pytest.mark.once
@pytest.mark.parametrize("method", ["mma", "modified_sc"])
def test_draws_do_not_depend_on_the_thread_count(method):
    fit = pi.fit(pi.Panel(factor_values(50, 25)), treated=0, start=44, method=method)
    results = []
    for threads in (1, 3):
        with pi.options(threads=threads):
            results.append(subsample_predictions(fit.estimator, fit.sample, draws(500, 44, 35)))
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    ("method", "count"),
    [("did", 1), ("ols", 11), ("mma", 11), (pi.FactorModel(n_factors=3), 4), ("ridge", 1)],
)
def test_the_number_of_coefficients_that_a_subsample_must_exceed(method, count):
    fit = pi.fit(pi.Panel(factor_values(34, 11)), treated=0, start=30, method=method)
    assert count_coefficients(fit.estimator, fit.sample, fit.model) == count
