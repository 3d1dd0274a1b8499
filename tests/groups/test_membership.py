import concurrent.futures
import functools
import itertools
import json
import math
import pickle
import signal
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import panelinfer as pi
from panelinfer._backend import kernel
from panelinfer.groups._unit_tests import group_model
from panelinfer.kernels.reference.groups.membership import membership_moments
from platforms import posix_only
from support import expected, reference_path

METHODS = ["sns", "max", "qlr"]


def given_effects(values, effects, **settings):
    return pi.GroupFit.from_coefficients(pi.Panel(values), time_effects=effects, **settings)


def simulated(n_units, n_periods, n_groups, *, seed=0, wiggle=0.4, noise=(0.2, 2.0)):
    """Groups one apart, and noise whose size varies by unit. Returns the fit and the truth."""
    rng = np.random.default_rng(seed)
    effects = np.arange(n_groups) + wiggle * rng.standard_normal((n_periods, n_groups))
    truth = rng.integers(n_groups, size=n_units)
    errors = rng.uniform(*noise, n_units) * rng.standard_normal((n_periods, n_units))
    return given_effects(np.ascontiguousarray(effects[:, truth] + errors), effects), truth


def from_pvalues(sets):
    own = sets.fit.groups.to_numpy()[:, None] == sets.included.columns.to_numpy()
    return (sets.pvalues >= sets.threshold) | own


@functools.cache
def democracy():
    return pi.read_panel(
        reference_path("data/democracy.csv"),
        unit="country",
        time="year",
        outcome="democracy",
        covariates=["lag_democracy", "lag_log_income"],
    )


def published_fit():
    fit = expected("democracy_groups")["fits"]["4"]
    effects = np.transpose(fit["alpha"])
    return pi.GroupFit.from_coefficients(democracy(), time_effects=effects, slopes=fit["theta"])


def test_democracy_statistics():
    truth, fit = expected("democracy_membership"), published_fit()
    moments = kernel(membership_moments)(group_model(fit, jackknife=False)).T.reshape(90, 4, 12)
    np.testing.assert_allclose(moments[..., :3], truth["D"], atol=1e-9)
    np.testing.assert_allclose(moments[..., 3:].reshape(90, 4, 3, 3), truth["Omega"], atol=1e-9)
    sets = pi.membership_set(fit)
    np.testing.assert_allclose(sets.statistics, np.max(truth["D"], axis=2), atol=1e-9)
    assert sets.evidence("Argentina").loc[1, [0, 2, 3]].tolist() == pytest.approx(truth["D"][1][1])


@pytest.mark.parametrize(
    ("method", "as_published", "key", "counts"),
    [
        ("sns", False, "SNS", [0, 0, 44, 46]),
        ("max", False, "MAX", [0, 0, 48, 42]),
        ("qlr", False, "QLR_factor_power_1", [0, 1, 48, 41]),
        ("qlr", True, "QLR_factor_power_0", [0, 2, 52, 36]),
    ],
)
def test_democracy_sets(method, as_published, key, counts):
    truth, settings = expected("democracy_membership"), {"as_published": as_published}
    sets = pi.membership_set(published_fit(), level=0.68, method=method, **settings)
    assert sets.counts.tolist() == counts
    pvalues = np.array(truth["pvalues"][key])
    # The reference stores 1 for MAX statistics too small to matter.
    compared = (pvalues < 1) | (method != "max")
    np.testing.assert_allclose(sets.pvalues.to_numpy()[compared], pvalues[compared], rtol=1e-8)
    for alpha, wanted in truth["cardinality_counts"][key].items():
        sets = pi.membership_set(published_fit(), level=1 - float(alpha), method=method, **settings)
        assert sets.counts.tolist() == wanted


@pytest.mark.once
def test_two_calls_lead_from_the_table_to_the_published_sets():
    with pi.options(backend="native"):
        sets = pi.membership_set(pi.fit_groups(democracy(), n_groups=4), level=0.68)
    assert sets.counts.tolist() == [0, 0, 48, 42]


