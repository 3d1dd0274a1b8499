"""The largest entry of a multivariate normal or t vector, for stacks of correlation matrices."""

import functools
import itertools
import math

import numpy as np
import scipy

from ...._errors import ConvergenceError
from ...._types import FloatArray
from .tails import invert_tail, radial_tail, student_quantile, student_tail

_STANDARD_ERROR = 1.5e-4
_COPIES = 8
_GENERATOR = np.array([
    1, 987877, 435561, 905047, 790045, 795069, 5137, 372611, 283795, 408251, 889161, 38649,
    504743, 7875, 274293, 136127, 635289, 609831, 541971, 946739, 444439, 1031053, 958869,
], dtype=np.uint32)  # fmt: skip
# The lattice of each copy is shifted by draws from the "minimal standard" generator.
_DRAWS = [2 * pow(48271, n + 1, 2**31 - 1) for n in range((_COPIES + 1) * len(_GENERATOR))]
_SHIFTS = np.array(_DRAWS, dtype=np.uint32).reshape(_COPIES + 1, -1, 1)[1:]
_BINS = 512
_CELLS_PER_PIECE = 1 << 17


def max_tail(corr: FloatArray, x: FloatArray, df: float) -> FloatArray:
    """P(max X > x)."""
    return max_tail_against(corr, x, df, math.nan)


def max_tail_against(corr: FloatArray, x: FloatArray, df: float, level: float) -> FloatArray:
    """`max_tail`, but only as accurate as it takes to tell on which side of `level` it lies."""
    if corr.shape[1] <= 3:
        return _plackett_tail(corr, x, df)
    tails = student_tail(x, df)
    for i in np.flatnonzero((tails > 0) & (tails < 1)):
        matrix = _distinct_entries(corr[i])
        if len(matrix) <= 3:
            tails[i] = _plackett_tail(matrix[None], x[i, None], df)[0]
        else:
            tails[i] = _NearestAxis(matrix, df).refined_tail(x[i], level)
    return tails


def max_quantile(corr: FloatArray, tail: FloatArray, df: float) -> FloatArray:
    """The x with P(max X > x) = tail."""
    return np.array([_quantile(*case, df) for case in zip(corr, tail, strict=True)])


def _quantile(corr: FloatArray, tail: float, df: float) -> float:
    corr = corr if len(corr) <= 3 else _distinct_entries(corr)
    ends = student_quantile(tail, df), student_quantile(tail / len(corr), df)
    if len(corr) <= 3:
        return invert_tail(lambda x: _plackett_tail(corr[None], np.array([x]), df)[0], tail, *ends)
    sample = _NearestAxis(corr, df)
    sample.refined_tail(invert_tail(sample.tail, tail, *ends))
    return invert_tail(sample.tail, tail, *ends)


def _distinct_entries(corr: FloatArray) -> FloatArray:
    kept = ~np.tril(corr > 1 - 1e-9, -1).any(axis=1)
    return corr[np.ix_(kept, kept)]


def _plackett_tail(corr: FloatArray, x: FloatArray, df: float) -> FloatArray:
    """Plackett's identity along the line from the matrix of ones: one integral for each pair."""
    # The tanh-sinh rule on [0, 1] crowds its nodes at the ends, where singular matrices are steep.
    steps = np.arange(-72, 73) / 24
    nodes = scipy.special.expit(np.pi * np.sinh(steps))
    weights = np.pi / 24 * np.cosh(steps) * nodes * (1 - nodes)

    dim = corr.shape[1]
    x = np.clip(x, -1e120, 1e120)[:, None]
    distances = np.clip(1 - corr[:, *np.triu_indices(dim, 1)], 0, 2)
    sides = np.sort(distances, axis=1).T[:, :, None]
    total = student_tail(x[:, 0], df)
    for pair, side in enumerate(sides):
        end = np.arcsin(np.sqrt(side / 2))
        angle = end * nodes
        length = (x / np.cos(angle)) ** 2
        integrand = radial_tail(2, length, df)
        if dim == 3:
            near, far = np.delete(sides, pair, axis=0)
            area = 4 * sides[0] * sides[1] - (sides[0] + (sides[1] - sides[2])) ** 2
            variance = np.maximum(area - 4 * near * far * np.sin(angle) ** 2, 1e-300)
            gap = x / np.sqrt(1 + length / df) * np.tan(angle) * (near + (far - side))
            with np.errstate(over="ignore"):
                integrand *= student_tail(-gap / np.sqrt(variance), df)
        total += end[:, 0] * (integrand @ weights) / np.pi
    return np.minimum(total, 1)


