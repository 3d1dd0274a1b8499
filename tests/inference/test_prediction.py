"""Prediction intervals, against expected values, a conic solver and simulated coverage."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.inference._prediction import simulate_errors
from panelinfer.kernels.internal import WeightErrors
from support import covariate_panel, expected, factor_values

pytestmark = pytest.mark.filterwarnings("ignore:on real panels this band is too short")

KEYS = [
    f"interval/{name}/{fit}/{shocks}"
    for name in ("germany", "prop99")
    for fit in ("plain", "intercept")
    for shocks in ("levels", "cointegrated")
] + ["interval/prop99/plain/cointegrated/start_1982"]


def test_every_expected_entry_has_a_test():
    assert {key for key in expected("predictors") if key.startswith("interval/")} == set(KEYS)


@pytest.mark.parametrize("key", KEYS)
def test_the_classic_studies(key, monkeypatch):
    entry = expected("predictors")[key]
    settings, values = dict(entry["settings"]), entry["values"]
    study = {name: settings.pop(name) for name in ("treated", "start")}
    method = pi.SyntheticControl(intercept=settings.pop("intercept"))
    fit = pi.fit(covariate_panel(entry["dataset"]), method=method, **study)
    simulated = {}

    def once(*arguments, average):
        if average not in simulated:
            simulated[average] = simulate_errors(*arguments, average=average)
        return simulated[average]

    monkeypatch.setattr("panelinfer.inference._prediction.simulate_errors", once)
    band, joint = (pi.prediction_band(fit, joint=joint, **settings) for joint in (False, True))
    interval = pi.prediction_att(fit, **settings)
    by_period, average = simulated[False], simulated[True]
    draws = np.concatenate([by_period.draws, average.draws], axis=2)
    used = fit.weights[fit.weights >= 1e-6]
    assert used.to_dict() == pytest.approx(values["weights"], abs=1e-6)
    found = {
        "intercept": fit.intercept,
        "rho": interval.details["rho"],
        "n": len(average.shocks.variances),
        "sum_omega": average.shocks.variances.sum(),
        "m": np.append(by_period.shocks.means, average.shocks.means),
        "sigma": np.append(by_period.shocks.scales, average.shocks.scales),
        "first_draw": draws[:, 0],
        "L_U": [np.quantile(draws[0], 0.025, axis=0), np.quantile(draws[1], 0.975, axis=0)],
        "band": [band.lower, band.upper],
        "joint_band": [joint.lower, joint.upper],
        "att": interval.estimate,
        "att_interval": [interval.lower, interval.upper],
    }
    for name, value in found.items():
        tolerance = 1e-6 * np.max(np.abs(values[name]))
        np.testing.assert_allclose(value, values[name], rtol=0, atol=tolerance, err_msg=name)


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(2, 20), st.booleans(), st.booleans())
def test_a_conic_solver_confirms_the_extremes(seed, n_pre, n_donors, intercept, whole):
    import cvxpy as cp

    rng, donors = np.random.default_rng(seed), factor_values(n_pre + 1, n_donors, seed=seed)
    if whole:
        # Ties in the treated period, and a donor that is another's copy until then.
        donors = donors.round()
        donors[:-1, -1] = donors[:-1, 0]
    room = rng.dirichlet(np.ones(n_donors)) * (np.arange(n_donors) < rng.integers(2, 5))
    g = rng.standard_normal(n_pre) * rng.choice([0.1, 1, 10])
    found = WeightErrors(donors[:-1], donors[-1:], room, intercept).extremes(g[None])[:, 0, 0]

    change, shift = cp.Variable(n_donors), cp.Variable() if intercept else 0
    near = cp.norm(donors[:-1] @ change + shift - g) <= np.linalg.norm(g)
    error, allowed = -(donors[-1] @ change + shift), [near, cp.sum(change) == 0, change >= -room]
    goals = cp.Minimize(error), cp.Maximize(error)
    wanted = [cp.Problem(goal, allowed).solve("CLARABEL") for goal in goals]
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-6)


def simulated_fit(seed=0, effect=0.0, n_pre=30, scale=1.0, **settings):
    """A unit that is a mix of three of its six donors, plus noise."""
    values = factor_values(n_pre + 3, 7, seed=seed)
    noise = np.random.default_rng([seed, 1]).standard_normal(len(values))
    values[:, 0] = values[:, 1:4] @ [0.5, 0.3, 0.2] + 0.5 * noise
    values[n_pre:, 0] += effect
    return pi.fit(pi.Panel(scale * values), treated=0, start=n_pre, **settings)


def test_the_intervals_cover_in_the_model_that_they_assume():
    covered, found = [], []
    for seed in range(60):
        band = pi.prediction_band(simulated_fit(seed, 4.0, 100), n_draws=40)
        covered += list((band.lower <= 4) & (band.upper >= 4))
        found += list(band.lower > 0)
    assert min(np.mean(covered), np.mean(found)) >= 0.9


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("effect", [-1.5, 2.5])
def test_a_pvalue_is_the_size_at_which_a_bound_is_zero(joint, effect):
    fit, settings = simulated_fit(effect=effect), {"joint": joint, "n_draws": 50}
    band = pi.prediction_band(fit, **settings)
    assert (band.pvalues <= 1 - 0.9).equals((band.lower > 0) | (band.upper < 0))
    testable = band.pvalues[band.pvalues.between(1e-6, 0.999)]
    assert len(testable)
    for period, pvalue in testable.items():
        ends = pi.prediction_band(fit, level=1 - pvalue, **settings).pieces[period][0]
        assert min(map(abs, ends)) < 1e-7


@pytest.mark.parametrize("method", ["sc", "demeaned_sc"])
@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_unit_of_measurement_does_not_matter(method, scale):
    plain, scaled = (
        pi.prediction_att(simulated_fit(scale=each, method=method), n_draws=30)
        for each in (1, scale)
    )
    np.testing.assert_allclose(np.divide(scaled.pieces, scale), plain.pieces, rtol=1e-8)


def test_draws_are_the_rows_of_one_stream_on_any_threads():
    fit = simulated_fit()
    with pi.options(threads=1):
        few = simulate_errors(fit, False, None, 280, 5, average=True).draws
    with pi.options(threads=3):
        many = simulate_errors(fit, False, None, 600, 5, average=True).draws
    np.testing.assert_allclose(many[:, :280], few, atol=1e-9)
    assert len(np.unique(many[0])) > 500


def test_with_every_weight_below_rho_only_the_intercept_can_move():
    fit = simulated_fit(method="demeaned_sc")
    errors = simulate_errors(fit, False, 0.99, 5, 0, average=True)
    noise = np.random.default_rng(0).standard_normal((5, 30)) * errors.shocks.variances**0.5
    wanted = np.sort([np.zeros(5), -2 * noise.mean(axis=1)], axis=0)
    np.testing.assert_allclose(errors.draws[..., 0], wanted, atol=1e-7)


@pytest.mark.parametrize("cointegrated", [False, True])
def test_a_constant_donor_and_a_single_donor_are_allowed(cointegrated):
    values = factor_values(30, 4)
    values[:, 1] = 0
    for donors in ([1, 2, 3], [1], [2]):
        fit = pi.fit(pi.Panel(values), treated=0, start=27, donors=donors)
        interval = pi.prediction_att(fit, cointegrated=cointegrated, n_draws=20)
        assert interval.details["rho"] == 0.2
        assert -np.inf < interval.lower < interval.upper < np.inf


@pytest.mark.once
@pytest.mark.parametrize("procedure", [pi.prediction_band, pi.prediction_att])
@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        ({"method": "modified_sc"}, {}, 'not modified synthetic control; use `method="sc"`'),
        ({"method": "did"}, {}, "least squares on the simplex"),
        ({"method": pi.PredictorMatching(["outcome"])}, {}, "placebo_in_space"),
        ({"regressors": pd.Series(np.arange(33.0))}, {}, "no `regressors=`"),
        ({}, {"rho": 1}, "rho must be below 1"),
        ({}, {"rho": -0.1}, "rho must be at least 0"),
        ({}, {"rho": np.nan}, "rho must be a number"),
        ({}, {"level": 90}, "level"),
        ({}, {"n_draws": 0}, "n_draws must be at least 1"),
        ({}, {"cointegrated": "yes"}, "cointegrated must be True or False"),
    ],
)
def test_bad_input_is_named(procedure, study, settings, message):
    with pytest.raises(pi.InputError, match=message):
        procedure(simulated_fit(**study), **settings)


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("gap", [0, 5])
def test_gaps_without_noise_are_refused(gap):
    values = factor_values(20, 2)
    values[:, 0] = values[:, 1] + gap
    with pytest.raises(pi.InputError, match="no noise"):
        pi.prediction_band(pi.fit(pi.Panel(values), treated=0, start=15))


def test_the_band_names_one_that_holds_on_real_panels():
    with pytest.warns(pi.InferenceWarning, match="placebo_band holds its level"):
        pi.prediction_band(simulated_fit(), n_draws=5)