@pytest.mark.parametrize("settings", [{}, {"joint": False}, {"selection": 0.02}])
def test_with_two_groups_the_methods_agree(settings):
    fit, _ = simulated(500, 12, 2, noise=(0.1, 5))
    sns, *others = (pi.membership_set(fit, method=method, **settings) for method in METHODS)
    assert sns.counts.min() > 30
    assert all(other.included.equals(sns.included) for other in others)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "wiggle", "settings"),
    [
        ((1200, 20, 3), 0.3, {}),
        ((1200, 20, 4), 0.3, {}),
        ((1200, 8, 4), 1.5, {"joint": False}),
        ((1100, 30, 4), 0.02, {"short_panel": False, "selection": 0.01}),
        ((1100, 2, 3), 0.5, {"joint": False, "regularization": 0.3}),
        ((300, 3, 4), 0.5, {"joint": False, "level": 0.6}),
        ((14, 12, 5), 0.5, {"joint": False}),
        ((5, 4, 6), 0.5, {"joint": False, "level": 0.95}),
    ],
)
def test_bounds_decide_as_every_pvalue_would(method, shape, wiggle, settings):
    sets = pi.membership_set(simulated(*shape, wiggle=wiggle)[0], method=method, **settings)
    assert sets.included.equals(from_pvalues(sets))
    assert 1 < sets.cardinality.mean() < shape[2]


@pytest.mark.parametrize("method", ["max", "qlr"])
@pytest.mark.parametrize(("n_periods", "n_groups"), [(9, 4), (3, 5)])
def test_sets_follow_the_definition_with_every_critical_value(method, n_periods, n_groups):
    fit, _ = simulated(12, n_periods, n_groups)
    sets, effects = pi.membership_set(fit, method=method, joint=False), fit.time_effects.to_numpy()
    inflation, law = n_periods / (n_periods - 1), {"tail": 0.1, "df": n_periods - 1}
    for unit, group in itertools.product(range(12), range(n_groups)):
        residuals = fit.panel.values[:, unit] - effects[:, group]
        moments = residuals * (np.delete(effects, group, axis=1).T - effects[:, group])
        studentised = moments.mean(axis=1) / moments.std(axis=1) * math.sqrt(n_periods)
        corr = np.corrcoef(moments)
        ridge = max(0.012 - np.linalg.det(corr), 0)
        cov = corr + ridge * np.eye(n_groups - 1)
        if method == "max":
            statistic = studentised.max()
            quantile = pi.kernels.max_quantile(cov / (1 + ridge), **law)
            critical = math.sqrt(inflation * (1 + ridge)) * quantile
        else:
            whiten = np.linalg.inv(np.linalg.cholesky(cov))
            best = optimize.lsq_linear(whiten, whiten @ studentised, (-np.inf, 0), method="bvls")
            statistic = 2 * best.cost
            critical = inflation * pi.kernels.qlr_quantile(cov / (1 + ridge), **law)
        assert sets.statistics.iloc[unit, group] == pytest.approx(statistic, rel=1e-9, abs=1e-9)
        assert sets.included.iloc[unit, group] == (
            statistic <= critical or group == fit.groups[unit]
        )


@pytest.mark.parametrize("method", METHODS)
def test_the_true_group_is_rejected_at_about_the_stated_rate(method):
    fit, truth = simulated(4000, 20, 3, seed=1)
    pvalues = pi.membership_set(fit, method=method).pvalues.to_numpy()[np.arange(4000), truth]
    assert (0.05 if method == "sns" else 0.085) < np.mean(pvalues < 0.1) < 0.115


def test_without_the_short_panel_adjustment_the_law_is_normal():
    fit, _ = simulated(30, 6, 2)
    sets = pi.membership_set(fit, short_panel=False)
    np.testing.assert_allclose(sets.pvalues, special.ndtr(-sets.statistics), rtol=1e-10)


