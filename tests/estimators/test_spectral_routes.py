"""The fast routes of ridge, the factor model and model averaging must give what `train` does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators import (
    Selection,
    build_sample,
    derived,
    jobs_on,
    placebo_jobs,
    refit,
    refit_columns,
    resolve_method,
    with_effects,
)
from panelinfer.estimators._downdates import Spectrum, leading_axes
from panelinfer.estimators._jobs import sample_of
from support import UNTREATED, factor_values, real_panel

METHODS = ["ridge", "factor", "mma"]
VARIANTS = [
    *METHODS,
    pi.Ridge(penalty=3.0),
    pi.FactorModel(n_factors=2),
    pi.FactorModel(n_factors=0),
    pi.ModelAveraging(criterion="equal", order="data", max_donors=5),
    pi.ModelAveraging(criterion="jackknife"),
    pi.ModelAveraging(criterion="leave_h_out", horizon=3, order="forward"),
]


def pooled_sample(panel, n_pre, regressors=None):
    """Every unit is a donor."""
    panel = panel if isinstance(panel, pi.Panel) else pi.Panel(panel)
    sample = build_sample(Selection(panel, regressors=regressors), 0, n_pre, None)
    return derived(sample, donors=np.arange(len(panel.units)))


def backtests(values, size=1, regressors=None):
    """Sets of neighbouring units, fitted from all the others at three origins."""
    n_periods, n_units = values.shape
    pooled = pooled_sample(values, n_periods - 3, regressors)
    sets = (np.arange(min(n_units, 16))[:, None] + np.arange(size)) % n_units
    earlier = [pooled.take(np.arange(n_periods - 3), at) for at in (n_periods // 2, n_periods - 6)]
    return [placebo_jobs(sample, sets) for sample in (*earlier, pooled)]


def share_done(method, batches, step=1):
    """The share of the jobs that the route does itself. Those must be as `train` does them."""
    estimator, done = resolve_method(method), []
    for jobs, model in zip(batches, estimator.train_many(batches), strict=True):
        is_done = np.isfinite(model.prediction).all(axis=0)
        done.extend(is_done)
        for job in np.flatnonzero(is_done)[::step]:
            sample = sample_of(jobs, job)
            alone = estimator.train(sample, jobs.periods)
            # A double near the level cannot hold more than this.
            rounding = 16 * np.spacing(abs(sample.x).max()) * (1 + abs(alone.weights).sum())
            tolerance = 1e-8 * sample.y.std() + rounding
            np.testing.assert_allclose(
                model.prediction[:, job], alone.prediction, rtol=0, atol=tolerance
            )
    return np.mean(done)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", UNTREATED)
def test_on_real_panels(name, method):
    values = real_panel(f"untreated/{name}").values
    # Some of the power prices are collinear to eight digits, which leaves many jobs in doubt.
    least = 0.5 if name == "power_price" else 0.75
    assert share_done(method, backtests(values) + backtests(values, 3), step=5) > least


def awkward(kind):
    shape = {"wide": (24, 90), "square": (27, 24)}.get(kind, (48, 16))
    values, rng = factor_values(*shape), np.random.default_rng(1)
    if kind in ("copies", "near copies"):
        values[:, 8:11] = values[:, 2:5] + (kind != "copies") * 1e-5 * rng.normal(size=(48, 3))
    elif kind == "constants":
        values[:, 5], values[:, 6] = 0, 0.1
    elif kind == "one huge donor":
        values[:, 7] *= 1e6
    elif kind == "no noise":
        values = rng.normal(size=(48, 3)) @ rng.normal(size=(3, 16))
    return values / 3 + 1e9 if kind == "near 1e9" else values


@pytest.mark.parametrize("method", VARIANTS, ids=str)
@pytest.mark.parametrize(
    "kind", ["copies", "near copies", "constants", "wide", "square", "near 1e9"]
)
def test_on_awkward_panels(kind, method):
    values = awkward(kind)
    assert share_done(method, backtests(values) + backtests(values, 2), step=5) > 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["one huge donor", "no noise"])
def test_jobs_that_rounding_leaves_in_doubt_are_still_done(kind, method):
    jobs, estimator = backtests(awkward(kind))[-1], resolve_method(method)
    (found,) = refit_columns(estimator, [jobs])
    for job, y in enumerate(jobs.targets.T):
        alone = estimator.train(sample_of(jobs, job), jobs.periods).prediction
        np.testing.assert_allclose(found[:, job], alone, rtol=0, atol=1e-8 * y.std())


@pytest.mark.once
@pytest.mark.parametrize("method", VARIANTS[:5], ids=str)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 999),
    n_units=st.sampled_from([5, 12, 27, 70]),
    size=st.integers(1, 3),
    scale=st.sampled_from([1e-60, 1.0, 1e60]),
)
def test_regressors_scattered_periods_and_effects(method, seed, n_units, size, scale):
    rng = np.random.default_rng(seed)
    values = scale * factor_values(40, n_units, seed=seed, trending=seed % 2)
    sample = pooled_sample(values, 30, rng.normal(size=40))
    sets = np.array([rng.choice(n_units, size, replace=False) for _ in range(4)])
    scattered = placebo_jobs(sample, sets, np.sort(rng.choice(40, 28, replace=False)))
    own = derived(sample, donors=np.arange(1, n_units))
    lifted = with_effects(
        jobs_on(own, units=np.zeros((4, 1), int)), scale * rng.normal(size=(10, 4))
    )
    fewer = jobs_on(own, without=np.c_[:4])
    shares = [share_done(method, [jobs], step=2) for jobs in (scattered, lifted, fewer)]
    assert max(shares) > 0


@pytest.mark.parametrize("method", VARIANTS, ids=str)
def test_weights_on_request(method):
    jobs = replace(backtests(factor_values(30, 8))[-1], wants_weights=True)
    estimator = resolve_method(method)
    (model,) = estimator.train_many([jobs])
    for unit in range(8):
        alone = estimator.train(sample_of(jobs, unit), jobs.periods).weights
        np.testing.assert_allclose(model.weights[:, unit], np.insert(alone, unit, 0), atol=1e-10)


@pytest.mark.once
@given(seed=st.integers(0, 999), size=st.integers(0, 4), n_units=st.sampled_from([12, 40]))
def test_leading_axes_are_those_of_the_donors_that_remain(seed, size, n_units):
    x = factor_values(20, n_units, seed=seed, trending=True)
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    without = np.arange(3 * size).reshape(3, size)
    values, vectors = leading_axes(Spectrum(left, singular, right.T), without, 6)
    assert np.isfinite(values).mean() > 0.8
    for job, rank in np.argwhere(np.isfinite(values)):
        axes, remaining, _ = np.linalg.svd(np.delete(x, without[job], axis=1))
        assert values[job, rank] == pytest.approx(remaining[rank] ** 2, rel=1e-10)
        found = left @ vectors[job, rank]
        np.testing.assert_allclose(
            found * np.sign(found @ axes[:, rank]), axes[:, rank], atol=1e-10
        )


@pytest.mark.once
@pytest.mark.parametrize("criterion", ["mallows", "jackknife"])
def test_the_number_of_threads_changes_no_bit(criterion):
    pooled, found = pooled_sample(factor_values(90, 120), 80), []
    for threads in (1, 2, 5):
        with pi.options(backend="native", threads=threads):
            method = pi.ModelAveraging(criterion=criterion)
            found.append(refit_columns(method, [placebo_jobs(pooled, np.c_[:120])]))
    assert all(np.array_equal(each, found[0]) for each in found)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_target_that_is_not_finite_spoils_no_other(method):
    effects = np.zeros((5, 8))
    effects[:, 3] = np.nan
    sample = derived(pooled_sample(factor_values(30, 8), 25), donors=np.arange(1, 8))
    jobs = with_effects(jobs_on(sample, units=np.zeros((8, 1), int)), effects)
    assert share_done(method, [jobs]) == 7 / 8


def test_too_many_factors_fail_as_in_a_single_fit():
    jobs = backtests(factor_values(30, 5))[-1]
    ((refits,),) = refit(pi.FactorModel(n_factors=5), [jobs], lambda each: each, keep_going=True)
    assert ["allow at most 4" in error for error in refits.errors.values()] == [True] * 5


def test_covariates_and_listed_orders_are_left_to_train():
    values, price = factor_values(30, 8), factor_values(30, 8, seed=1)
    jobs = placebo_jobs(pooled_sample(pi.Panel(values, covariates={"p": price}), 25), np.c_[:8])
    assert pi.FactorModel().train_many([jobs]) is None
    assert pi.ModelAveraging(order=[3, 1]).train_many([jobs]) is None
    assert share_done(pi.FactorModel(covariates=False), [jobs]) == 1
