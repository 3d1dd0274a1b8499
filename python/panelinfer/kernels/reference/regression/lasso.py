"""The weighted lasso and elastic net."""

import numpy as np

from ...._errors import ConvergenceError
from ...._types import FloatArray, IntArray
from ..._design import Design

# Sweeps take the active columns, and up to this many of those that break their conditions most.
_MOST_SCREENED = 32
_MOST_SWEEPS = 8


def _solve_active(
    x: FloatArray, y: FloatArray, coef: FloatArray, l1: FloatArray, l2: FloatArray
) -> None:
    """Move `coef` to the optimum over its non-zero entries, dropping those that reach zero."""
    while (active := np.flatnonzero(coef)).size:
        now = coef[active]
        stacked = np.vstack([x[:, active], np.diag(np.sqrt(l2[active]))])
        left, singular, right = np.linalg.svd(stacked, full_matrices=False)
        tilt = l1[active] * np.sign(now)
        if singular[-1] <= 1e-11 * singular[0]:
            # Along a null vector the fit is constant: go the way that the penalty does not rise.
            direction, limit = right[-1] * (-1 if right[-1] @ tilt > 0 else 1), np.inf
            if not (direction * now < -1e-11 * abs(now)).any():
                direction = -direction
        else:
            goal = right.T @ ((y @ left[: len(y)] - right @ tilt / singular) / singular)
            direction, limit = goal - now, 1.0
        steps = np.divide(-now, direction, out=np.full(len(now), np.inf), where=now * direction < 0)
        coef[active] += min(limit, steps.min()) * direction
        if steps.min() > limit:
            return
        coef[active[steps.argmin()]] = 0


def _sweep(
    x: FloatArray,
    residual: FloatArray,
    coef: FloatArray,
    l1: FloatArray,
    l2: FloatArray,
    bars: FloatArray,
    screened: IntArray,
) -> None:
    """Minimise over each screened coefficient in turn, until a sweep changes no sign.

    One that is zero stays so unless its product with the residual exceeds its bar.
    """
    for _ in range(_MOST_SWEEPS):
        signs = np.sign(coef)
        for j in screened:
            old = coef[j]
            product = x[:, j] @ residual + old
            if old or abs(product) > bars[j]:
                coef[j] = np.sign(product) * max(abs(product) - l1[j], 0) / (1 + l2[j])
                residual -= (coef[j] - old) * x[:, j]
        if np.array_equal(np.sign(coef), signs):
            return


def _solve(
    x: FloatArray, y: FloatArray, coef: FloatArray, l1: FloatArray, l2: FloatArray, *, cyclic: bool
) -> None:
    """Minimise ½‖y − x·b‖² + Σ l1·|b| + l2·b²/2 over unit columns, from and into `coef`.

    Exact solves on the active columns alternate with coordinate descent, which changes them.
    """
    patterns = set()
    for _ in range(1000 + 50 * sum(x.shape)):
        _solve_active(x, y, coef, l1, l2)
        residual = y - x @ coef
        products = residual @ x
        noise = 1e-14 * (np.linalg.norm(y) + abs(coef).sum())
        if (pattern := np.sign(coef).astype(np.int8).tobytes()) in patterns:
            # Signs come twice only when a column is taken for a copy of others, and is not quite.
            noise += 2e-11 * np.sqrt(np.count_nonzero(coef)) * np.linalg.norm(residual)
        patterns.add(pattern)
        excess = np.where(coef == 0, abs(products) - l1, 0)
        # A free column that gains so little is all but a copy, which no solve could keep apart.
        excess[(l1 == 0) & (excess < 1e-10 * np.linalg.norm(residual))] = 0
        best = np.argmax(excess - 1e-11 * l1)
        if excess[best] <= 1e-11 * l1[best] + noise:
            return
        # Unpenalised columns enter singly, or near copies would, with huge coefficients.
        if cyclic and l1[best] > 0:
            worst = np.argsort(1e-11 * l1 - excess)[:_MOST_SCREENED]
            screened = np.union1d(
                np.flatnonzero(coef), worst[(excess[worst] > 0) & (l1[worst] > 0)]
            )
            _sweep(x, residual, coef, l1, l2, (1 + 1e-11) * l1 + noise, screened)
        else:
            # One step, on the column that breaks its condition most.
            coef[best] = np.sign(products[best]) * excess[best] / (1 + l2[best])
    raise ConvergenceError("the lasso solver did not converge")


def sparse_lasso_path(
    design: Design,
    y: FloatArray,
    penalties: FloatArray,
    relative: bool,
    weights: FloatArray | None,
    l1_ratio: float,
    max_df: int,
    solver: str,
) -> tuple[FloatArray, FloatArray, IntArray, FloatArray]:
    """The penalties solved, their RSS, the columns ever used, and those columns' coefficients."""
    x, y = design.dense(), design.project(y)
    norms = np.linalg.norm(x, axis=0)
    weights = np.ones(len(norms)) if weights is None else weights
    usable = (norms > 0) & np.isfinite(weights)
    norms[~usable] = 1
    x = x * usable / norms
    weights = np.where(usable, weights, 1)
    l1 = len(y) / 2 * l1_ratio * weights / norms
    l2 = len(y) / 2 * (1 - l1_ratio) * weights / norms**2
    if relative:
        free = x[:, weights == 0]
        products = abs((y - free @ np.linalg.lstsq(free, y, rcond=1e-11)[0]) @ x)
        penalties = penalties * (products[l1 > 0] / l1[l1 > 0]).max(initial=0)

    coef = np.zeros(len(norms))
    solutions = []
    for penalty in penalties:
        if penalty == 0 and l1_ratio < 1:
            coef[:] = 0  # A ridge keeps near copies together, and least squares must not.
        _solve(x, y, coef, penalty * l1, penalty * l2, cyclic=solver == "coordinate_descent")
        if np.count_nonzero(coef) > max_df:
            break
        solutions.append(coef.copy())
    path = np.reshape(solutions, (-1, len(norms))).T
    support = np.flatnonzero(path.any(axis=1))
    rss = ((y[:, None] - x[:, support] @ path[support]) ** 2).sum(axis=0)
    return penalties[: len(solutions)], rss, support, path[support] / norms[support, None]


def best_on_path(
    rss: FloatArray, coef: FloatArray, n: int, charges: FloatArray, floor: float
) -> int:
    """The first position with the least n·log(max(RSS, floor)) + charges[size]."""
    sizes = np.count_nonzero(coef, axis=0)
    scores = n * np.log(np.maximum(rss, floor)) + charges[sizes]
    # The RSS falls along a path, though at its end by less than the rounding error.
    scores[:-1][(sizes[1:] == sizes[:-1]) & (rss[:-1] > floor)] = np.inf
    return int(np.argmin(scores))
