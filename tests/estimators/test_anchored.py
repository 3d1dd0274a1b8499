import cvxpy as cp
import numpy as np
import pytest

import panelinfer as pi
from support import factor_values

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")


def fitted(values, method, **settings):
    return pi.fit(pi.Panel(values), treated=0, start=30, method=method, **settings)


@pytest.mark.parametrize("base", ["sc", "did", "lasso", "blend"])
def test_the_last_gap_fades_at_the_gaps_own_rate(base):
    values = factor_values(36, 8, trending=True)
    values[:, 0] += 3 * np.sin(np.arange(36) / 3)
    gaps = fitted(values, base).to_frame()["gap"].to_numpy()
    rho = gaps[1:30] @ gaps[:29] / (gaps[:29] @ gaps[:29])
    assert 0 < rho < 1
    fit = fitted(values, pi.Anchored(base))
    np.testing.assert_allclose(fit.effects, gaps[30:] - rho ** np.arange(1, 7) * gaps[29])
    assert fit.details["persistence"] == pytest.approx(rho)
    np.testing.assert_allclose(
        fit.counterfactual, fitted(values, pi.Autoregression(base=base)).counterfactual
    )


@pytest.mark.parametrize(("gaps", "rho"), [(1.3 ** np.arange(36), 1), ((-1) ** np.arange(36), 0)])
def test_it_neither_explodes_nor_alternates(gaps, rho):
    fit = fitted(np.column_stack([gaps, np.zeros(36)]), "anchored_sc")
    assert fit.details["persistence"] == rho
    np.testing.assert_allclose(fit.counterfactual[30:], rho * gaps[29])


def test_skipped_periods_count_as_time():
    values = factor_values(36, 8, trending=True)
    whole, part = (fitted(values, "anchored_sc", skip=skip) for skip in (None, [30, 31]))
    np.testing.assert_allclose(part.effects, whole.effects[2:])


def test_a_base_with_lags_is_refused():
    with pytest.raises(pi.InputError, match="base must be a method without lags"):
        pi.Anchored("anchored_sc")


@pytest.mark.parametrize("n_units", [8, 100])
def test_the_blend_against_a_generic_solver(n_units):
    values, extra = factor_values(36, n_units, trending=True), np.arange(36) % 3
    x, y = values[:, 1:], values[:, 0]
    recency = np.exp(np.arange(30) / 6) / np.exp(np.arange(30) / 6).sum()
    weights, fixed = cp.Variable(n_units - 1), cp.Variable(2)
    prediction = x @ weights + fixed[0] + extra * fixed[1]
    penalty = 0.5 * (np.diff(x[:30], axis=0) ** 2).mean(axis=0) @ cp.square(weights)
    cp.Problem(cp.Minimize(recency @ cp.square((y - prediction)[:30]) + penalty)).solve("CLARABEL")
    simplex, blend = (fitted(values, method, regressors=extra) for method in ("sc", "blend"))
    np.testing.assert_allclose(
        blend.counterfactual, (simplex.counterfactual + prediction.value) / 2, atol=1e-6
    )
    np.testing.assert_allclose(blend.weights, (simplex.weights + weights.value) / 2, atol=1e-6)
