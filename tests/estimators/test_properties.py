"""What every estimator must do."""

import json
import pickle
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import panelinfer as pi
from panelinfer.estimators._base import least_periods
from panelinfer.estimators._protocols import residual_path
from panelinfer.estimators._registry import METHODS, resolve_method
from support import factor_values

ESTIMATORS = METHODS | {
    "best_subset_cv": pi.BestSubset(criterion="cv"),
    "forward_order": pi.ModelAveraging(order="forward"),
    "leave_h_out": pi.ModelAveraging(criterion="leave_h_out", horizon=2),
    "ar_errors": pi.Autoregression(2, base="demeaned_sc"),
    "augmented_bic": pi.FactorAugmented(lags=2, criterion="bic"),
    "scikit_learn": resolve_method(LinearRegression()),
}
N_PRE, VALUES = 24, factor_values(27, 8, seed=7, trending=True)


@pytest.fixture(params=ESTIMATORS)
def name(request):
    return request.param


def fit_values(values, name, units=None, **settings):
    panel = pi.Panel(values, units=units)
    return pi.fit(panel, treated=0, start=N_PRE, method=ESTIMATORS[name], **settings)


def pvalue_of(fit):
    return (pi.sdid_att if fit.estimator == METHODS["sdid"] else pi.conformal_test)(fit).pvalue


# Synthetic DiD needs noisy donors, and learns from the first periods only.
but_sdid = pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "sdid"])


def assert_close(ours, theirs, tolerance=1e-8):
    assert np.asarray(ours) == pytest.approx(np.asarray(theirs), abs=tolerance)


def test_the_unit_of_measurement_does_not_matter(name):
    fit = fit_values(VALUES, name)
    pvalue = pvalue_of(fit)
    for scale in (1e-9, 1e9):
        scaled = fit_values(scale * VALUES, name)
        assert_close(scaled.effects / scale, fit.effects)
        assert pvalue_of(scaled) == pytest.approx(pvalue, rel=1e-9)


def test_the_order_of_units_and_the_memory_layout_do_not_matter(name):
    order = np.array([3, 7, 0, 5, 1, 6, 2, 4])
    shuffled = fit_values(np.asfortranarray(VALUES[:, order]), name, units=order)
    assert_close(shuffled.counterfactual, fit_values(VALUES, name).counterfactual)


def test_treated_outcomes_do_not_reach_the_counterfactual(name):
    changed = VALUES.copy()
    changed[N_PRE:, 0] = [1e6, -3, 40]
    assert fit_values(changed, name).counterfactual.equals(fit_values(VALUES, name).counterfactual)


def test_held_out_periods_do_not_reach_the_model(name):
    sample, estimator = fit_values(VALUES, name).sample, ESTIMATORS[name]
    periods = np.delete(np.arange(N_PRE), [22, 23] if name == "sdid" else [0, 11, 12])
    y = np.full(27, 1e6)
    y[periods] = sample.y[periods]
    prediction = estimator.train(sample, periods).prediction
    assert np.isfinite(prediction).all()
    assert np.array_equal(estimator.train(replace(sample, y=y), periods).prediction, prediction)


def test_constant_duplicated_and_collinear_donors(name):
    awkward = [np.full(27, 3.0), np.zeros(27), VALUES[:, 1], VALUES[:, 2] - 2 * VALUES[:, 3]]
    fit = fit_values(np.column_stack([VALUES, *awkward]), name)
    assert 0 < fit.pre_rmse < 2 * fit_values(VALUES, name).pre_rmse
    assert abs(fit.effects).max() < 2 * np.ptp(VALUES[:, 0])
    assert 0 < pvalue_of(fit) <= 1


@pytest.mark.parametrize("n_varying", [0, 1, 3], ids=["all", "donors", "treated"])
@but_sdid
def test_constant_series(name, n_varying):
    values = np.full((27, 4), 2.0)
    varying = {0: [], 1: [0], 3: [1, 2, 3]}[n_varying]
    values[:, varying] = VALUES[:, varying]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pi.PerfectFitWarning)
        warnings.filterwarnings("ignore", ".* lies outside its donors")
        fit = fit_values(values, name)
    assert abs(fit.counterfactual).max() <= 2 * abs(values).max()


@but_sdid
def test_a_perfect_fit_is_warned_of(name):
    values = np.full((27, 5), 2.0)
    values[N_PRE:, 0] = 3
    with pytest.warns(pi.PerfectFitWarning):
        assert fit_values(values, name).att == pytest.approx(1)


def test_regressors_are_neither_penalised_nor_selected(name):
    season = 1.0 * (np.arange(27) % 3 == 0)
    shifted = VALUES.copy()
    shifted[:, 0] += 50 * season
    fit, moved = (fit_values(values, name, regressors=season) for values in (VALUES, shifted))
    if name in ("autoregression", "factor_augmented", "augmented_bic"):
        # The season also enters these through the lags of the outcome.
        assert abs(moved.effects).max() < 10 < moved.coefficients[0]
    else:
        assert_close(moved.effects, fit.effects)
        assert_close(moved.coefficients, fit.coefficients + 50)


@but_sdid
def test_residuals_paths_and_tuning_agree_with_training(name):
    fit = fit_values(VALUES, name, regressors=np.arange(27.0) % 2)
    estimator, sample = fit.estimator, fit.sample
    model = estimator.train(sample, np.arange(27))
    assert_close(
        estimator.residuals(sample), (sample.y - model.prediction)[estimator.traits.lags :]
    )
    if model.weights is not None and not estimator.traits.lags:
        linear = model.intercept + sample.x @ model.weights + sample.regressors @ model.coefficients
        assert_close(linear, model.prediction)
    if model.tuned is not None and name != "adaptive_lasso":
        estimator = model.tuned
        assert_close(estimator.train(sample, np.arange(27)).prediction, model.prediction)
    if (path := residual_path(estimator, sample, 1.0 * (np.arange(27) >= N_PRE))) is not None:
        beyond = estimator.residuals(sample.without(path.knots[-1] + 2))
        assert_close(path.residuals[:, -1] + 2 * path.slopes[:, 1], beyond)


def test_the_least_number_of_periods_is_enough(name):
    fit = fit_values(VALUES, name)
    least = least_periods(fit.estimator, fit.sample)
    sample = fit.sample.take(np.arange(least + 1), least)
    assert np.isfinite(fit.estimator.train(sample, np.arange(least)).prediction).all()


def test_the_fit_can_be_shown_and_stored(name):
    fit = fit_values(VALUES, name)
    assert "average effect" in repr(fit)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["att"] == fit.att
    assert pickle.loads(pickle.dumps(fit)).att == fit.att


@pytest.mark.once
@pytest.mark.parametrize("name", METHODS)
def test_many_donors_take_little_memory(name):
    values = factor_values(27, 50_000)
    tracemalloc.start()
    try:
        if name in ("ols", "best_subset"):
            with pytest.raises(pi.InputError, match='method="forward"'):
                fit_values(values, name)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pi.PerfectFitWarning)
                fit_values(values, name)
        assert tracemalloc.get_traced_memory()[1] < 2 * values.nbytes
    finally:
        tracemalloc.stop()