@functools.cache
def _folded_normal_quantiles() -> FloatArray:
    rising = scipy.special.ndtri((np.arange(1 << 14) + 0.5) / (1 << 14))
    return np.concatenate([rising, rising[::-1]])


class _NearestAxis:
    """With X_j = a_j·Z, max X is |Z| times the cosine of the angle from Z to the nearest a_j.

    This samples that angle, by leaving each axis in the directions of a shifted lattice.
    """

    def __init__(self, corr: FloatArray, df: float) -> None:
        self.dim, self.df, self.n_points = len(corr), df, 0
        values, vectors = np.linalg.eigh(corr)
        axes = vectors * np.sqrt(np.maximum(values, 0))
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        walls = []
        for own, axis in enumerate(axes):
            gaps = np.delete(axes, own, axis=0) - axis
            normals = gaps / (gaps**2).sum(axis=1, keepdims=True) * 2 + axis
            triangle = scipy.linalg.qr(normals.T, mode="r", pivoting=True)[0][:-1].T
            walls.append(triangle * np.copysign(1, triangle.diagonal()))
        self.walls = np.array(walls)
        self.exits = np.zeros((_COPIES, _BINS + 1))
        self._refine()

    def _refine(self) -> None:
        if self.n_points == 1 << 19:
            raise ConvergenceError("the tail of the maximum did not reach its accuracy")
        fresh = self.n_points == 0
        self.n_points = max(2 * self.n_points, 64)
        added = np.arange(self.n_points) if fresh else np.arange(1, self.n_points, 2)
        fractions = (added * (2**31 // self.n_points)).astype(np.uint32)
        pieces = np.array_split(fractions, len(fractions) * self.dim**2 // _CELLS_PER_PIECE + 1)
        for copy, piece in itertools.product(range(_COPIES), pieces):
            points = _GENERATOR[: self.dim - 1, None] * piece + _SHIFTS[copy, : self.dim - 1]
            directions = _folded_normal_quantiles()[points >> 17]
            level = self.walls @ (directions / np.linalg.norm(directions, axis=0))
            cotangents = np.concatenate([level.max(axis=1), -level.min(axis=1)]).ravel()
            position = _BINS / 2 * (1 - cotangents / (1 + np.abs(cotangents)))
            below = np.minimum(position.astype(np.intp), _BINS - 1)
            beyond = np.bincount(below, position - below, _BINS)
            self.exits[copy, :-1] += np.bincount(below, minlength=_BINS) - beyond
            self.exits[copy, 1:] += beyond

    def _tail_by_copy(self, x: float) -> FloatArray:
        grid = np.linspace(1, -1, _BINS + 1)
        edges = np.arctan2(1 - np.abs(grid), grid)
        angles = (edges[1:] + edges[:-1]) / 2
        length = np.clip(x / np.cos(angles), 0, 1e120)
        beyond = radial_tail(self.dim, length**2, self.df)
        mass = np.where(angles < np.pi / 2, beyond, 1 - beyond) * np.sin(angles) ** (self.dim - 2)
        gain = np.cumsum(mass * np.diff(edges))
        gain = gain / (gain[-1] or 1) * student_tail(x, self.df)
        return self.exits[:, 1:] @ gain / (2 * self.n_points)

    def tail(self, x: float) -> float:
        return min(float(self._tail_by_copy(x).mean()), 1.0)

    def refined_tail(self, x: float, level: float = math.nan) -> float:
        while True:
            tails = self._tail_by_copy(x)
            tail = float(tails.mean())
            error = tail * np.std(tails / (tail or 1), ddof=1) / math.sqrt(_COPIES)
            if error <= _STANDARD_ERROR * tail or abs(tail - level) > 12 * error:
                return min(tail, 1.0)
            self._refine()
