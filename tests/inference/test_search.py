"""Sets by search: the shortcuts must give what bisection with a fresh fit at each step does."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators import residuals_by_effect
from panelinfer.inference._search import Trial, Verdicts, search_set
from support import factor_values

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
PREPARED = [
    *("forward", "lasso", "adaptive_lasso", "elastic_net", "ridge", "mma", "equal_average", "jma"),
    *("blend", pi.MatrixCompletion(penalty=2.0), pi.Lasso(weights="sd", penalty=0.1)),
    pi.ModelAveraging(order=[5, 2, 4]),
    pi.Lasso(weights="adaptive", l1_ratio=0.5, penalty="aic"),
]


def searched(margin, *, is_told=True):
    """The set on which `margin` is not negative, and the number of trials that found it."""
    tried = []

    def test(effect):
        tried.append(effect)
        return Trial(margin(effect) >= 0, margin(effect) if is_told else math.nan)

    return search_set(Verdicts(test), 0.3, 1.0), len(tried)


@pytest.mark.once
@pytest.mark.parametrize(
    ("margin", "ends", "most"),
    [
        (lambda x: 1.4 - abs(x - 0.2), (-1.2, 1.6), 22),
        (lambda x: 3 - x * x, (-(3**0.5), 3**0.5), 40),
        (lambda x: 1.4 - abs(x) - (x > 1.1), (-1.4, 1.1), 45),
    ],
    ids=["linear", "curved", "jump"],
)
def test_margins_spare_trials(margin, ends, most):
    (piece,), count = searched(margin)
    assert piece == pytest.approx(ends, abs=3e-9)
    assert count <= most < 60 < searched(margin, is_told=False)[1]


@pytest.mark.once
@given(st.floats(0.5, 30), st.floats(0, 0.9), st.floats(0, 0.05), st.floats(1, 500))
def test_with_one_crossing_a_side_the_bounds_are_those_of_bisection(reach, bend, jump, rate):
    def margin(x):
        return reach - abs(x) - bend * math.tanh(x * x) / 4 - jump * (abs(x) * rate // 1) / rate

    assert searched(margin)[0] == searched(margin, is_told=False)[0]


@pytest.mark.once
def test_a_bound_is_confirmed_where_the_margins_mislead():
    """Every wide bracket misses the narrow stretch that moves the crossing."""
    ((_, high),), _ = searched(lambda x: 1.41 - abs(x) - (1.40999 < x < 1.4101))
    assert high == pytest.approx(1.40999, abs=3e-9)


@pytest.mark.parametrize("n_units", [9, 45])
@pytest.mark.parametrize("method", PREPARED, ids=str)
def test_prepared_residuals_are_those_of_a_fresh_fit(method, n_units):
    values, season = factor_values(22, n_units, seed=n_units) + 50, np.arange(22) % 3 == 0
    study = {"treated": 0, "start": 19, "regressors": season if n_units == 9 else None}
    fit = pi.fit(pi.Panel(values), **study, method=method)
    residuals = residuals_by_effect(fit.estimator, fit.sample)
    for effect in (0.0, 2.5, -300.0):
        fresh = fit.estimator.residuals(fit.sample.without(effect))
        assert residuals(effect) == pytest.approx(fresh, abs=1e-7)


@dataclass(frozen=True)
class Plain(pi.Estimator):
    """An estimator with none of its fast routes."""

    inner: pi.Estimator

    def train(self, sample, periods):
        return self.inner.train(sample, periods)


@pytest.mark.parametrize("has_copy", [False, True])
@pytest.mark.parametrize("method", [pi.DiffInDiff(), pi.LeastSquares()], ids=str)
def test_least_squares_bands_are_those_of_a_search(method, has_copy):
    values = factor_values(33, 6, seed=3) + 1000
    values[:, 2] = values[:, 1 if has_copy else 2]
    study = {"treated": 0, "start": 30, "regressors": np.arange(33) % 4 == 2}
    exact, found = (
        pi.conformal_band(pi.fit(pi.Panel(values), **study, method=each), level=0.8)
        for each in (method, Plain(method))
    )
    assert (exact.exact, found.exact) == (True, False)
    np.testing.assert_allclose(exact.to_frame(), found.to_frame(), rtol=0, atol=1e-7)
