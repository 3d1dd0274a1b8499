"""The k-means search: how much of it to do, and on which units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import IntArray
from ..kernels._grouping import GroupingProblem

# Starts run in waves of a fixed size, so that the number of threads changes nothing.
_WAVE = 8
_MOST_STARTS = 256
# The search ends once this many starts agree on the best objective, or the budget is spent.
_ENOUGH_AGREE = 8
# Counted in multiplications for one pass over the sample, summed over starts and their patience.
_BUDGET = 2e8
_SAME_OBJECTIVE = 1e-10
_LEAST_SAMPLE, _SAMPLE_PER_GROUP = 1024, 128
_GROWTH = 8


class Partition(NamedTuple):
    assignment: IntArray
    objective: float  # in the problem's basis


def search(
    problem: GroupingProblem,
    n_groups: int,
    n_starts: int | None,
    rng: "np.random.Generator",
) -> Partition:
    """The best partition found. A large panel is searched on a sample, and refined on more."""
    n_units = problem.n_units
    if n_groups == 1:
        together = np.zeros(n_units, dtype=np.intp)
        return Partition(*problem.refine(problem.moments(together, 1)))
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_GROUP * n_groups)
    stage = _sample(problem, size, rng)
    found = _search_sample(stage, n_groups, n_starts, rng)
    kept = n_starts or _WAVE
    while stage is not problem:
        starts = [stage.moments(p.assignment, n_groups) for p in _rivals(found, stage, kept)]
        size, kept = size * _GROWTH, max(kept // 2, 1)
        stage = _sample(problem, size, rng)
        found = [Partition(*stage.refine(start)) for start in starts]
    return _rivals(found, problem, 1)[0]


def _sample(problem: GroupingProblem, size: int, rng: "np.random.Generator") -> GroupingProblem:
    if problem.n_units <= 4 * size:
        return problem
    return problem.part(units=np.sort(rng.choice(problem.n_units, size, replace=False)))


def _rivals(found: list[Partition], stage: GroupingProblem, limit: int) -> list[Partition]:
    """The best distinct partitions, as far as sampling error could yet put them first."""
    ranked = sorted(found, key=lambda partition: partition.objective)
    rivals = ranked[:1]
    reach = ranked[0].objective * (1 + 1 / np.sqrt(stage.n_units))
    for partition in ranked[1:]:
        if rivals[-1].objective * (1 + _SAME_OBJECTIVE) < partition.objective <= reach:
            rivals.append(partition)
    return rivals[:limit]


def _search_sample(
    problem: GroupingProblem, n_groups: int, n_starts: int | None, rng: "np.random.Generator"
) -> list[Partition]:
    n_variables = problem.n_covariates + 1
    if not problem.time_effects and problem.n_periods > n_variables:
        # Grouped slopes see a unit only through its cross-products, which its R factor shares.
        factors = np.linalg.qr(problem.variables().T, mode="r").T
        problem = replace(problem, series=list(factors), unit_effects=False)
    per_pass = problem.n_units * n_groups * (problem.n_periods + n_variables) * n_variables**2
    tries = _BUDGET / per_pass
    patience = int(np.clip(tries / (4 * _WAVE), 2, n_groups**2))
    limit = n_starts or _WAVE * int(np.clip(tries / (patience * _WAVE), 1, _MOST_STARTS // _WAVE))

    found: list[Partition] = []
    while len(found) < limit:
        shape = (min(_WAVE, limit - len(found)), n_groups + 8 * patience, n_variables + 1)
        found += map(Partition, *problem.search(n_groups, rng.random(shape), patience))
        objectives = np.array([partition.objective for partition in found])
        agree = np.count_nonzero(objectives <= objectives.min() * (1 + _SAME_OBJECTIVE))
        if n_starts is None and agree >= _ENOUGH_AGREE:
            break
    return found
