import numpy as np
import pytest
from hypothesis import given

import panelinfer as pi
from problems import awkward_problem, centred, greedy_gap, problems


@given(problems())
def test_each_step_is_the_best_by_refitting(problem):
    path = pi.kernels.forward_select(*problem, max_steps=25)
    assert len(set(path.order)) == len(path.order) == len(path.rss)
    assert greedy_gap(*problem, path) < 1e-9


@pytest.mark.parametrize("kind", ["plain", "trending", "repeated", "scales"])
@pytest.mark.parametrize("seed", [0, 1])
def test_guessed_steps_on_a_large_matrix_are_the_greedy_ones(kind, seed):
    x, y = awkward_problem(kind, 50, 4000, seed)
    path = pi.kernels.forward_select(x, y, max_steps=20)
    assert len(path.order) == 20
    assert greedy_gap(x, y, path) < 1e-9
    refit = np.linalg.lstsq(centred(x[:, path.order]), centred(y), rcond=None)[0]
    np.testing.assert_allclose(path.coef, refit, rtol=1e-7)


def test_a_nearly_spanned_column_keeps_its_digits():
    first, hidden, other = np.random.default_rng(0).standard_normal((3, 50))
    x = np.column_stack([first, first + 1e-8 * hidden, other])
    path = pi.kernels.forward_select(x, 5 * first + hidden + 0.1 * other, max_steps=2)
    assert sorted(path.order) == [0, 1]
    assert path.rss[-1] < 0.01 * other @ other


@pytest.mark.parametrize("seed", range(4))
def test_steps_stay_the_best_after_a_near_copy_is_chosen(seed):
    rng = np.random.default_rng(seed)
    first = 100 + rng.standard_normal((24, 150))
    x = np.hstack([first, first + 1e-6 * rng.standard_normal(first.shape)])
    y = rng.standard_normal(24)
    path = pi.kernels.forward_select(x, y, max_steps=18)
    for step, rss in enumerate(path.rss):
        models = (
            centred(x[:, [*path.order[:step], j]]) for j in range(300) if j not in path.order[:step]
        )
        spans = (np.linalg.qr(model)[0] for model in models)
        least = min(((centred(y) - q @ (centred(y) @ q)) ** 2).sum() for q in spans)
        assert rss == pytest.approx(least, rel=1e-3)


def test_constant_and_repeated_columns_are_never_chosen():
    x, y = awkward_problem("plain", 30, 3, 0)
    order = pi.kernels.forward_select(np.column_stack([np.full(30, 0.1), x, x]), y).order
    assert sorted(order) == [1, 2, 3]


def test_selection_ends_at_a_perfect_fit():
    x = np.random.default_rng(0).standard_normal((60, 20))
    assert list(pi.kernels.forward_select(x, 7 + 3 * x[:, 4] - x[:, 9]).order) == [4, 9]
    assert len(pi.kernels.forward_select(x, np.full(60, 0.1)).order) == 0
    assert len(pi.kernels.forward_select(x, x[:, 0], max_steps=0).order) == 0
