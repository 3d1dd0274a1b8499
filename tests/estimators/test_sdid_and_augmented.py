"""Synthetic difference in differences and the augmented synthetic control."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy
from matplotlib.figure import Figure

import panelinfer as pi
from panelinfer.estimators import derived, jobs_on, placebo_jobs
from panelinfer.estimators._jobs import sample_of
from support import UNTREATED, expected, factor_values, real_panel

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.PerfectFitWarning")

AUGMENTED = ["kansas", "kansas_fe", "kansas_fe_as_published", "kansas_min", "geolift_fe"]
FIXED = [pi.SyntheticDiD(), pi.AugmentedSC(penalty=0.5), pi.AugmentedSC(penalty=2, intercept=True)]


def assert_matches(ours, theirs):
    """To 1e-6 of the largest value. A dict lists the values other than zero."""
    if isinstance(theirs, dict):
        ours = pd.Series(ours.to_numpy(), ours.index.astype(str))
        assert set(theirs) <= set(ours.index)
        theirs = pd.Series(theirs).reindex(ours.index, fill_value=0)
    assert np.abs(np.asarray(ours) - np.asarray(theirs)).max() <= 1e-6 * np.abs(theirs).max()


def reference_fit(key, method):
    entry = expected("staggered")[key]
    study = {name: entry["settings"][name] for name in ("treated", "start")}
    return pi.fit(real_panel(entry["dataset"]), method=method, **study), entry["values"]


def fitted(values, method, n_post=3, **settings):
    study = {"treated": 0, "start": len(values) - n_post} | settings
    return pi.fit(pi.Panel(values), method=method, **study)


def on_simplex(x, y, ridge=0.0, *, intercept):
    """By SciPy's generic solver for smooth problems with constraints."""
    x, y = (x - x.mean(axis=0), y - y.mean()) if intercept else (x, y)
    count, scale = x.shape[1], (x**2).sum()

    def loss(w):
        gaps = x @ w - y
        return (gaps @ gaps + ridge * w @ w) / scale, 2 * (gaps @ x + ridge * w) / scale

    one = scipy.optimize.LinearConstraint(np.ones(count), 1, 1)
    settings = {"jac": True, "bounds": [(0, 1)] * count, "options": {"maxiter": 1000}}
    start = np.full(count, 1 / count)
    return scipy.optimize.minimize(loss, start, constraints=one, tol=1e-18, **settings).x


@pytest.mark.parametrize("name", ["prop99", "geolift", "kansas"])
def test_synthetic_did_matches_the_reference(name):
    fit, truth = reference_fit(f"sdid/{name}", "sdid")
    ours = {"att": fit.att, "effects": fit.effects, "weights": fit.weights, **fit.details}
    if "jackknife_se" in truth:
        ours["jackknife_se"] = pi.sdid_att(fit, se="jackknife").se
    else:
        ours["placebo_se_every_donor"] = pi.sdid_att(fit).se
    for key, values in truth.items():
        assert_matches(ours[key], values)


@pytest.mark.parametrize("name", [*AUGMENTED, "geolift_fe_as_published"])
def test_the_augmented_control_matches_the_reference(name):
    settings = expected("staggered")[f"augmented/{name}"]["settings"]
    settings = {key: settings[key] for key in ("penalty", "intercept", "as_published")}
    fit, truth = reference_fit(f"augmented/{name}", pi.AugmentedSC(**settings))
    ours = {"att": fit.att, "effects": fit.effects, "weights": fit.weights, **fit.details}
    ours["pre_gap_norm"] = fit.pre_rmse * fit.sample.n_pre**0.5
    for key, values in truth.items():
        assert_matches(ours[key], values)


@pytest.mark.parametrize("shape", [(25, 9), (12, 20), (9, 60)])
def test_a_generic_solver_confirms_both_sets_of_weights(shape):
    values = factor_values(*shape, seed=3, trending=True)
    fit = fitted(values, "sdid", treated=[0, 1])
    x, y, n_pre = values[:, 2:], values[:, :2].mean(axis=1), shape[0] - 3
    noise = np.diff(x[:n_pre], axis=0).std(ddof=1)
    weights = on_simplex(x[:n_pre], y[:n_pre], n_pre * 6**0.5 * noise**2, intercept=True)
    ridge = x.shape[1] * (1e-6 * noise) ** 2
    times = on_simplex(x[:n_pre].T, x[n_pre:].mean(axis=0), ridge, intercept=True)
    assert fit.weights.to_numpy() == pytest.approx(weights, abs=1e-6)
    assert fit.details["time_weights"].to_numpy() == pytest.approx(times, abs=1e-6)
    gaps = y - x @ weights
    assert fit.effects.to_numpy() == pytest.approx(gaps[n_pre:] - times @ gaps[:n_pre], abs=1e-5)


