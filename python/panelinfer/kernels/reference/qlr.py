"""The quasi-likelihood-ratio statistic and its chi-bar-squared law, for stacks of matrices."""

import functools
import itertools
import math

import numpy as np
import scipy
from numpy.polynomial import legendre

from ..._types import FloatArray
from .tails import invert_tail, radial_tail, student_quantile

_NODES = 12


def qlr_statistic(x: FloatArray, corr: FloatArray) -> FloatArray:
    """The minimum over t ≤ 0 of (x − t)ᵀ corr⁻¹ (x − t), for each row of x."""
    statistics = np.maximum(x.max(axis=1), 0) ** 2
    for i in np.flatnonzero(np.isfinite(statistics) & (statistics > 0)):
        # The dual is a non-negative least-squares problem. No slack beyond this floor can bind.
        root = np.linalg.cholesky(corr[i])
        floor = -1e6 * x[i].max()
        target = np.linalg.solve(root, np.maximum(x[i], floor))
        statistics[i] = np.sum((root.T @ scipy.optimize.nnls(root.T, target)[0]) ** 2)
    return statistics


def chibar_weights(corr: FloatArray) -> FloatArray:
    """Kudo's weights: a sum over the subsets of entries that bind."""
    dim = corr.shape[1]
    precision = np.linalg.inv(corr)
    scale = np.sqrt(np.einsum("nii->ni", precision))
    precision /= scale[:, None] * scale[:, :, None]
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
    return nodes, weights, legendre.legval(nodes, legendre.legint(basis, lbnd=-1))


def _orthants(corr: FloatArray) -> FloatArray:
    """P(X_S > 0 given that the rest are 0), as subsets S (by bit mask) × matrices.

    Along a path from the identity, dP(S) = Σ P(S − {i, j})·d arcsin ρ_ij / 2π over the pairs in S,
    with ρ the correlation given the rest (Schläfli's equations).
    """
    nodes, weights, partial_weights = _collocation()
    count, dim, _ = corr.shape
    floor = np.linalg.eigvalsh(corr)[:, 0, None, None, None, None] / 2
    length = np.log(dim / floor)
    n_panels = math.ceil(length.max() / 2)
    radius = length / n_panels / 2
    q = np.exp(-radius * (2 * np.arange(n_panels)[:, None] + 1 + nodes)[:, :, None, None])
    end = corr[:, None, None]
    precision = np.linalg.inv((1 - q) * end + (dim * q - floor) * np.eye(dim))
    bend = precision @ (radius * q * (end - dim * np.eye(dim))) @ precision

    ends = np.empty((1 << dim, count))
    inside = np.empty((1 << dim, count, n_panels, _NODES))
    for subset in range(1 << dim):
        members = [i for i in range(dim) if subset >> i & 1]
        block = (..., *np.ix_(members, members))
        cov = np.linalg.inv(precision[block])
        cov_rate = cov @ bend[block] @ cov
        rate = np.zeros(inside.shape[1:])
        for i, j in itertools.combinations(range(len(members)), 2):
            first, second, pair = cov[..., i, i], cov[..., j, j], cov[..., i, j]
            growth = (cov_rate[..., i, i] / first + cov_rate[..., j, j] / second) / 2
            turn = (cov_rate[..., i, j] - pair * growth) / np.sqrt(first * second - pair**2)
            rate += inside[subset ^ (1 << members[i]) ^ (1 << members[j])] * turn / (2 * np.pi)
        gains = rate @ weights
        reached = 0.5 ** len(members) + gains.cumsum(axis=1)
        inside[subset] = (reached - gains)[..., None] + rate @ partial_weights
        ends[subset] = reached[:, -1]
    return ends