@pytest.mark.parametrize("as_published", [False, True])
def test_unit_selection_follows_the_algorithm(as_published):
    n_units, n_periods, alpha, beta = 400, 30, 0.1, 0.01
    fit, _ = simulated(n_units, n_periods, 3, wiggle=0.1, noise=(0.02, 0.8))
    residuals = fit.panel.values.T[:, None] - fit.time_effects.to_numpy().T
    own = fit.groups.to_numpy()[:, None] == np.arange(3)

    def largest(series):
        with np.errstate(invalid="ignore"):
            return np.nanmax(series.mean(axis=3) / series.std(axis=3), axis=2) * n_periods**0.5

    def critical(tail):
        return -special.stdtrit(n_periods - 1, tail / 2) * math.sqrt(n_periods / (n_periods - 1))

    statistics = largest(residuals[:, :, None] * (residuals[:, :, None] - residuals[:, None]))
    threshold = -special.ndtri(beta / 2 / n_units) if as_published else critical(beta / n_units)
    selected = largest(residuals[:, :, None] ** 2 - residuals[:, None] ** 2) > -2 * threshold
    kept, previous = np.ones((n_units, 3), dtype=bool), None
    while not np.array_equal(kept, previous):
        n_left = (kept & selected).any(axis=1).sum()
        previous, kept = kept, (statistics <= critical((alpha - 2 * beta) / n_left)) | own

    sets = pi.membership_set(fit, method="sns", selection=beta, as_published=as_published)
    assert sets.n_tested == n_left < 0.8 * n_units
    np.testing.assert_array_equal(sets.included, kept)


def test_selection_may_find_every_unit_obvious():
    sets = pi.membership_set(simulated(20, 30, 2, wiggle=0, noise=(0, 0.01))[0], selection=0.01)
    assert len(sets.certain) == 20