def test_time_weights_that_fit_perfectly_are_spread_as_the_papers_ridge_would():
    values = factor_values(90, 6, seed=1)
    times = fitted(values, "sdid", n_post=10).details["time_weights"].to_numpy()
    x = values[:, 1:] - values[:, 1:].mean(axis=1, keepdims=True)
    offsets = (x[:80] - x[80:].mean(axis=0)).T
    assert abs(offsets @ times).max() < 1e-12
    lifted = np.vstack([offsets, 1e-5 * np.eye(80), np.ones(80)])
    target = np.append(np.zeros(85), 1)
    least = scipy.optimize.lsq_linear(lifted, target, (0, np.inf), method="bvls", tol=1e-15).x
    assert times == pytest.approx(least / least.sum(), abs=1e-7)


def augmented(x, y, penalty, intercept):
    weights = on_simplex(x, y, intercept=intercept)
    x, y = (x - x.mean(axis=0), y - y.mean()) if intercept else (x, y)
    a = x - x.mean(axis=1, keepdims=True)
    return weights + a.T @ np.linalg.solve(a @ a.T + penalty * np.eye(len(y)), y - x @ weights)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("shape", [(14, 6), (11, 13)])
def test_a_generic_solver_confirms_the_augmented_weights_and_their_folds(shape, intercept):
    values = factor_values(*shape, seed=4)
    values[:, 0] *= 3
    fit = fitted(values, pi.AugmentedSC(intercept=intercept))
    x, y, errors = values[:-3, 1:], values[:-3, 0], fit.details["cv_error"]
    truth = augmented(x, y, fit.details["penalty"], intercept)
    assert fit.weights.to_numpy() == pytest.approx(truth, abs=1e-6)
    for penalty in errors.index[[0, 8]]:
        squares = []
        for period in range(len(y) - 1):
            kept = np.arange(len(y)) != period
            gaps = y - x @ augmented(x[kept], y[kept], penalty, intercept)
            squares.append((gaps[period] - intercept * gaps[kept].mean()) ** 2)
        assert errors[penalty] == pytest.approx(np.mean(squares), rel=1e-5)


def test_refits_on_all_periods_keep_the_penalty_and_give_exact_sets():
    fit = fitted(factor_values(33, 8, seed=5), "augmented_sc")
    model = fit.estimator.train(fit.sample, np.arange(33))
    assert model.details["penalty"] == fit.details["penalty"] == fit.model.tuned.penalty
    band = pi.conformal_band(fit, level=0.8)
    first = pi.fit(fit.sample.panel, treated=0, start=30, end=30, method="augmented_sc")
    assert band.exact
    for bound, outwards in ((band.lower[30], -1e-6), (band.upper[30], 1e-6)):
        assert pi.conformal_test(first, effect=bound - outwards).pvalue > 0.2
        assert pi.conformal_test(first, effect=bound + outwards).pvalue <= 0.2


def test_a_period_with_its_own_regressor_is_no_fold():
    values, dummy = factor_values(20, 7), 1.0 * (np.arange(20) == 4)
    fit = fitted(values, "augmented_sc", regressors=dummy)
    without = fitted(np.delete(values, 4, axis=0), "augmented_sc")
    assert fit.details["cv_error"].to_numpy() == pytest.approx(without.details["cv_error"])
    assert fit.att == pytest.approx(without.att)


def assert_equals_training(estimator, batches, every=1):
    for jobs, model in zip(batches, estimator.train_many(batches), strict=True):
        scale = jobs.sample.x.std()
        assert np.isfinite(model.prediction).all()
        for job in range(0, len(jobs), every):
            alone = estimator.train(sample_of(jobs, job), jobs.periods)
            assert model.prediction[:, job] == pytest.approx(alone.prediction, abs=1e-8 * scale)
            if jobs.wants_weights:
                kept = np.delete(model.weights[:, job], jobs.without[job])
                assert kept == pytest.approx(alone.weights, abs=1e-8)
                assert not model.weights[jobs.without[job], job].any()


