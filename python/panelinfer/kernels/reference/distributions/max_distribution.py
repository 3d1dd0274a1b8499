"""The largest entry of a multivariate normal or t vector, for stacks of correlation matrices."""

import functools
import itertools
import math

import numpy as np
import scipy
from numpy.typing import NDArray

from ...._errors import ConvergenceError
from ...._types import FloatArray
from .tails import invert_tail, radial_tail, student_quantile, student_tail

_STANDARD_ERROR = 1.5e-4
_COPIES = 16
_GENERATOR = np.array([
    1, 987877, 435561, 905047, 790045, 795069, 5137, 372611, 283795, 408251, 889161, 38649,
    504743, 7875, 274293, 136127, 635289, 609831, 541971, 946739, 444439, 1031053, 958869, 337505,
], dtype=np.uint32)  # fmt: skip
# The lattice of each copy is shifted by draws from the "minimal standard" generator.
_DRAWS = [2 * pow(48271, n + 1, 2**31 - 1) for n in range((_COPIES + 1) * len(_GENERATOR))]
_SHIFTS = np.array(_DRAWS, dtype=np.uint32).reshape(_COPIES + 1, -1, 1)[1:]
_BINS, _CELLS_PER_BIN = 512, 8
_LEAST_FOCUS = 0.5
_CELLS_PER_PIECE = 1 << 15


def max_tail(corr: FloatArray, x: FloatArray, df: float) -> FloatArray:
    """P(max X > x)."""
    return max_tail_against(corr, x, df, math.nan)


def max_tail_against(corr: FloatArray, x: FloatArray, df: float, level: float) -> FloatArray:
    """`max_tail`, but only as accurate as it takes to tell on which side of `level` it lies."""
    if corr.shape[1] <= 3:
        return _plackett_tail(corr, x, df)
    tails = student_tail(x, df)
    for i in np.flatnonzero((tails >= 1e-290) & (tails < 1)):
        matrix = _distinct_entries(corr[i])
        if len(matrix) <= 3:
            tails[i] = _plackett_tail(matrix[None], x[i, None], df)[0]
        else:
            tails[i] = _NearestAxis(matrix, df, x[i]).refined_tail(x[i], level)
    return tails


def max_quantile(corr: FloatArray, tail: FloatArray, df: float) -> FloatArray:
    """The x with P(max X > x) = tail."""
    return np.array([_quantile(*case, df) for case in zip(corr, tail, strict=True)])


def _quantile(corr: FloatArray, tail: float, df: float) -> float:
    corr = corr if len(corr) <= 3 else _distinct_entries(corr)
    ends = student_quantile(tail, df), student_quantile(tail / len(corr), df)
    if len(corr) <= 3:
        return invert_tail(lambda x: _plackett_tail(corr[None], np.array([x]), df)[0], tail, *ends)
    pilot = _NearestAxis(corr, df, ends[0])
    rough = invert_tail(pilot.tail, tail, *ends)
    sample = pilot if tail > 0.5 else _NearestAxis(corr, df, rough)
    sample.refined_tail(rough)
    return invert_tail(sample.tail, tail, *ends)


def _distinct_entries(corr: FloatArray) -> FloatArray:
    kept = ~np.tril(corr > 1 - 1e-12, -1).any(axis=1)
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


def _frame(corr: FloatArray, own: int) -> FloatArray:
    """Every axis in coordinates of which `own` is the first, by Cholesky's method with pivoting."""
    rest, factor, pivot = corr.copy(), np.zeros(corr.shape), own
    for column in factor.T:
        if rest[pivot, pivot] <= 1e-13:
            break
        most = np.sqrt(np.maximum(rest.diagonal(), 0))
        column[:] = np.clip(rest[pivot] / most[pivot], -most, most)
        rest -= np.outer(column, column)
        pivot = int(rest.diagonal().argmax())
    # Without changes of sign, axes that are alike would all make the same errors.
    factor[:, 1:] *= np.where((own + 1) * _GENERATOR[1 : len(corr)] >> 8 & 1, -1, 1)
    return factor


