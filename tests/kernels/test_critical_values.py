import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import panelinfer as pi
from panelinfer._backend import kernel
from panelinfer.kernels import chibar_weights, max_quantile, qlr_quantile
from panelinfer.kernels.reference.distributions import max_distribution
from support import expected


def equicorrelated(dim, rho):
    return rho + (1 - rho) * np.eye(dim)


def random_correlation(dim, rank, seed):
    axes = np.random.default_rng(seed).standard_normal((dim, rank))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes @ axes.T


def upper_tail(x, df):
    return special.ndtr(-x) if math.isinf(df) else special.stdtr(df, -x)


def max_tail(corr, x, df=math.inf):
    return kernel(max_distribution.max_tail)(np.array([corr], dtype=float), np.array([x]), df)[0]


@pytest.mark.parametrize("position", range(12))
def test_quantiles_and_weights_meet_the_reference(position):
    case = expected("critical_values")["matrices"][position]
    for row in case["max"]:
        df = float(row["df"])
        found = max_quantile(case["corr"], tail=row["tail"], df=df)
        # One entry's tail falls faster than the maximum's, so this overstates the error.
        error = upper_tail(found, df) / upper_tail(row["quantile"], df) - 1
        assert abs(error) < (1e-8 if case["dim"] <= 3 else 1e-3)
    if "qlr" in case:
        assert chibar_weights(case["corr"]) == pytest.approx(case["chibar_weights"], abs=1e-10)
        for row in case["qlr"]:
            found = qlr_quantile(case["corr"], tail=row["tail"], df=float(row["df"]))
            assert found == pytest.approx(row["quantile"], rel=1e-10)


@pytest.mark.parametrize("df", [1, 1.5, 2, 3, 7.3, 19, 120, 121, 5000, 1e9, 1e30, math.inf])
@pytest.mark.parametrize("tail", [0.999, 0.5, 0.4999, 0.2, 0.01, 1e-7, 1e-40, 1e-100])
def test_one_dimension_is_students_t(df, tail):
    found = max_quantile([[1]], tail=tail, df=df)
    assert upper_tail(found, df) == pytest.approx(tail, rel=1e-10, abs=0)


@pytest.mark.parametrize(("dim", "tail"), [(6, 0.9), (13, 1e-7), (19, 1e-3), (24, 1e-7)])
def test_many_dimensions_match_one_factor_quadrature(dim, tail):
    loadings = np.random.default_rng(dim).uniform(-0.6, 0.99, dim)
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    found = max_quantile(corr, tail=tail)
    factor = np.linspace(-12, 12, 4001)
    below = special.log_ndtr((found - np.outer(factor, loadings)) / np.sqrt(1 - loadings**2))
    density = np.exp(-(factor**2) / 2) / math.sqrt(2 * math.pi)
    reached = integrate.trapezoid(-np.expm1(below.sum(axis=1)) * density, factor)
    assert reached == pytest.approx(tail, rel=1e-3)


@pytest.mark.parametrize("df", [1, 4.5, 19, math.inf])
@pytest.mark.parametrize("tail", [0.8, 0.05, 1e-7])
@pytest.mark.parametrize(
    "angles",
    [
        [0, 0],
        [0, math.pi],
        [0, 0, 0],
        [0, 1e-3, 2],
        [0, 2, 4],
        [0, 0, 1, 1, 3],
        [0, 0.1, 1, 3, 4, 5],
    ],
)
def test_singular_matrices_match_plane_geometry(angles, tail, df):
    found = max_quantile(np.cos(np.subtract.outer(angles, angles)), tail=tail, df=df)

    def beyond(angle):
        length = found / math.cos(angle)
        # The tail of F with 2 and df degrees of freedom, at half the squared length.
        decay = length**2 / 2 if math.isinf(df) else df / 2 * math.log1p(length**2 / df)
        far = math.exp(-decay) if length > 0 else 1
        return far if angle < math.pi / 2 else 1 - far

    # The axes lie in a plane, and each is the nearest for half of the gap on either side.
    gaps = np.diff([*angles, 2 * math.pi])
    pieces = [(0, min(gap, math.pi) / 2) for gap in gaps]
    pieces += [(math.pi / 2, gap / 2) for gap in gaps if gap > math.pi]
    reached = sum(integrate.quad(beyond, *ends, epsabs=0, epsrel=1e-10)[0] for ends in pieces)
    assert reached / math.pi == pytest.approx(tail, rel=1e-8 if len(set(angles)) <= 3 else 1e-3)


