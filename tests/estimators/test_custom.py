from dataclasses import dataclass

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.neighbors import KNeighborsRegressor

import panelinfer as pi
from support import factor_values

VALUES = factor_values(25, 6)


def fit_with(method, **settings):
    return pi.fit(pi.Panel(VALUES), treated=0, start=20, method=method, **settings)


@dataclass(frozen=True)
class Returns(pi.Estimator):
    model: object

    def train(self, sample, periods):
        return self.model


class Predicts:
    def __init__(self, prediction):
        self.prediction = prediction

    def fit(self, x, y):
        pass

    def predict(self, x):
        return self.prediction


def test_a_linear_regressor_reports_weights_and_leaves_regressors_unpenalised():
    extra, regressor = np.arange(25.0) % 4, linear_model.Ridge(alpha=30.0)
    theirs, ours = (fit_with(m, regressors=extra) for m in (regressor, pi.Ridge(penalty=30.0)))
    for name in ("counterfactual", "weights", "coefficients", "intercept"):
        assert np.ravel(getattr(theirs, name)) == pytest.approx(np.ravel(getattr(ours, name)))
    assert pi.conformal_test(theirs).pvalue == pi.conformal_test(ours).pvalue
    assert not hasattr(regressor, "coef_")


def test_any_regressor_predicts_as_it_would_alone():
    fit = fit_with(KNeighborsRegressor(3))
    alone = KNeighborsRegressor(3).fit(VALUES[:20, 1:], VALUES[:20, 0])
    assert fit.counterfactual.to_numpy() == pytest.approx(alone.predict(VALUES[:, 1:]))
    assert fit.weights.empty
    assert repr(fit).startswith("KNeighborsRegressor for 0")


def test_an_estimator_needs_only_train():
    class Median(pi.Estimator):
        def train(self, sample, periods):
            median = np.median(sample.x, axis=1)
            return pi.Model(median + (sample.y - median)[periods].mean())

    gaps = VALUES[:, 0] - np.median(VALUES[:, 1:], axis=1)
    fit = fit_with(Median())
    assert fit.att == pytest.approx(gaps[20:].mean() - gaps[:20].mean())
    band = pi.conformal_band(fit)
    assert ((band.lower < fit.effects) & (fit.effects < band.upper)).all()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (linear_model.Ridge, r"not a class: write Ridge\(\)"),
        (pi.BestSubset, r"write BestSubset\(\)"),
        (3, "an object with fit and predict"),
        (Predicts(np.zeros(20)), r"shape \(20,\) for 25 periods"),
        (Predicts(np.full(25, np.nan)), "must be finite"),
        (Returns(np.zeros(25)), "must return a Model"),
        (Returns(pi.Model(np.zeros(20))), "prediction must be an array of 25"),
        (Returns(pi.Model(np.full(25, np.inf))), "is inf in period 0"),
        (Returns(pi.Model(np.zeros(25), weights=np.ones(2))), "weights must be an array of 5"),
    ],
)
def test_a_faulty_method_is_named(method, message):
    with pytest.raises(pi.InputError, match=message):
        fit_with(method)
