from dataclasses import replace

import numpy as np
import pytest

import panelinfer as pi
from panelinfer.estimators import count_coefficients, subsample_predictions
from support import factor_values

IN_BULK = [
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
    *("did", "ols", "factor", "ridge", "forward", "lasso", "elastic_net", "adaptive_lasso"),
    pi.Lasso(weights="adaptive", l1_ratio=0.5),
    pi.Ridge(penalty=3.0),
    pi.Lasso(weights="trend"),
]


def draws(n_draws, n_pre, size):
    return np.argsort(np.random.default_rng(0).random((n_draws, n_pre)), axis=1)[:, :size]


@pytest.mark.parametrize("with_dummies", [False, True])
@pytest.mark.parametrize("method", [*IN_BULK, pi.Lasso(weights="sd")], ids=str)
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


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("kind", ["wide", "copies", "level", "perfect", "bootstrap"])
@pytest.mark.parametrize(
    "method", ["did", "ols", "factor", "ridge", "forward", "adaptive_lasso", "mma"]
)
def test_awkward_draws_are_those_of_train(method, kind):
    values = factor_values(24, 70 if kind == "wide" and method != "ols" else 7, seed=2)
    subsamples = draws(4, 20, 13)
    if kind == "copies":
        values[:, 3], values[:, 4] = values[:, 2], 5.0
    elif kind == "level":
        values += 1e6
    elif kind == "perfect":
        values[:, 0] = values[:, 1] - values[:, 2]
    elif kind == "bootstrap":
        subsamples = np.random.default_rng(0).integers(20, size=(4, 20))
    fit = pi.fit(pi.Panel(values), treated=0, start=20, method=method)
    estimator = fit.model.tuned if method == "mma" else fit.estimator
    wanted = [estimator.train(fit.sample, np.sort(row)).prediction[20:] for row in subsamples]
    predictions = subsample_predictions(fit.estimator, fit.sample, subsamples)
    assert predictions == pytest.approx(np.array(wanted), abs=1e-7, rel=0)


def test_a_period_that_is_drawn_twice_counts_twice():
    """These periods span as many as they number, as a run of consecutive ones does."""
    values, periods = factor_values(12, 5), np.array([0, 0, 0, 3, 4, 5, 7, 7])
    fit = pi.fit(pi.Panel(values), treated=0, start=8, method="did")
    gaps = values[:, 0] - values[:, 1:].mean(axis=1)
    assert fit.estimator.train(fit.sample, periods).intercept == pytest.approx(gaps[periods].mean())

    rows, method = [0, 0, 0, 3, 4, 5, 7, 7, 1, 2, 6, 8, 9, 10, 11], pi.MatrixCompletion(penalty=1.0)
    repeated = pi.fit(pi.Panel(values[rows]), treated=0, start=8, method=method).model.prediction
    assert method.train(fit.sample, periods).prediction[rows] == pytest.approx(repeated, abs=1e-8)


def test_a_subclass_with_its_own_train_is_trained_on_each_draw():
    class Shifted(pi.DiffInDiff):
        def train(self, sample, periods):
            return pi.Model(np.full(sample.n_periods, float(periods.sum())))

    fit, subsamples = pi.fit(pi.Panel(factor_values(12, 5)), treated=0, start=8), draws(4, 8, 5)
    found = subsample_predictions(Shifted(), fit.sample, subsamples)
    assert found[:, 0].tolist() == subsamples.sum(axis=1).tolist()


@pytest.mark.once
@pytest.mark.parametrize("method", ["mma", "modified_sc", "forward", "lasso"])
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
