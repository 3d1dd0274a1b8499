"""Critical values at random dimensions, correlations, degrees of freedom and tails.

Each case follows from its seed, so a longer sweep is these functions on more seeds.
"""

import functools
import math

import numpy as np
import pytest
from scipy import linalg, special

from panelinfer._backend import kernel
from panelinfer.kernels import chibar_weights, max_quantile, qlr_quantile
from panelinfer.kernels.reference.distributions import max_distribution

DFS = [1, 2, 3.5, 6, 19, 150, 1e4, math.inf, math.inf, math.inf]
TAILS = [1 - 1e-9, 0.999, 0.9, 0.7, 0.51, 0.5, 0.3, 0.1, 0.05, 1e-3, 1e-7, 1e-20, 1e-100]
STRONG = [0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 1 - 1e-5, 1 - 1e-7, 1 - 9e-10, 1 - 1e-13]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(14)


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def normal_tail(loadings, x):
    """P(max X > x) for each x, as an integral over the factor with panels around every bend."""
    values, counts = np.unique(loadings, return_counts=True)
    spreads, x = np.sqrt(np.maximum(1 - values**2, 1e-30)), x[:, None]
    steps = np.array([-9, -5, -2, 0, 2, 5, 9])
    edges = [x * 0 + steps]
    for value, spread in zip(values, spreads, strict=True):
        edges += [value * x + spread * steps, (x + spread * steps) / value]
        edges += [np.sign(value) * (x + np.array([3, 10, 30]) / np.maximum(abs(x), 3))]
    edges = np.sort(np.hstack(edges).clip(-40, 40))[..., None]
    radii = np.diff(edges, axis=1) / 2
    factor = edges[:, :-1] + radii * (1 + NODES)
    below = sum(
        count * special.log_ndtr((x[..., None] - value * factor) / spread)
        for value, spread, count in zip(values, spreads, counts, strict=True)
    )
    density = np.exp(-(factor**2) / 2) / math.sqrt(2 * math.pi)
    return (-np.expm1(below) * density * radii * WEIGHTS).sum(axis=(1, 2))


def factor_tail(blocks, x, df):
    """The same for independent blocks, and mixed over the scale of a t vector."""
    scales, weights = np.ones(1), np.ones(1)
    if math.isfinite(df):
        logs = np.arange(-30, 30, 0.2) / math.sqrt(df)
        log_density = df * (logs - np.expm1(2 * logs) / 2)
        # The grid is moved to the scales at which one entry is likeliest to exceed x.
        shifted = logs - math.log1p(max(x, 0) ** 2 / df) / 2
        weights = np.exp(df * (shifted - np.expm1(2 * shifted) / 2)) / np.exp(log_density).sum()
        parts = weights * special.ndtr(-x * np.exp(shifted))
        counts = parts > 1e-13 * parts.max()
        scales, weights = np.exp(shifted[counts]), weights[counts]
    below = sum(np.log1p(-normal_tail(b, x * scales).clip(max=1 - 1e-16)) for b in blocks)
    return -np.expm1(below) @ weights


def draw_blocks(rng, dim):
    """Loadings of independent one-factor blocks: all equal, or of a few sizes and either sign."""
    kind = rng.integers(3)
    if kind == 0:
        return [np.full(dim, math.sqrt(rng.choice([0.01, 0.2, *STRONG])))]
    sizes = np.sqrt(rng.choice([1e-6, 0.2, 1, *STRONG], 3)) * rng.choice([-1, 1, 1], 3)
    loadings = rng.choice(sizes, dim)
    return np.array_split(loadings, 1 if kind == 1 else min(rng.integers(2, 5), dim))


def draw_matrix(rng, dim):
    """Negative equal correlations, AR(1), or random axes of any rank, some of them bunched."""
    kind = rng.integers(4)
    if kind == 0:
        rho = -rng.choice([0.3, 0.9, 0.999, 1]) / max(dim - 1, 1)
        return rho + (1 - rho) * np.eye(dim)
    if kind == 1:
        return linalg.toeplitz((rng.choice(STRONG) * rng.choice([-1, 1])) ** np.arange(dim))
    axes = rng.standard_normal((dim, rng.integers(1, dim + 3)))
    if kind == 2:
        axes = axes[rng.integers(min(dim, 3), size=dim)] + 10 ** rng.uniform(-4, 0) * axes
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes @ axes.T


def draw_setting(seed, most):
    rng = np.random.default_rng(seed)
    return rng, int(rng.integers(2, most + 1)), float(rng.choice(DFS)), float(rng.choice(TAILS))


def max_tail(corr, x, df):
    return kernel(max_distribution.max_tail)(corr[None], np.array([x]), df)[0]


def allowance(dim):
    return 1e-8 if dim <= 3 else 1e-3


