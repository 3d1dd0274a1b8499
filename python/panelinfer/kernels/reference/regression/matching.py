"""Synthetic control weights that match predictors. The problem is stated in matching.hpp."""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._errors import ConvergenceError
from ...._types import FloatArray
from .nonnegative import nonnegative_fit

# The weight of a constraint's row, against outcomes of at most 1.
_HEAVY = 1e5
# An imbalance, or the residual of a check, that counts as zero.
_ZERO = 1e-9
# The least |u_k| that counts as other than zero.
_LEAST_MARGIN = 1e-6
_LEAST_DIVING = 100

# (donor, 0, 0) says that a donor is tight. (predictor, ±1, margin) says that r and u have that
# sign, with |u| at least the margin.
_Conditions: TypeAlias = list[tuple[int, int, float]]


class _Node(NamedTuple):
    imposed: _Conditions
    dropped: list[int]
    is_exact: bool = False


# A node's bound, its place among equals, the node, and the weights that give the bound.
_Entry: TypeAlias = tuple[float, int, _Node, FloatArray]


def _last_axis(size: int) -> FloatArray:
    return np.eye(1, size, size - 1)[0]


def _least_loss(
    z: FloatArray, rows: FloatArray, *, slack: bool, exact: bool
) -> tuple[float, FloatArray]:
    """The least ‖Zw‖² on the simplex with rows·w = 0, or ≥ 0 with `slack`; and those weights.

    The rows are penalised, which gives a lower bound. The method of multipliers makes it `exact`.
    """
    n_rows, n_donors = rows.shape
    lifted = np.vstack([_HEAVY * rows, z, np.ones(n_donors)])
    if slack:
        lifted = np.hstack([lifted, -_HEAVY * np.eye(len(lifted), n_rows)])
    target = _last_axis(len(lifted))
    x, residual = nonnegative_fit(lifted, target)
    violation = np.inf
    for _ in range(50 * exact):
        target[:n_rows] = residual[:n_rows]
        x, residual = nonnegative_fit(lifted, target)
        if (violation := float(np.linalg.norm((target - residual)[:n_rows])) / _HEAVY) <= 1e-15:
            break
    total = x[:n_donors].sum()
    if total == 0 or (exact and violation > _ZERO):
        return np.inf, x[:n_donors]
    weights = x[:n_donors] / total
    return float(((z @ weights) ** 2).sum() if exact else residual @ residual / total), weights


def _weights_for(d: FloatArray, z: FloatArray, importances: FloatArray) -> FloatArray:
    # Importances span many orders, so this works on √v·D and never on its inner products.
    roots = np.sqrt(importances / importances.max())
    d, roots = d[roots > 1e-12], roots[roots > 1e-12]
    lifted = np.vstack([roots[:, None] * d, np.ones(d.shape[1])])
    x, residual = nonnegative_fit(lifted, _last_axis(len(lifted)))
    weights, norm = x / x.sum(), np.linalg.norm(residual)
    # Other weights do as well only if more donors lie on the face of the nearest point.
    face = residual @ lifted >= -1e-12 * norm * np.linalg.norm(lifted, axis=0)
    face |= (x > 0) | (norm <= 1e-12)
    if face.sum() > np.count_nonzero(x):
        offsets = d[:, face] - (d @ weights)[:, None]
        loss, weights[face] = _least_loss(z[:, face], offsets, slack=False, exact=True)
        if loss == np.inf:
            raise ConvergenceError(
                "the tie among weights that match equally well could not be broken"
            )
    return weights


def matched_weights(
    predictors: FloatArray, outcomes: FloatArray, importances: FloatArray
) -> FloatArray:
    """A column of weights for each column of importances."""
    z = outcomes / (abs(outcomes).max() or 1.0)
    return np.column_stack([_weights_for(predictors, z, v) for v in importances.T])


def _check(d: FloatArray, conditions: _Conditions) -> tuple[FloatArray | None, list[int]]:
    """The shortest u that meets the conditions, or None; and the positions of those that bind."""
    n_predictors, n_donors = d.shape
    columns = np.zeros((n_predictors + 1, n_donors + len(conditions)))
    columns[:-1, :n_donors], columns[-1, :n_donors] = d, 1
    for at, (index, sign, margin) in enumerate(conditions, n_donors):
        if sign:
            columns[index, at], columns[-1, at] = sign, margin
        else:
            columns[:, at] = -columns[:, index]
    x, residual = nonnegative_fit(columns, _last_axis(n_predictors + 1))
    # A conflict over a margin has large coefficients, and so large rounding errors.
    squares, floor = residual @ residual, max(_ZERO, 1e-14 * x.sum())
    normal = -residual[:-1] / squares if squares > floor**2 else None
    return normal, x[n_donors:].nonzero()[0].tolist()


def _bound(d: FloatArray, z: FloatArray, node: _Node) -> tuple[float, FloatArray]:
    weights, kept = np.zeros(d.shape[1]), np.delete(np.arange(d.shape[1]), node.dropped)
    if not kept.size:
        return np.inf, weights
    rows = np.reshape([sign * d[k, kept] for k, sign, _ in node.imposed if sign], (-1, len(kept)))
    loss, weights[kept] = _least_loss(z[:, kept], rows, slack=True, exact=node.is_exact)
    return loss * (loss >= 1e-20), weights * (weights > 1e-12)


