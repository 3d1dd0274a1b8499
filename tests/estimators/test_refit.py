"""The refit engine must give what a loop over `fit` does."""

import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators import (
    Selection,
    at_origin,
    build_sample,
    derived,
    jobs_on,
    placebo_jobs,
    refit,
    refit_columns,
    resolution_of,
    resolve_method,
    with_effects,
)
from panelinfer.estimators._jobs import sample_of
from support import UNTREATED, factor_values, real_panel

N_TREATED = 9
SHARED = ["sc", "demeaned_sc", "modified_sc", "constrained_lasso", "forward", "lasso", "did"]
SHARED += ["anchored_sc", "anchored_blend"]
native = pytest.mark.usefixtures("native_backend")


@pytest.fixture
def native_backend():
    with pi.options(backend="native"):
        yield


def sample_from(values, n_pre, donors=None, regressors=None):
    return build_sample(Selection(pi.Panel(values), regressors=regressors), 0, n_pre, donors)


def origin_jobs(values, origins, units):
    """At each origin, each of the units is fitted from all the others."""
    pooled = derived(sample_from(values, 2), donors=np.arange(values.shape[1]))
    return [placebo_jobs(derived(pooled, n_pre=at), np.c_[units]) for at in origins]


def assert_as_fit(values, method, *, checked=6):
    """Predictions agree to 1e-8 of the spread, or where the fit is perfect, its loss does."""
    (n_periods, n_units), estimator = values.shape, resolve_method(method)
    origins = [n_periods // 2, n_periods // 2 + 1, n_periods - 3]
    is_native = pi.build_info()["backend"] == "native"
    units = np.arange(n_units) if is_native else np.arange(min(checked, 3))
    panel, spread = pi.Panel(values), values.std(axis=0).max()
    # A double near the level cannot hold more than this.
    tolerance = 1e-8 * spread + 64 * np.spacing(abs(values).max())
    found = refit_columns(estimator, origin_jobs(values, origins, units))
    for origin, predictions in zip(origins, found, strict=True):
        for unit in np.union1d(units[:3], units[:: max(1, len(units) // checked)]):
            with warnings.catch_warnings(record=True) as perfect:
                warnings.simplefilter("always")
                alone = pi.fit(panel, treated=unit, start=origin, method=method).counterfactual
            compared = slice(origin if perfect else None)
            np.testing.assert_allclose(
                predictions[compared, unit], alone.to_numpy()[compared], rtol=0, atol=tolerance
            )


@pytest.mark.parametrize("method", SHARED)
@pytest.mark.parametrize("name", UNTREATED)
def test_on_real_panels(name, method):
    assert_as_fit(real_panel(f"untreated/{name}").values, method)


def awkward(kind, seed):
    values = (
        factor_values(24, 60, seed=seed) if kind == "wide" else factor_values(48, 16, seed=seed)
    )
    if kind == "copies":
        values[:, 8:12] = values[:, 2:6]
    elif kind == "near copies":
        values[:, 8:12] = values[:, 2:6] + 1e-5 * np.random.default_rng(seed).normal(size=(48, 4))
    elif kind == "constants":
        values[:, 5], values[:, 6] = 0, 0.1
    return values / 3 + 1e9 if kind == "near 1e9" else values


@pytest.mark.parametrize("method", SHARED)
@pytest.mark.parametrize("kind", ["copies", "near copies", "constants", "wide", "near 1e9"])
@pytest.mark.parametrize("seed", [0, 1])
def test_on_awkward_panels(kind, method, seed):
    assert_as_fit(awkward(kind, seed), method)


def assert_as_trained(estimator, batches):
    for jobs, together in zip(batches, estimator.train_many(batches), strict=True):
        for job, prediction in enumerate(together.prediction.T):
            sample = sample_of(jobs, job)
            alone = estimator.train(sample, jobs.periods).prediction
            is_perfect = abs(sample.y - alone)[jobs.periods].max() <= resolution_of(sample)
            compared = jobs.periods if is_perfect else slice(None)
            tolerance = 1e-8 * jobs.targets.std()
            np.testing.assert_allclose(
                prediction[compared], alone[compared], rtol=0, atol=tolerance
            )


def assert_as_alone(values, method, *, n_treated=N_TREATED, regressors=None):
    sample = sample_from(values, len(values) - 3, range(n_treated, values.shape[1]), regressors)
    assert_as_trained(resolve_method(method), [jobs_on(sample, units=np.c_[:n_treated])])


ESTIMATORS = [
    "sc",
    "demeaned_sc",
    "modified_sc",
    "constrained_lasso",
    "forward",
    pi.ForwardSelection(criterion="aic"),
    pi.ForwardSelection(criterion=None, max_donors=3),
    "lasso",
    "elastic_net",
    pi.Lasso(weights="sd", penalty="aic"),
    pi.Lasso(penalty=0.5),
]


@pytest.mark.parametrize("method", ESTIMATORS, ids=str)
def test_with_regressors(method):
    weekend = np.arange(19) % 7 > 4
    assert_as_alone(factor_values(19, 25), method, n_treated=5, regressors=weekend)


@native
@pytest.mark.once
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("method", ESTIMATORS, ids=str)
def test_with_more_donors_than_a_working_set(method, order):
    values = factor_values(63, 640, trending=order == "F")
    assert_as_alone(np.asarray(values, order=order), method, n_treated=40)


@native
@pytest.mark.once
@pytest.mark.parametrize("method", ["sc", "forward", "lasso"])
@given(
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-60, 1.0, 1e60]),
    common=st.sampled_from([0, 1e2, 1e5]),
)
def test_on_awkward_donors(method, seed, scale, common):
    # A common factor of 1e5 leaves the donors' own parts below 16 bits.
    values = factor_values(40, 320, seed=seed) + common * np.sin(np.arange(40))[:, None]
    values[:, 20:25], values[:, 30], values[:, 31] = values[:, 40:45], 1, 0
    values[:, 0], values[:, 1] = values[:, 50], 2
    assert_as_alone(scale * values, method)


@native
@pytest.mark.parametrize("method", ["sc", "constrained_lasso", "lasso"])
@pytest.mark.parametrize("fault", ["one huge donor", "near copies"])
def test_on_donors_that_rounding_cannot_tell_apart(method, fault):
    values, noise = factor_values(44, 409), np.random.default_rng(0).normal(size=(44, 400))
    if fault == "one huge donor":
        # It sets the scale of its neighbours, which round to zero.
        values[:, 101] = 1e6 * noise[:, 0]
    else:
        values[:, N_TREATED:] = np.tile(values[:, -5:], 80) + 1e-5 * noise
    assert_as_alone(values, method)


@native
@pytest.mark.once
@pytest.mark.parametrize("method", ESTIMATORS, ids=str)
@pytest.mark.parametrize("n_jobs", [3, 9])
def test_jobs_that_share_passes_can_leave_donors_out(method, n_jobs):
    values = factor_values(40, 400)
    pooled = derived(sample_from(values, 36), donors=np.arange(400))
    assert_as_trained(
        resolve_method(method), [placebo_jobs(pooled, np.c_[: 2 * n_jobs].reshape(-1, 2))]
    )


@pytest.mark.parametrize("method", SHARED)
@given(seed=st.integers(0, 999))
def test_scattered_periods_sets_of_units_and_effects(method, seed):
    rng = np.random.default_rng(seed)
    sample = sample_from(factor_values(40, 12, seed=seed), 30, regressors=rng.normal(size=40))
    sets = np.array([rng.choice(11, 2, replace=False) for _ in range(4)])
    scattered = placebo_jobs(sample, sets, np.sort(rng.choice(40, 28, replace=False)))
    lifted = with_effects(jobs_on(sample, units=np.zeros((4, 1), int)), rng.normal(size=(10, 4)))
    assert_as_trained(resolve_method(method), [scattered, lifted])


@pytest.mark.parametrize("method", ["sc", "forward", "lasso", "did", "ridge"])
def test_weights_on_request(method):
    values = factor_values(30, 8)
    (jobs,) = origin_jobs(values, [25], range(8))
    jobs = replace(jobs, wants_weights=True)
    (weights,) = refit_columns(resolve_method(method), [jobs], lambda refits: refits.weights)
    for unit in range(8):
        alone = pi.fit(pi.Panel(values), treated=unit, start=25, method=method).weights
        np.testing.assert_allclose(weights[:, unit], np.insert(alone, unit, 0), atol=1e-8)


@native
@pytest.mark.once
@pytest.mark.parametrize("method", ["sc", "forward", "lasso"])
@pytest.mark.parametrize("n_units", [200, 1500], ids=["products", "passes"])
def test_the_number_of_threads_changes_no_bit(method, n_units):
    batches, found = origin_jobs(factor_values(50, n_units), [40, 45], range(40)), []
    for threads in (1, 2, 5):
        with pi.options(threads=threads):
            found.append(refit_columns(resolve_method(method), batches))
    assert all(np.array_equal(each, found[0]) for each in found)


@pytest.mark.parametrize("method", ["sc", "mma"])
def test_an_executor_gives_the_same(method):
    batches = origin_jobs(factor_values(30, 20), [20, 25], range(20))
    with ThreadPoolExecutor(2) as executor:
        spread = refit_columns(resolve_method(method), batches, executor=executor)
    np.testing.assert_allclose(spread, refit_columns(resolve_method(method), batches), atol=1e-9)


@dataclass(frozen=True)
class Choosy(pi.SyntheticControl):
    """Its own `train` must be used, and not its parent's fast routes."""

    def train(self, sample, periods):
        if sample.treated_columns[0] == 2:
            raise ZeroDivisionError("not this one")
        return super().train(sample, periods)


def test_one_failure_is_reported_for_its_job_and_the_rest_finish():
    batches = origin_jobs(factor_values(30, 8), [25], range(8))
    ((refits,),) = refit(Choosy(), batches, lambda each: each, keep_going=True)
    assert refits.errors == {2: "ZeroDivisionError: not this one"}
    (wanted,) = refit_columns(pi.SyntheticControl(), batches)
    wanted[:, 2] = np.nan
    np.testing.assert_allclose(refits.predictions, wanted, atol=1e-9)
    with pytest.raises(ZeroDivisionError):
        refit_columns(Choosy(), batches)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["sc", "forward", "lasso"])
def test_a_target_that_a_kernel_refuses_fails_alone(method):
    effects = np.zeros((5, 8))
    effects[:, 3] = np.nan
    jobs = with_effects(
        jobs_on(sample_from(factor_values(30, 8), 25), units=np.zeros((8, 1), int)), effects
    )
    ((refits,),) = refit(resolve_method(method), [jobs], lambda each: each, keep_going=True)
    assert list(refits.errors) == [3]
    assert np.isfinite(np.delete(refits.predictions, 3, axis=1)).all()


@dataclass(frozen=True)
class Mean(pi.Estimator):
    answer: object = None

    def train(self, sample, periods):
        return pi.Model(np.full(sample.n_periods, sample.y[periods].mean()))

    def train_many(self, batches):
        return self.answer


def test_a_users_route_may_leave_jobs_to_train_and_is_checked():
    values = factor_values(10, 3)
    batches, partial = origin_jobs(values, [8], range(3)), np.full((10, 3), 7.0)
    partial[:, 1] = np.nan
    (found,) = refit_columns(Mean([pi.Model(partial)]), batches)
    np.testing.assert_allclose(found[0], [7, values[:8, 1].mean(), 7])
    np.testing.assert_allclose(refit_columns(Mean(), batches)[0][0], values[:8].mean(axis=0))
    for answer in ([], [pi.Model(np.zeros(10))], [partial]):
        with pytest.raises(pi.InputError, match=r"Mean\.train_many must"):
            refit_columns(Mean(answer), batches)


@native
@pytest.mark.once
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("n_units", [2000, 6000], ids=["products", "passes"])
def test_ctrl_c_stops_the_engine_inside_a_kernel(threads, n_units):
    # Left alone, either would take minutes.
    batches = origin_jobs(factor_values(400, n_units), [380, 390], range(2000))
    estimator = pi.ForwardSelection(criterion=None, max_donors=300)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    try:
        with pi.options(threads=threads):
            timer.start()
            with pytest.raises(KeyboardInterrupt) as caught:
                estimator.train_many(batches)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert caught.traceback[-1].name == "refit_forward"


def test_a_solver_that_fails_in_bulk_is_asked_for_its_reason():
    method = pi.Lasso(weights=np.zeros(12))
    frame = pi.fit_many(pi.Panel(factor_values(20, 14)), treated=[0, 1], start=16, method=method)
    assert frame["error"].str.contains("more than 8 donors unpenalised").all()


@native
@pytest.mark.once
@pytest.mark.parametrize("kind", ["few matter", "all matter", "hidden", "sets"])
@pytest.mark.parametrize(
    "method", ["lasso", pi.Lasso(penalty="aic"), pi.Lasso(weights="sd")], ids=["bic", "aic", "sd"]
)
def test_a_lasso_path_stops_early_only_if_no_later_point_wins(method, kind):
    rng = np.random.default_rng(0)
    values = factor_values(300, 80, trending=True)
    if kind == "all matter":
        values[:, :16] += values[:, 16:] @ rng.choice([-0.3, 0.3], (64, 16))
    elif kind == "hidden":
        # The differences of close pairs, which enter last, hold much of each target.
        values[:, 64:] = values[:, 48:64] + 0.02 * rng.normal(size=(300, 16))
        values[:, :16] += 200 * (values[:, 64:] - values[:, 48:64])
    pooled = derived(sample_from(values, 290), donors=np.arange(80))
    sets = np.arange(32).reshape(16, 2) if kind == "sets" else np.c_[:16]
    assert_as_trained(resolve_method(method), [placebo_jobs(pooled, sets)])


@pytest.mark.parametrize("method", ["blend", "anchored_blend", "anchored_sc", "demeaned_sc"])
@pytest.mark.parametrize("size", [1, 3])
@given(seed=st.integers(0, 999), n_units=st.sampled_from([6, 29, 150]))
def test_without_regressors_the_kernels_finish_the_prediction(method, size, seed, n_units):
    rng = np.random.default_rng(seed)
    values = factor_values(40, n_units, seed=seed, trending=True)
    # Constant while it is trained on, but not after.
    values[:30, 1] = 2
    sample = build_sample(Selection(pi.Panel(values), skip=[7, 33]), 0, 30, None)
    sets = np.array([rng.choice(n_units - 1, size, replace=False) for _ in range(4)])
    scattered = np.sort(rng.choice(38, 29, replace=False))
    others = jobs_on(sample, without=sets)
    batches = [placebo_jobs(sample, sets), others, placebo_jobs(sample, sets, scattered)]
    assert_as_trained(resolve_method(method), batches)


@pytest.mark.parametrize("method", ["sc", "constrained_lasso", "modified_sc"])
def test_jobs_that_differ_by_a_small_effect(method):
    sample = sample_from(factor_values(60, 120), 50, range(2, 120))
    effects = np.ones((10, 1)) * np.tile(np.linspace(0, 3, 9), 2)
    jobs = with_effects(jobs_on(sample, units=np.c_[:2]), effects)
    wanted = np.repeat(sample.panel.values[50:, :2], 9, axis=1) + effects
    np.testing.assert_array_equal(jobs.targets[50:], wanted)
    assert_as_trained(resolve_method(method), [jobs])


def test_jobs_travel_without_their_targets():
    (jobs,) = origin_jobs(factor_values(300, 40), [250], range(40))
    earlier = at_origin(jobs, 200, 220)
    sent = pickle.dumps(earlier)
    assert len(sent) < len(pickle.dumps(jobs.sample)) + earlier.targets.nbytes / 2
    np.testing.assert_array_equal(pickle.loads(sent).targets, earlier.targets)


@native
@pytest.mark.parametrize("method", ["sc", "constrained_lasso", "forward", "lasso"])
@pytest.mark.parametrize("seed", range(3))
def test_of_donors_that_part_only_later_the_same_one_is_chosen(method, seed):
    values = factor_values(60, 20, seed=seed)
    values[:50, [15, 3, 18, 6]] = values[:50, [2, 11, 9, 13]]
    assert_as_trained(resolve_method(method), origin_jobs(values, [48, 50], [0, 1, 4, 5, 7, 8]))
