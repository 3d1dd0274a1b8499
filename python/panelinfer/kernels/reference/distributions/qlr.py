"""The quasi-likelihood-ratio statistic and its chi-bar-squared law, for stacks of matrices."""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from ...._types import FloatArray, IntArray
from ..regression.nonnegative import nnls
from .tails import invert_tail, radial_tail, student_quantile

_NODES = 12
_pairs = functools.cache(lambda size: np.triu_indices(size, 1))


def qlr_statistic(x: FloatArray, corr: FloatArray) -> FloatArray:
    """The minimum over t ≤ 0 of (x − t)ᵀ corr⁻¹ (x − t), for each row of x."""
    largest = np.maximum(x.max(axis=1), 0)
    statistics = largest**2
    rows = np.flatnonzero(np.isfinite(largest) & (largest > 0))
    # The dual is a non-negative least-squares problem. An entry far below the largest cannot bind.
    roots = np.linalg.cholesky(corr[rows])
    scaled = np.maximum(x[rows] / largest[rows, None], -1e6)
    targets = np.linalg.solve(roots, scaled[..., None])[..., 0]
    for row, root, target in zip(rows, roots, targets, strict=True):
        projection = nnls(root.T, target) @ root
        statistics[row] *= projection @ projection
    return statistics


def chibar_weights(corr: FloatArray) -> FloatArray:
    """Kudo's weights: a sum over the subsets of entries that bind."""
    dim = corr.shape[1]
    # Inverting the factor keeps a nearly singular inverse positive definite.
    root = np.linalg.inv(np.linalg.cholesky(corr))
    precision: FloatArray = np.einsum("nki,nkj->nij", root, root)
    scale = np.sqrt(np.einsum("nii->ni", precision))
    precision /= scale[:, None] * scale[:, :, None]
    if dim == 2:
        both = np.arccos(corr[:, 1, 0]) / (2 * np.pi)
        return np.column_stack([0.5 - both, np.full_like(both, 0.5), both])
    if dim == 3:  # the even weights sum to one half, and so do the odd
        pairs = (slice(None), *_pairs(3))
        none, every = (
            1 / 8 + np.arcsin(m[pairs]).sum(axis=1) / (4 * np.pi) for m in (corr, precision)
        )
        return np.maximum(np.column_stack([none, 0.5 - every, 0.5 - none, every]), 0)
    sizes = np.array([subset.bit_count() for subset in range(1 << dim)])
    products = _orthants(precision) * _orthants(corr)[::-1]
    return np.maximum(products.T @ (sizes[:, None] == np.arange(dim + 1)), 0)


def chibar_tail(weights: FloatArray, statistic: float | FloatArray, df: float) -> FloatArray:
    tails = radial_tail(np.arange(1, weights.shape[-1]), np.expand_dims(statistic, -1), df)
    return (weights[..., 1:] * tails).sum(axis=-1)


def chibar_quantile(weights: FloatArray, tail: float, df: float) -> float:
    dim = len(weights) - 1
    high = math.sqrt(dim) * student_quantile(tail / (2 * dim), df)
    return invert_tail(lambda root: chibar_tail(weights, root**2, df), tail, 0, high) ** 2


def qlr_quantile(corr: FloatArray, tail: FloatArray, df: float) -> FloatArray:
    cases = zip(chibar_weights(corr), tail, strict=True)
    return np.array([chibar_quantile(*case, df) for case in cases])


@functools.cache
def _collocation() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gauss-Legendre nodes and weights, and the matrix that integrates up to each node."""
    nodes, weights = legendre.leggauss(_NODES)
    basis = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    return nodes, weights, legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).astype(float)


def _orthants(corr: FloatArray) -> FloatArray:
    """P(X_S > 0 given that the rest are 0), as subsets S (by bit mask) × matrices.

    Along a path from the identity, dP(S) = Σ P(S − {i, j})·d arcsin ρ_ij / 2π over the pairs in S,
    with ρ the correlation given the rest (Schläfli's equations).
    """
    nodes, weights, partial_weights = _collocation()
    count, dim, _ = corr.shape
    floor = np.linalg.eigvalsh(corr)[:, 0, None, None] / 2
    length = np.log(dim / floor)
    n_panels = math.ceil(length.max() / 2)
    radius = length / n_panels / 2
    q = np.exp(-radius * (2 * np.arange(n_panels)[:, None] + 1 + nodes))
    ends = np.empty((1 << dim, count))
    inside = np.empty((1 << dim, *q.shape))

    def visit(bits: IntArray, cov: FloatArray, rate: FloatArray, limit: int) -> None:
        """Solve the subsets that drop members below `limit`, and then the subset `bits` itself."""
        for k in reversed(range(limit)):
            rest = np.delete(np.arange(len(bits)), k)
            slope = cov[rest, k, None] / cov[k, k]
            slope_rate = (rate[rest, k, None] - slope * rate[k, k]) / cov[k, k]
            given = cov[rest[:, None], rest] - slope * cov[k, rest]
            given_rate = (
                rate[rest[:, None], rest] - slope * rate[k, rest] - slope_rate * cov[k, rest]
            )
            visit(bits[rest], given, given_rate, k)
        subset, (i, j) = bits.sum(), _pairs(len(bits))
        growth = (rate[i, i] / cov[i, i] + rate[j, j] / cov[j, j]) / 2
        turn = (rate[i, j] - cov[i, j] * growth) / np.sqrt(cov[i, i] * cov[j, j] - cov[i, j] ** 2)
        change = (inside[subset - bits[i] - bits[j]] * turn).sum(axis=0) / (2 * np.pi)
        gains = change @ weights
        reached = 0.5 ** len(bits) + gains.cumsum(axis=1)
        inside[subset] = (reached - gains)[..., None] + change @ partial_weights
        ends[subset] = reached[:, -1]

    # The path is (1 − q)·corr + (dim·q − floor)·I. Axes: rows, columns, matrices, panels, nodes.
    end, identity = corr.T[..., None, None], np.eye(dim)[..., None, None, None]
    path = (1 - q) * end + (dim * q - floor) * identity
    visit(1 << np.arange(dim), path, radius * q * (end - dim * identity), dim)
    return ends