@pytest.mark.parametrize("n_periods", [8, 9])
@pytest.mark.parametrize("n_covariates", [0, 1, 3])
@pytest.mark.parametrize(
    ("unit_effects", "jackknife"), [(False, True), (True, False), (True, True)]
)
def test_statistics_of_any_model(n_periods, n_covariates, unit_effects, jackknife):
    rng = np.random.default_rng(0)
    outcome, *covariates = rng.normal(2, 1, (1 + n_covariates, n_periods, 37))
    effects, slopes = rng.normal(size=(n_periods, 3)), rng.normal(size=(n_periods, n_covariates, 3))
    slopes[:, :1] = 0.7  # the first slope is common, and the others vary by group and period
    fit = pi.GroupFit.from_coefficients(
        pi.Panel(outcome, covariates=dict(enumerate(map(np.asfortranarray, covariates)))),
        time_effects=effects,
        slopes=slopes if covariates else None,
        unit_effects=unit_effects,
    )
    fitted = effects[:, None] + sum(
        x[..., None] * slopes[:, None, k] for k, x in enumerate(covariates)
    )

    def moments(*cuts):
        y, m = outcome[..., None].copy(), fitted + np.zeros((1, 37, 1))
        for part in np.split(y, cuts) + np.split(m, cuts) if unit_effects else []:
            part -= part.mean(axis=0)
        return (y - m)[..., None] * (m[:, :, None] - m[..., None])

    series = moments()
    if unit_effects and jackknife:
        series = 2 * series - (moments(n_periods // 2) + moments((n_periods + 1) // 2)) / 2
    with np.errstate(invalid="ignore"):
        wanted = np.nanmax(series.mean(axis=0) / series.std(axis=0), axis=2) * n_periods**0.5
    sets = pi.membership_set(fit, errors="independent", joint=False, jackknife=jackknife)
    np.testing.assert_allclose(sets.statistics, wanted, atol=1e-10)
    assert sets.included.equals(from_pvalues(sets))


def test_the_jackknife_reduces_the_bias_of_a_dynamic_panel():
    rng = np.random.default_rng(0)
    series = rng.standard_normal((61, 4000))
    for t in range(1, 61):
        series[t] += 0.6 * series[t - 1]
    series += rng.normal(0, 5, 4000)
    panel = pi.Panel(series[-26:], covariates={"lag": series[-27:-1]})
    fit = pi.GroupFit.from_coefficients(panel, slopes=[[0.6, 0.2]], unit_effects=True)
    plain, corrected = (
        np.mean(pi.membership_set(fit, jackknife=flag).pvalues[0] < 0.05) for flag in (False, True)
    )
    assert plain > 0.1
    assert abs(corrected - 0.05) < 0.6 * (plain - 0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n_periods", "n_groups", "wiggle"), [(15, 4, 0), (2, 4, 0.5), (3, 5, 0.3)]
)
def test_singular_correlations_give_sound_sets(method, n_periods, n_groups, wiggle):
    n_units = 600 if n_groups == 4 else 100
    fit, truth = simulated(n_units, n_periods, n_groups, wiggle=wiggle)
    sets = pi.membership_set(fit, method=method, joint=False)
    assert np.isfinite(sets.statistics).all(axis=None)
    assert sets.included.to_numpy()[np.arange(n_units), truth].mean() > 0.85
    assert sets.cardinality.mean() < 0.9 * n_groups


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_groups", [2, 4, 5])
def test_a_unit_without_noise_is_certain(method, n_groups):
    # The trend leaves rounding errors where the residuals and the spread should be zero.
    effects = np.arange(n_groups) * 0.3 + np.linspace(0.1, 7, 10)[:, None]
    sets = pi.membership_set(given_effects(effects * 3 / 3, effects), method=method, selection=0.01)
    np.testing.assert_array_equal(sets.included, np.eye(n_groups))
    np.testing.assert_array_equal(sets.statistics, np.where(np.eye(n_groups), 0, np.inf))
    assert (np.diag(sets.pvalues) >= 0.5).all()
    assert sets.pvalues.where(~sets.included, 0).max(axis=None) < 1e-100


@pytest.mark.parametrize("method", METHODS)
def test_groups_that_predict_the_same_for_a_unit_all_stay(method):
    x = np.random.default_rng(0).normal(size=(12, 3))
    x[:, 1:] = [0.1, 0]
    outcome = 2 * x + [0, 5, 0]
    panel = pi.Panel(outcome, covariates={"x": x})
    fit = pi.GroupFit.from_coefficients(panel, slopes=[[1, 2, 3.3]], unit_effects=True)
    sets = pi.membership_set(fit, method=method, joint=False)
    assert sets.cardinality.tolist() == [1, 3, 3]
    assert sets.pvalues.iloc[1:].min(axis=None) >= 0.5


@given(
    st.sampled_from(METHODS),
    st.integers(1, 40),
    st.integers(2, 12),
    st.integers(2, 4),
    st.sampled_from([1e-120, 1e-9, 1e9, 1e120]),
    st.integers(0, 99),
)
def test_scale_shift_layout_and_order_change_nothing(
    method, n_units, n_periods, n_groups, scale, seed
):
    fit, _ = simulated(n_units, n_periods, n_groups, seed=seed)
    values, effects = scale * (fit.panel.values + 100), scale * (fit.time_effects.to_numpy() + 100)
    changed = given_effects(np.asfortranarray(values[:, ::-1]), effects[:, ::-1])
    sets, other = (pi.membership_set(f, method=method, joint=False) for f in (fit, changed))
    np.testing.assert_array_equal(other.included.iloc[::-1, ::-1], sets.included)
    np.testing.assert_allclose(other.pvalues.iloc[::-1, ::-1], sets.pvalues, rtol=1e-6)


@pytest.mark.once
@pytest.mark.parametrize("method", METHODS)
def test_the_back_ends_agree(method):
    fit, _ = simulated(5, 14, 5)
    answers = []
    for backend in ("native", "numpy"):
        with pi.options(backend=backend):
            sets = pi.membership_set(fit, method=method, selection=0.01)
            answers.append((sets.included, sets.statistics, sets.pvalues))
    for native, twin, tolerance in zip(*answers, (0, 1e-9, 1e-3), strict=True):
        np.testing.assert_allclose(native, twin, rtol=tolerance, atol=1e-12)


def test_threads_and_executors_change_nothing():
    fit, _ = simulated(4500, 20, 3, wiggle=0.1, noise=(0.01, 1))
    with pi.options(threads=1):
        wanted = pi.membership_set(fit, selection=0.01)
    with pi.options(threads=2):
        assert pi.membership_set(fit, selection=0.01).included.equals(wanted.included)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        sets = pi.membership_set(fit, selection=0.01, executor=pool)
        assert sets.included.equals(wanted.included)
        assert sets.n_tested == wanted.n_tested < 4500
        pd.testing.assert_frame_equal(sets.compute_pvalues(executor=pool), wanted.pvalues)


def test_the_most_groups_allowed():
    for method, n_groups in [("max", 25), ("qlr", 13), ("sns", 150)]:
        fit, truth = simulated(2, 30, n_groups, wiggle=0.2, noise=(0.3, 0.5))
        sets = pi.membership_set(fit, method=method)
        assert sets.certain.tolist() == truth.tolist()


def test_one_group_is_certain():
    sets = pi.membership_set(pi.fit_groups(simulated(9, 5, 2)[0].panel, n_groups=1), selection=0.01)
    assert len(sets.certain) == 9
    assert (sets.pvalues == 1).all(axis=None)
    assert sets.evidence(0).shape == (1, 1)


@pytest.mark.parametrize("errors", ["auto", "ar1"])
def test_the_panel_is_not_copied(errors):
    fit, _ = simulated(40_000, 50, 2)
    tracemalloc.start()
    pi.membership_set(fit, errors=errors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fit.panel.values.nbytes / 2


@pytest.mark.once
@posix_only("interval timers")
def test_a_signal_stops_the_kernel():
    sets = pi.membership_set(simulated(128, 30, 25, wiggle=3)[0], level=1 - 1e-12)

    def interrupt(*_):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            sets.compute_pvalues()  # a single call that would take minutes
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_the_result_keeps_labels_and_travels():
    effects = pd.DataFrame({"low": [0.0, 0.1, 0, 0.1, 0], "<b>high": [1.0, 1.1, 1, 1, 0.9]})
    values = [[0.05, 0.9, 2], [0, 1, -1], [0, 1.1, 1], [0.1, 1, 0], [-0.1, 1, 0]]
    fit = pi.GroupFit.from_coefficients(pi.Panel(values, ["a", "b", "c"]), time_effects=effects)
    sets = pickle.loads(pickle.dumps(pi.membership_set(fit)))
    assert sets.certain.to_dict() == {"a": "low", "b": "<b>high"}
    assert sets.to_frame().loc["c"].to_dict() == {
        "group": "low",
        "cardinality": 2,
        "includes_low": True,
        "includes_<b>high": True,
    }
    exported = json.loads(json.dumps(sets.to_dict(), allow_nan=False))
    assert exported["sets"] == {"a": ["low"], "b": ["<b>high"], "c": ["low", "<b>high"]}
    assert "Joint 90% membership sets (MAX)" in repr(sets)
    assert "2 of 3 units" in repr(sets)
    assert "<b>" not in sets._repr_html_()
    assert sets.pvalues is sets.pvalues
    with pytest.raises(pi.InputError, match="no unit 'd'"):
        sets.evidence("d")


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((5, 5, 26), {}, "at most 25 groups, but there are 26; use 'sns'$"),
        ((5, 5, 14), {"method": "qlr"}, "at most 13 groups.*'sns' or 'max'"),
        ((5, 1, 2), {}, "at least 2 periods"),
        ((5, 5, 2), {"method": "MAX"}, "did you mean 'max'"),
        ((5, 5, 2), {"errors": "AR1"}, "did you mean 'ar1'"),
        ((5, 5, 2), {"level": 90}, "level"),
        ((5, 5, 2), {"selection": 0.04}, r"below \(1 − level\)/3 = 0.0333"),
        ((5, 5, 2), {"selection": True}, "selection must be a number"),
        ((5, 5, 2), {"selection": 0.01, "joint": False}, "joint sets only"),
        ((5, 5, 2), {"regularization": 0}, "regularization"),
        ((5, 5, 2), {"joint": "no"}, "joint must be True or False"),
        ((5, 5, 2), {"executor": 4}, "executor"),
    ],
)
def test_bad_input_is_named(shape, settings, message):
    with pytest.raises(pi.InputError, match=message):
        pi.membership_set(simulated(*shape)[0], **settings)


def test_unit_effects_need_more_periods():
    fit, _ = simulated(5, 3, 2)
    within = given_effects(fit.panel.values, fit.time_effects, unit_effects=True)
    with pytest.raises(pi.InputError, match="the jackknife needs at least 4 periods"):
        pi.membership_set(within)
    assert pi.membership_set(within, jackknife=False).included.any(axis=1).all()
    with pytest.raises(pi.InputError, match="must be a GroupFit, not a Panel"):
        pi.membership_set(fit.panel)
