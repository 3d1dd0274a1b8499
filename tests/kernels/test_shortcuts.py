"""Large designs take shortcuts: rounded passes, and inner products for data. None may show."""

import numpy as np
import pytest

import panelinfer as pi
from problems import KINDS, awkward_problem, constrained_gap, greedy_gap, lasso_gap

# The twins take no shortcuts.
pytestmark = pytest.mark.once
LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
}


def harder_problem(kind, n, p, seed):
    x, y = awkward_problem(kind if kind in KINDS else "trending", n, p, seed)
    rng = np.random.default_rng(seed)
    if kind == "many_factors":
        factors = rng.standard_normal((n, 9))
        x = factors @ rng.standard_normal((9, p)) + 1e-5 * rng.standard_normal((n, p))
        y = factors.sum(axis=1) + 1e-2 * rng.standard_normal(n)
    elif kind == "near_copies":
        x[:, 1::2] = x[:, : p - 1 : 2] + 1e-4 * rng.standard_normal((n, p // 2))
    elif kind == "close_fit":
        y = x[:, :3].mean(axis=1) + 1e-4 * rng.standard_normal(n)
    return x, y


each_kind = pytest.mark.parametrize("kind", [*KINDS, "many_factors", "near_copies", "close_fit"])


@each_kind
@pytest.mark.parametrize("layout", LAYOUTS)
def test_forward_steps_on_rounded_passes_are_the_greedy_ones(kind, layout):
    x, y = harder_problem(kind, 37, 7203, len(layout))
    path = pi.kernels.forward_select(LAYOUTS[layout](x), y, max_steps=14)
    assert len(path.order) == 14 or kind in ("low_rank", "inside")
    assert greedy_gap(x, y, path) < 1e-8


def test_forward_steps_guessed_between_rounded_passes_are_the_greedy_ones():
    x, y = harder_problem("trending", 101, 42_000, 0)
    assert greedy_gap(x, y, pi.kernels.forward_select(x, y, max_steps=12)) < 1e-9


@pytest.mark.parametrize("scale", [1e-99, 1e97])
def test_the_unit_of_measurement_changes_no_choice(scale):
    x, y = harder_problem("plain", 37, 7203, 0)
    x_scaled, y_scaled = scale * x, scale * y
    np.testing.assert_array_equal(
        pi.kernels.forward_select(x_scaled, y_scaled).order, pi.kernels.forward_select(x, y).order
    )
    for solve in (pi.kernels.simplex_weights, lambda *data: pi.kernels.lasso_path(*data).coef):
        np.testing.assert_allclose(solve(x_scaled, y_scaled), solve(x, y), atol=1e-9)


def test_of_copies_among_many_columns_the_first_is_chosen():
    x, y = harder_problem("trending", 37, 3600, 0)
    assert pi.kernels.forward_select(np.hstack([x, x]), y).order.max() < 3600


@pytest.mark.parametrize("cell", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("solve", [pi.kernels.forward_select, pi.kernels.lasso_path])
def test_rounding_a_design_notices_a_bad_cell(solve, cell):
    x, y = harder_problem("plain", 37, 7203, 0)
    x[36, 7202] = cell
    with pytest.raises(pi.InputError, match=r"X\[36, 7202\]|magnitude in X"):
        solve(x, y)


@each_kind
@pytest.mark.parametrize("shape", [(31, 1001), (203, 25), (301, 100), (620, 110)], ids=str)
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_wide_and_tall_paths_are_optimal(kind, shape, l1_ratio):
    x, y = harder_problem(kind, *shape, shape[1])
    path = pi.kernels.lasso_path(x, y, l1_ratio=l1_ratio)
    assert lasso_gap(x, y, path, l1_ratio=l1_ratio) < 1e-9
    residuals = y - path.intercept[:, None] - path.coef @ x.T
    np.testing.assert_allclose(path.rss, (residuals**2).sum(axis=1), rtol=1e-7)


@each_kind
@pytest.mark.parametrize("shape", [(301, 90), (301, 211), (45, 9000)], ids=str)
def test_simplex_weights_keep_their_digits(kind, shape):
    x, y = harder_problem(kind, *shape, shape[1])
    weights = pi.kernels.simplex_weights(x, y)
    assert weights.min() >= 0
    assert constrained_gap(x, y, weights, "simplex") < 1e-10
    base, *others = np.flatnonzero(weights)
    edges = x[:, others] - x[:, [base]]
    np.testing.assert_allclose(
        weights[others], np.linalg.lstsq(edges, y - x[:, base], rcond=None)[0], rtol=0, atol=1e-10
    )