@given(st.integers(2, 5), st.integers(2, 6), st.integers(0, 999), st.floats(-3, 30))
def test_the_tail_lies_within_its_bounds_and_ignores_order(dim, rank, seed, x):
    corr, tolerance = random_correlation(dim, rank, seed), 1e-8 if dim <= 3 else 1e-3
    tail, single = max_tail(corr, x, 7), upper_tail(x, 7)
    assert single * (1 - tolerance) <= tail <= min(dim * single, 1) * (1 + tolerance)
    assert max_tail(corr[::-1, ::-1], x, 7) == pytest.approx(tail, rel=2 * tolerance)


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 7])
def test_the_tail_at_zero_and_at_the_ends(dim):
    corr = equicorrelated(dim, 0.5)
    assert max_tail(corr, 0.0, 3) == pytest.approx(dim / (dim + 1), rel=1e-8 if dim <= 3 else 1e-3)
    for df in (3, math.inf):
        assert max_tail(corr, math.inf, df) == pytest.approx(0, abs=1e-300)
        assert max_tail(corr, -math.inf, df) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 9, pytest.param(12, marks=pytest.mark.once)])
def test_weights_of_a_simple_order_are_stirling_numbers(dim):
    corr = np.eye(dim) - (np.eye(dim, k=1) + np.eye(dim, k=-1)) / 2
    stirling = np.poly(-np.arange(1.0, dim + 1))
    assert chibar_weights(corr) == pytest.approx(stirling / math.factorial(dim + 1), abs=1e-12)


@pytest.mark.parametrize("dim", [2, 3, 6])
@pytest.mark.parametrize("ridge", [1e-2, 1e-5, 1e-8])
def test_weights_of_nearly_singular_matrices_keep_their_identities(dim, ridge):
    corr = (random_correlation(dim, dim // 2, seed=1) + ridge * np.eye(dim)) / (1 + ridge)
    weights = chibar_weights(corr)
    assert [weights[::2].sum(), weights[1::2].sum()] == pytest.approx([0.5, 0.5], abs=1e-8)
    assert 1 - weights[0] == pytest.approx(max_tail(corr, 0.0), rel=1e-3)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_weights_survive_the_smallest_eigenvalue_allowed(rank):
    corr = (random_correlation(5, rank, seed=rank) + 2e-10 * np.eye(5)) / (1 + 2e-10)
    assert chibar_weights(corr).sum() == pytest.approx(1, abs=1e-5)


def test_a_qlr_quantile_inside_the_atom_at_zero_is_zero():
    assert qlr_quantile(np.eye(2), tail=0.8) == 0
    assert qlr_quantile(np.eye(2), tail=0.7) > 0


@pytest.mark.parametrize("quantile", [max_quantile, qlr_quantile])
@pytest.mark.parametrize("dim", [3, 4])
def test_stacks_equal_loops_on_any_number_of_threads(quantile, dim):
    stack = np.array([random_correlation(dim, 8, seed) for seed in range(3)])
    tails = [0.1, 1e-3, 1e-6]
    with pi.options(threads=1):
        looped = [quantile(corr, tail=tail, df=9) for corr, tail in zip(stack, tails, strict=True)]
    assert type(looped[0]) is float
    with pi.options(threads=2):
        assert quantile(stack, tail=tails, df=9) == pytest.approx(looped, rel=1e-12)
    assert quantile(stack, tail=0.1, df=9)[0] == pytest.approx(looped[0], rel=1e-12)
    assert quantile(stack[2], tail=tails, df=9)[2] == pytest.approx(looped[2], rel=1e-12)
    assert chibar_weights(stack) == pytest.approx(np.array([*map(chibar_weights, stack)]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: max_quantile(np.ones((2, 3)), tail=0.1), "square"),
        (lambda: max_quantile([1.0], tail=0.1), "2 or 3-dimensional"),
        (lambda: max_quantile(2 * np.eye(2), tail=0.1), "ones on its diagonal"),
        (lambda: max_quantile([[1, 0.2], [0.3, 1]], tail=0.1), "symmetric"),
        (lambda: max_quantile([[1, np.nan], [np.nan, 1]], tail=0.1), r"corr\[0, 1\] is nan"),
        (lambda: max_quantile([np.eye(3), equicorrelated(3, -0.6)], tail=0.1), r"corr\[1\].*semi"),
        (lambda: max_quantile(np.eye(25), tail=0.1), "limit is 24"),
        (lambda: qlr_quantile(np.eye(13), tail=0.1), "limit is 12"),
        (lambda: qlr_quantile(np.ones((2, 2)), tail=0.1), "singular"),
        (lambda: chibar_weights(equicorrelated(3, -0.5)), "singular"),
        (lambda: max_quantile(np.eye(2), tail=0), "tail must be"),
        (lambda: max_quantile(np.eye(2), tail=[0.1, 1]), "tail must be"),
        (lambda: max_quantile(np.eye(2), tail=np.nan), "tail must be"),
        (lambda: max_quantile([np.eye(2)] * 3, tail=[0.1, 0.2]), "2 entries"),
        (lambda: max_quantile(np.eye(2), tail=0.1, df=0.5), "df must be at least 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(pi.InputError, match=message):
        call()