def _conditions(node: _Node, weights: FloatArray, imbalance: FloatArray) -> _Conditions:
    """The node's own conditions, and then those that its weights add, the largest first.

    Margins come last: without them, donors that tie on one predictor would let v ignore the others.
    """
    priorities = {(j, 0, 0.0): weights[j] for j in weights.nonzero()[0].tolist()}
    for k, r in enumerate(imbalance.tolist()):
        sign = 1 if r > 0 else -1
        if abs(r) > _ZERO and not any(each[:2] == (k, -sign) for each in node.imposed):
            priorities |= {(k, sign, 0.0): abs(r), (k, sign, _LEAST_MARGIN): 0}
    known = {*node.imposed, *((index, sign, 0.0) for index, sign, _ in node.imposed)}
    added = (condition for condition in priorities if condition not in known)
    return node.imposed + sorted(added, key=lambda condition: -priorities[condition])


def _children(
    d: FloatArray, node: _Node, conditions: _Conditions, conflict: list[int]
) -> Iterator[_Node]:
    """Each negates a new condition of the shortest failing prefix, and imposes the earlier ones."""
    least = len(node.imposed)
    while conflict and least <= conflict[-1]:
        count = (least + conflict[-1] + 1) // 2
        normal, binding = _check(d, conditions[:count])
        least, conflict = (least, binding) if normal is None else (count + 1, conflict)
    imposed = node.imposed
    for index, sign, margin in (conditions[at] for at in conflict if at >= len(node.imposed)):
        if sign:
            yield _Node([*imposed, (index, -sign, 0.0)], node.dropped)
        else:
            yield _Node(imposed, [*node.dropped, index])
        imposed = [*imposed, (index, sign, margin)]


def _importances(d: FloatArray, weights: FloatArray, met: _Conditions) -> FloatArray:
    """v = u / r. It is not unique: this u is the shortest that keeps clear of zero."""
    sizes = abs(d @ weights)
    needed = [
        (at, sign)
        for at, sign, least in met
        if (least and sizes[at] > _ZERO if sign else weights[at])
    ]
    margins = 1e-2, 1e-4, _LEAST_MARGIN
    normals = (_check(d, [(*each, margin) for each in needed])[0] for margin in margins)
    v = abs(next(u for u in normals if u is not None)).clip(_ZERO) / sizes.clip(_ZERO)
    return v / v.sum()


class _Search:
    """Branch and bound. The lowest bound goes first, and the newest of equals, to reach a leaf."""

    def __init__(self, d: FloatArray, z: FloatArray) -> None:
        self.d, self.z, self.order = d, z, itertools.count(0, -1)
        self.heap: list[_Entry] = []
        self.answer = np.empty(0), np.empty(0)

    def run(self, max_nodes: int) -> tuple[FloatArray, FloatArray, float, bool]:
        self._push(_Node([], []))
        nodes = 0
        while self.heap:
            bound, _, node, _ = self.heap[0]
            nodes += not node.is_exact
            if nodes > max_nodes:
                self._dive(max_nodes)
                return *self.answer, bound, False
            if self._settle(heapq.heappop(self.heap)):
                return *self.answer, bound, True
        raise ConvergenceError("the search for the predictors' importances found no solution")

    def _push(self, node: _Node, known: float = -1.0) -> None:
        bound, weights = _bound(self.d, self.z, node)
        # A rise that is next to nothing must not send the node behind all that tie with it.
        bound = known if bound <= known * (1 + 1e-8) + 1e-18 else bound
        # A loss above every donor's own means that the node has no weights.
        if bound <= 2 * (self.z**2).sum(axis=0).max() + _ZERO:
            heapq.heappush(self.heap, (bound, next(self.order), node, weights))

    def _settle(self, entry: _Entry) -> bool:
        """Keep the node's weights as the answer, or else queue what follows from it."""
        bound, _, node, weights = entry
        conditions = _conditions(node, weights, self.d @ weights)
        normal, conflict = _check(self.d, conditions)
        if normal is None:
            for child in _children(self.d, node, conditions, conflict):
                self._push(child)
        elif not node.is_exact:
            self._push(node._replace(is_exact=True), bound)
        else:
            self.answer = weights, _importances(self.d, weights, conditions)
        return normal is not None and node.is_exact

    def _dive(self, max_nodes: int) -> None:
        """Past the budget: from each of the lowest open nodes, follow the best child to a leaf."""
        starts, best, nodes = self.heap, np.inf, 0
        while starts and nodes < max_nodes // 2 + _LEAST_DIVING:
            self.heap = [heapq.heappop(starts)]
            while self.heap and self.heap[0][0] < best:
                entry, self.heap, nodes = self.heap[0], [], nodes + 1
                if self._settle(entry):
                    best = entry[0]


def nested_matching(
    predictors: FloatArray, outcomes: FloatArray, max_nodes: int
) -> tuple[FloatArray, FloatArray, float, bool]:
    """The best weights and importances found, if any; a lower bound; and whether they meet it."""
    n_predictors, n_donors = predictors.shape
    if _check(predictors, [])[0] is None:
        # Exact balance is possible, so all importances give the same weights.
        equal = np.full(n_predictors, 1 / n_predictors)
        weights = matched_weights(predictors, outcomes, equal[:, None])[:, 0]
        return weights, equal, float(((outcomes @ weights) ** 2).sum()), True
    # A donor that cannot be tight gets no weight, and its own constraint on u never binds.
    sunny = [j for j in range(n_donors) if _check(predictors, [(j, 0, 0.0)])[0] is not None]
    if not sunny:
        raise ConvergenceError("no donor faces the treated unit's predictors")
    size = abs(outcomes[:, sunny]).max() or 1.0
    search = _Search(predictors[:, sunny], outcomes[:, sunny] / size)
    found, v, bound, is_optimal = search.run(max_nodes)
    weights = np.bincount(sunny, found, n_donors).astype(float) if found.size else found
    return weights, v, bound * size**2, is_optimal