@pytest.mark.parametrize("estimator", FIXED, ids=str)
@pytest.mark.parametrize("shape", [(40, 7), (12, 14), (10, 50)])
def test_the_fast_route_equals_training(estimator, shape):
    values = 100 + factor_values(*shape, trending=True)
    values[:, 3], values[:, 5] = values[:, 2], 7
    fit = fitted(values, estimator, regressors=np.arange(shape[0]) % 2.0)
    pooled = derived(fit.sample, donors=np.arange(shape[1]))
    pooled = pooled.take(np.delete(np.arange(shape[0]), 2), pooled.n_pre - 1)
    singles, pairs = np.arange(7)[:, None], np.array([[0, 1], [4, 2], [2, 3]])
    batches = [
        placebo_jobs(pooled.take(np.arange(7), 5), singles),
        replace(placebo_jobs(pooled, singles), wants_weights=True),
        replace(placebo_jobs(pooled, pairs), wants_weights=True),
        jobs_on(pooled, units=np.array([[0], [6]])),
    ]
    assert_equals_training(estimator, batches)


@pytest.mark.once
@pytest.mark.parametrize("name", UNTREATED)
def test_the_fast_routes_leave_no_job_on_real_panels(name):
    panel = real_panel(f"untreated/{name}")
    units, n_pre = np.arange(len(panel.units)), len(panel.times) - 4
    for method in ("sdid", pi.AugmentedSC(penalty="cv_min")):
        fit = pi.fit(panel, treated=panel.units[0], start=panel.times[n_pre], method=method)
        pooled = derived(fit.sample, donors=units)
        samples = [pooled.take(np.arange(k + 4), k) for k in (5, n_pre // 2, n_pre)]
        batches = [placebo_jobs(sample, units[:, None]) for sample in samples]
        assert_equals_training(fit.model.tuned, batches, every=9)


def test_synthetic_did_learns_only_from_the_first_periods():
    sample = fitted(factor_values(12, 5), "sdid").sample
    for periods, kind in ((np.arange(12), "all"), (np.array([0, 1, 3]), "scattered")):
        with pytest.raises(pi.InputError, match=f"on {kind} periods; use sdid_att$"):
            pi.SyntheticDiD().train(sample, periods)
    with pytest.raises(pi.InputError, match="needs 2 training periods"):
        pi.SyntheticDiD().train(sample, np.arange(1))
    early = pi.SyntheticDiD().train(sample, np.arange(6)).prediction
    assert early == pytest.approx(fitted(sample.panel.values, "sdid", 6).counterfactual)


@pytest.mark.parametrize("slope", [0, 0.1])
def test_synthetic_did_needs_noise(slope):
    values = 1000 + np.add.outer(slope * np.arange(12), np.arange(5) / 3)
    with pytest.raises(pi.InputError, match='all the same; use `method="did"`'):
        fitted(values, "sdid")


@pytest.mark.parametrize("method", ["sdid", "augmented_sc"])
def test_bad_panels_are_refused(method):
    values = factor_values(12, 4)
    with pytest.raises(pi.InputError, match="a fit needs 2"):
        fitted(values, method, start=1)
    with pytest.raises(pi.InputError, match="no donors"):
        fitted(values, method, treated=[0, 1, 2, 3])
    with pytest.raises(pi.InputError, match="unit of measurement"):
        fitted(values * [1, 1e120, 1, 1], method)
    treatment = np.zeros((12, 4), bool)
    treatment[6:9, 0] = True
    with pytest.raises(pi.InputError, match=r"\b9\b"):
        pi.fit(pi.Panel(values, treatment=treatment), method=method)
    values[5, 2] = np.nan
    with pytest.raises(pi.InputError, match="missing"):
        fitted(values, method)


def test_cross_validation_needs_three_periods():
    values = factor_values(5, 4)
    with pytest.raises(pi.InputError, match=r"needs 3 training periods .* `penalty=` a number"):
        fitted(values, "augmented_sc")
    assert fitted(values, pi.AugmentedSC(penalty=1)).weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "settings",
    [{"penalty": 0}, {"penalty": -1.0}, {"penalty": "gcv"}, {"intercept": 1}, {"as_published": ""}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(pi.InputError, match=next(iter(settings))):
        pi.AugmentedSC(**settings)


@pytest.mark.once
def test_the_plot_shows_the_time_weights():
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989, method="sdid")
    ax = fit.plot(Figure().add_subplot())
    (bars,) = (each for each in ax.collections if each.get_label() == "Time weights, up to 0.43")
    years, heights = np.array(bars.get_segments())[:, 1].T
    assert years.tolist() == [1986, 1987, 1988]
    assert heights / heights.sum() == pytest.approx([0.366470, 0.206454, 0.427076], abs=1e-6)
    low, high = ax.get_ylim()
    assert low + heights.max() * (high - low) < fit.observed.min()
