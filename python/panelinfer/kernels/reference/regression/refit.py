"""Many fits on one set of donors, solved one at a time."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ...._errors import PanelInferError
from ...._types import FloatArray, IntArray
from ..._design import Design
from .averaging import nested_average
from .forward import forward_steps
from .lasso import best_on_path, sparse_lasso_path
from .simplex import constrained_fit

Round: TypeAlias = tuple[IntArray, FloatArray, FloatArray, IntArray, bool]
Choice: TypeAlias = tuple[FloatArray, bool, FloatArray | None, float, str, FloatArray, FloatArray]
Fits: TypeAlias = tuple[FloatArray, FloatArray, IntArray, IntArray, FloatArray]
# From a design, its y, the round, the job and the donors kept: some of those, and their weights.
Solver: TypeAlias = Callable[[Design, FloatArray, int, int, IntArray], tuple[IntArray, FloatArray]]


def _solve_round(donors: Design, rounds: Sequence[Round], number: int, solve: Solver) -> Fits:
    periods, basis, targets, without, adds_mean_gap = rounds[number]
    assert donors.rows is not None
    assert donors.columns is not None
    combined, rss = np.full(targets.shape, np.nan), np.zeros(len(without))
    supports, weights = [np.empty(0, np.intp)] * len(without), [np.empty(0)] * len(without)
    for job, y in enumerate(targets[periods].T):
        if not np.isfinite(y).all():
            continue
        kept = np.delete(np.arange(len(donors.columns)), without[job])
        design = Design(donors.matrix, donors.rows[periods], donors.columns[kept], basis)
        try:
            used, values = solve(design, y, number, job, kept)
        except PanelInferError:
            continue
        supports[job], weights[job] = kept[used[values != 0]], values[values != 0]
        combined[:, job] = donors.take(supports[job])[: len(targets)] @ weights[job]
        rss[job] = (design.project(y - combined[periods, job]) ** 2).sum()
    if adds_mean_gap:
        combined += (targets - combined)[periods].mean(axis=0)
    sizes = np.array([len(support) for support in supports], np.intp)
    return combined, rss, sizes, np.concatenate(supports), np.concatenate(weights)


def refit_constrained(
    donors: Design, rounds: Sequence[Round], constraint: str, radius: float
) -> list[Fits]:
    def solve(design: Design, y: FloatArray, *_: object) -> tuple[IntArray, FloatArray]:
        weights = constrained_fit(design, y, constraint, radius)[0]
        return np.arange(len(weights)), weights

    return [_solve_round(donors, rounds, number, solve) for number in range(len(rounds))]


def refit_blend(
    donors: Design, rounds: Sequence[Round], decay: float, penalty: float
) -> list[FloatArray]:
    predictions = [fits[0] for fits in refit_constrained(donors, rounds, "simplex", 1)]
    cells = donors.take(slice(None))
    for (periods, _, targets, without, _), blended in zip(rounds, predictions, strict=True):
        recency = np.exp(decay / len(periods) * np.arange(len(periods)))
        recency /= recency.sum()
        costs = penalty * (np.diff(cells[periods], axis=0) ** 2).sum(axis=0)
        x = cells[: len(targets)] - recency @ cells[periods]
        x /= np.sqrt(np.where(costs > 0, costs / max(1, len(periods) - 1), np.inf))
        weighted, levels = recency * x[periods].T, recency @ targets[periods]
        products = weighted @ x[periods] + np.eye(len(costs))
        for job, moments in enumerate((weighted @ (targets[periods] - levels)).T):
            kept = np.delete(np.arange(len(costs)), without[job])
            weights = np.linalg.solve(products[np.ix_(kept, kept)], moments[kept])
            blended[:, job] = (blended[:, job] + levels[job] + x[:, kept] @ weights) / 2
    return predictions


def refit_forward(
    donors: Design, rounds: Sequence[Round], hurdles: Sequence[FloatArray]
) -> list[Fits]:
    def solve(
        design: Design, y: FloatArray, number: int, *_: object
    ) -> tuple[IntArray, FloatArray]:
        order, _rss, coef = forward_steps(design, y, hurdles[number])
        return order, coef

    return [_solve_round(donors, rounds, number, solve) for number in range(len(rounds))]


def refit_lasso(donors: Design, rounds: Sequence[Round], choices: Sequence[Choice]) -> list[Fits]:
    def solve(
        design: Design, y: FloatArray, number: int, job: int, kept: IntArray
    ) -> tuple[IntArray, FloatArray]:
        penalties, relative, weights, l1_ratio, solver, charges, floors = choices[number]
        weights = None if weights is None else weights[kept]
        _, rss, support, coef = sparse_lasso_path(
            design, y, penalties, relative, weights, l1_ratio, len(charges) - 1, solver
        )
        if not len(rss):
            raise PanelInferError("the path is empty")
        return support, coef[:, best_on_path(rss, coef, len(y), charges, floors[job])]

    return [_solve_round(donors, rounds, number, solve) for number in range(len(rounds))]


def refit_averages(
    donors: Design,
    rounds: Sequence[Round],
    times: IntArray,
    settings: Sequence[tuple[str, str, int, int]],
) -> list[Fits]:
    def solve(
        design: Design, y: FloatArray, number: int, *_: object
    ) -> tuple[IntArray, FloatArray]:
        if not np.isfinite(y).all():
            raise PanelInferError("the target is not finite")
        order, _weights, _rss, coef = nested_average(
            design, y, times[rounds[number][0]], settings[number]
        )
        return order, coef

    return [_solve_round(donors, rounds, number, solve) for number in range(len(rounds))]