def factor_errors(seed, most):
    """The errors of a quantile and of a tail near zero, as shares of what is allowed."""
    rng, dim, df, tail = draw_setting(seed, most)
    blocks = draw_blocks(rng, dim)
    corr = linalg.block_diag(*map(one_factor, blocks))
    x = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 0)
    ratios = [
        factor_tail(blocks, max_quantile(corr, tail=tail, df=df), df) / tail,
        max_tail(corr, x, df) / factor_tail(blocks, x, df),
    ]
    return abs(np.array(ratios) - 1) / allowance(dim)


def reordering_error(seed, most):
    """Another order of the entries gives the lattice other coordinates, and so another error."""
    rng, dim, df, tail = draw_setting(seed, most)
    corr, order = draw_matrix(rng, dim), rng.permutation(dim)
    reached = max_tail(corr[np.ix_(order, order)], max_quantile(corr, tail=tail, df=df), df)
    return abs(reached / tail - 1) / allowance(dim)


def small_weights(corr):
    """Kudo's weights in up to three dimensions, from the angles of the cone and of its polar."""
    if len(corr) < 3:
        both = math.acos(corr[0, 1]) / (2 * math.pi) if len(corr) == 2 else 0
        return np.array([0.5 - both, 0.5, both])[: len(corr) + 1]
    precision = np.linalg.inv(corr)
    precision /= np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    none, every = (
        1 / 8 + np.arcsin(m[np.triu_indices(3, 1)]).sum() / (4 * math.pi) for m in (corr, precision)
    )
    return np.array([none, 0.5 - every, 0.5 - none, every])


def definite(corr, rng):
    ridge = 10 ** rng.uniform(-5.9, 0)
    return (corr + ridge * np.eye(len(corr))) / (1 + ridge)


def qlr_errors(seed, most):
    """Independent blocks convolve their weights. Any matrix has half its weight on even counts."""
    rng, dim, df, tail = draw_setting(seed, most)
    sizes = map(len, np.array_split(range(dim), math.ceil(dim / rng.choice([2, 3]))))
    blocks = [definite(draw_matrix(rng, size), rng) for size in sizes]
    weights = functools.reduce(np.convolve, map(small_weights, blocks))
    order = rng.permutation(dim)
    corr = linalg.block_diag(*blocks)[np.ix_(order, order)]
    found, counts = qlr_quantile(corr, tail=tail, df=df), np.arange(1, dim + 1)
    tails = special.fdtrc(counts, df, found / counts) if df < 1e9 else special.chdtrc(counts, found)
    general = chibar_weights(definite(draw_matrix(rng, dim), rng))
    return np.array(
        [
            abs(chibar_weights(corr) - weights).max() / 1e-9,
            abs(weights[1:] @ tails / min(tail, 1 - weights[0]) - 1) / 1e-8,
            max(abs(general[::2].sum() - 0.5), abs(general[1::2].sum() - 0.5)) / 1e-9,
        ]
    )


@pytest.mark.parametrize(
    ("dim", "rho", "tail"), [(9, 0.98, 0.1), (24, 0.999, 0.3), (24, 1 - 9e-10, 1e-100)]
)
def test_nearly_equal_entries(dim, rho, tail):
    loadings = np.full(dim, math.sqrt(rho))
    found = max_quantile(one_factor(loadings), tail=tail)
    assert factor_tail([loadings], found, math.inf) == pytest.approx(tail, rel=1e-3, abs=0)


@pytest.mark.parametrize("x", [-0.004, 0.001, 0.006])
def test_opposite_bunches_at_a_threshold_near_zero(x):
    loadings = np.resize([1, -1], 16) * math.sqrt(1 - 2e-5)
    expected = factor_tail([loadings], x, math.inf)
    assert max_tail(one_factor(loadings), x, math.inf) == pytest.approx(expected, rel=1e-3)


def test_copies_that_agree_by_chance_do_not_end_the_refinement():
    assert max(factor_errors(1453, 8).max(), reordering_error(1221, 8)) < 1


@pytest.mark.parametrize("seed", [5, 80, 95, 299])
def test_the_search_crosses_a_tail_that_levels_off_at_one(seed):
    assert reordering_error(seed, 3) < 1


@pytest.mark.parametrize("seed", range(24))
def test_the_maximum_of_factor_blocks_matches_quadrature(seed):
    assert factor_errors(seed, 3 if seed % 2 else 10).max() < 1


@pytest.mark.parametrize("seed", range(24))
def test_the_maximum_of_other_matrices_ignores_their_order(seed):
    assert reordering_error(seed, 3 if seed % 2 else 10) < 1


@pytest.mark.parametrize("seed", range(24))
def test_qlr_matches_products_of_small_cones(seed):
    assert qlr_errors(seed, 7).max() < 1
