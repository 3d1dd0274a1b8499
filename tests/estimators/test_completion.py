"""Matrix completion against its optimality conditions, and the decomposition beneath it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators._spectrum import principal_axes
from support import factor_values

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
KINDS = ["plain", "rounded", "rank one", "tied", "graded", "copy", "constant donors", "huge"]


def awkward(kind, n_periods, n_units, seed):
    values = factor_values(n_periods, n_units, seed=seed)
    return {
        "plain": values,
        "rounded": values.round(),
        "rank one": np.outer(values[:, 0], values[0]),
        "tied": np.eye(n_periods, n_units) + np.eye(n_periods, n_units, -1),
        "graded": values * np.logspace(0, -9, n_units),
        "copy": values[:, [-1, *range(1, n_units)]],
        "constant donors": np.where(np.arange(n_units), 3.0, values),
        "huge": values * 1e80,
    }[kind]


@given(
    st.sampled_from(KINDS),
    st.integers(6, 20),
    st.sampled_from([2, 5, 30]),
    st.integers(0, 999),
    st.integers(-7, 1),
    st.booleans(),
)
def test_the_completed_panel_is_a_fixed_point_of_soft_thresholding(
    kind, n_periods, n_units, seed, exponent, fixed_effects
):
    values, n_pre = awkward(kind, n_periods, n_units, seed), n_periods - 3
    size = abs(values).max()
    method = pi.MatrixCompletion(penalty=size * 10.0**exponent, fixed_effects=fixed_effects)
    prediction = pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method).model.prediction

    filled = values.copy()
    filled[n_pre:, 0] = prediction[n_pre:]
    rest = filled - fixed_effects * filled.mean(axis=0)
    rest -= fixed_effects * rest.mean(axis=1, keepdims=True)
    left, singular, right = np.linalg.svd(rest, full_matrices=False)
    residuals = left * np.minimum(singular, method.penalty) @ right[:, 0]
    tolerance = 1e-7 * method.penalty + 1e-13 * size
    assert filled[:, 0] - prediction == pytest.approx(residuals, abs=tolerance, rel=0)


@pytest.mark.parametrize("seed", range(3))
def test_cross_validation_takes_the_penalty_that_best_predicts_five_blocks(seed):
    values, periods = factor_values(19, 9, seed=seed), np.arange(17)
    fit = pi.fit(pi.Panel(values), treated=0, start=17, method="matrix_completion")
    donors = values[:, 1:] - values[:, 1:].mean(axis=0)
    largest = np.linalg.norm(donors - donors.mean(axis=1, keepdims=True), 2)
    best, least = 0, np.inf
    for position in range(13):
        method, error = pi.MatrixCompletion(penalty=largest * 10 ** (-position / 3)), 0
        for block in np.array_split(periods, 5):
            prediction = method.train(fit.sample, np.delete(periods, block)).prediction
            error += ((values[:, 0] - prediction)[block] ** 2).sum()
        if error < 0.999 * least:
            best, least = position, error
        elif position == best + 3:
            break
    assert fit.details["penalty"] == pytest.approx(largest * 10 ** (-best / 3))


@pytest.mark.once
@pytest.mark.parametrize("shape", [(130, 50), (50, 90)])
@pytest.mark.parametrize("decades", [0, 5, 17])
@pytest.mark.parametrize("scale", [0, 1e-90, 1e90])
def test_large_matrices_keep_their_small_singular_values(shape, decades, scale):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((n, 50)))[0] for n in shape)
    truth = np.logspace(0, -decades, 50)
    matrix = left * truth @ right.T
    axes, singular = principal_axes(scale * matrix)
    assert singular == pytest.approx(
        scale * truth[scale * truth > scale * 1e-12], abs=scale * 1e-14, rel=0
    )
    assert axes.T @ axes == pytest.approx(np.eye(len(singular)), abs=1e-10)
    assert not scale or abs(matrix - axes @ (axes.T @ matrix)).max() < 2e-12