class _NearestAxis:
    """With X_j = a_j·Z, max X is |Z| times the cosine of the angle from Z to the nearest a_j.

    This samples that angle for thresholds near `focus`, by the points of nearest_axis.hpp.
    """

    def __init__(self, corr: FloatArray, df: float, focus: float) -> None:
        self.dim, self.df, self.n_points = len(corr), df, 0
        self.frames = np.concatenate([_frame(corr, own) for own in range(self.dim)])
        is_flat, reach = focus < _LEAST_FOCUS, 2.0
        if not is_flat:
            reaches = 0.8 ** np.arange(60)
            chances = self._exceedance(focus, 1 - 0.8 * reaches)
            reach = reaches[np.argmax(chances >= math.exp(-18 - self.dim) * chances[-1])]
        self.width, self.first_error = reach / _BINS, _STANDARD_ERROR * (30 if is_flat else 3)
        middles = (np.arange(_BINS) + 0.5) * self.width
        # At a small threshold the exceedance is nearly a step at the right angle, so a flat sample
        # is tallied by the signed root of the cosine.
        self.is_flat, self.cosines = is_flat, (1 - middles) * abs(1 - middles) ** is_flat

        chances = np.ones(_BINS) if is_flat else self._exceedance(focus, self.cosines)
        self.density = np.maximum(chances / chances[0], 1e-30)
        self.area = (middles * (2 - middles)) ** ((self.dim - 3) / 2)
        self.area /= self.area @ self.density
        self.drawn_below = np.append(0, np.cumsum(self.area * self.density))
        cells = (np.arange(_BINS * _CELLS_PER_BIN) + 0.5) / _CELLS_PER_BIN
        extended = np.append(2 * self.density[0] - self.density[1], self.density)
        self.fine_density = np.interp(cells, np.arange(-1, _BINS) + 0.5, extended)
        self.fine_density[-1] = 1 if is_flat else 1e-30  # it stands for all wider angles
        self.shares = np.zeros((_COPIES, _BINS))
        self._refine()

    def _exceedance(self, x: float, cosines: FloatArray) -> FloatArray:
        """P(|Z|·cosine > x)."""
        beyond = radial_tail(self.dim, np.clip(x / cosines, 0, 1e150) ** 2, self.df)
        return np.where(cosines > 0, beyond, 1 - beyond)

    def _refine(self) -> None:
        if self.n_points == 1 << 19:
            raise ConvergenceError("the tail of the maximum did not reach its accuracy")
        fresh = self.n_points == 0
        self.n_points = max(2 * self.n_points, 32)
        added = np.arange(self.n_points) if fresh else np.arange(1, self.n_points, 2)
        fractions = (added * (2**31 // self.n_points)).astype(np.uint32)
        pieces = np.array_split(fractions, len(fractions) * self.dim**2 // _CELLS_PER_PIECE + 1)
        for copy, piece in itertools.product(range(_COPIES), pieces):
            points = _GENERATOR[: self.dim, None] * piece + _SHIFTS[copy, : self.dim]
            self._tally(np.hstack([points, points + np.uint32(1 << 31)]), self.shares[copy])

    def _tally(self, points: NDArray[np.uint32], shares: FloatArray) -> None:
        """The first coordinate gives the angle from an axis, and the others the way to leave it."""
        levels = 1 - abs(points[0] / 2**31 - 1)
        cosine = 1 - self.width * np.interp(levels, self.drawn_below, np.arange(_BINS + 1))
        ways = _folded_normal_quantiles()[points[1:] >> 17]
        ways *= np.sqrt((1 - cosine**2) / (ways**2).sum(axis=0))
        cells = 1 - self.frames @ np.vstack([cosine, ways])
        cells *= _CELLS_PER_BIN / self.width
        cells = cells.reshape(self.dim, self.dim, -1)
        nearest, density = cells.min(axis=1), functools.partial(self.fine_density.take, mode="clip")
        found = density(nearest.astype(np.intp)) / density(cells.astype(np.intp)).sum(axis=1)
        places = nearest / _CELLS_PER_BIN
        if self.is_flat:
            cosines = 1 - self.width * places
            places = (1 - np.copysign(np.sqrt(abs(cosines)), cosines)) / self.width
        bins = places.clip(0, _BINS - 1).astype(np.intp)
        shares += np.bincount(bins.ravel(), found.ravel(), _BINS)

    def _tail_by_copy(self, x: float) -> FloatArray:
        gain = self._exceedance(x, self.cosines)
        if not self.is_flat:  # the known tail of one entry cancels most of the grid's error
            gain *= student_tail(x, self.df) / (self.area @ gain or 1) / self.density
        return self.shares @ gain / (2 * self.n_points)

    def tail(self, x: float) -> float:
        return min(float(self._tail_by_copy(x).mean()), 1.0)

    def refined_tail(self, x: float, level: float = math.nan) -> float:
        """Copies may agree by chance, so the error may fall no faster than the points grow."""
        error = self.first_error
        while True:
            tails = self._tail_by_copy(x)
            tail = float(tails.mean())
            error = max(float(np.std(tails / (tail or 1), ddof=1)) / math.sqrt(_COPIES), error / 2)
            if error <= _STANDARD_ERROR or abs(tail - level) > 8 * error * tail:
                return min(tail, 1.0)
            self._refine()
