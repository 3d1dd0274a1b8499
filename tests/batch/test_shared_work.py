"""Training many series together must give what training each alone does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators._registry import resolve_method
from panelinfer.estimators._sample import build_sample
from support import factor_values

N_TREATED = 9
native = pytest.mark.usefixtures("native_backend")


@pytest.fixture
def native_backend():
    with pi.options(backend="native"):
        yield


def assert_as_alone(values, method, *, n_treated=N_TREATED, regressors=None):
    n_pre, estimator = len(values) - 3, resolve_method(method)
    sample = build_sample(
        pi.Panel(values),
        treated=0,
        start=n_pre,
        donors=range(n_treated, values.shape[1]),
        end=None,
        regressors=regressors,
    )
    targets, periods = values[:, :n_treated], np.arange(n_pre)
    together = estimator.predict_many(sample, targets, periods)
    alone = [estimator.train(replace(sample, y=y), periods).prediction for y in targets.T]
    np.testing.assert_allclose(together.T, alone, rtol=0, atol=1e-8 * targets.std())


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
    assert_as_alone(factor_values(19, 22), method, n_treated=2, regressors=weekend)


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
@pytest.mark.parametrize("method", ["sc", "forward", "lasso"])
def test_the_number_of_threads_changes_no_bit(method):
    panel, frames = pi.Panel(factor_values(50, 700)), []
    for threads in (1, 2, 5):
        with pi.options(threads=threads):
            frames.append(pi.fit_many(panel, treated=range(70), start=45, method=method))
    for frame in frames[1:]:
        pd.testing.assert_frame_equal(frame, frames[0], check_exact=True)


def test_a_solver_that_fails_in_bulk_is_asked_for_its_reason():
    method = pi.Lasso(weights=np.zeros(12))
    frame = pi.fit_many(pi.Panel(factor_values(20, 14)), treated=[0, 1], start=16, method=method)
    assert frame["error"].str.contains("more than 8 donors unpenalised").all()
