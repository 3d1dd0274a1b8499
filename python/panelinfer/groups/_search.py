"""The k-means search: how much of it to do, and on which units."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import IntArray
from ..kernels._grouping import GroupingProblem
from ._curves import unit_blocks

# Starts run in waves of a fixed size, so that the number of threads changes nothing.
_WAVE = 8
# On the whole panel, starts go on until this many agree on the best objective.
_ENOUGH_AGREE = 16
_MOST_STARTS = 256
# Roughly the multiplications in a pass over the units, summed over all the tries of all starts.
_BUDGET = 5e7
_LEAST_SAMPLE, _SAMPLE_PER_GROUP, _SAMPLE_GROWTH = 1024, 128, 8
# Two partitions are versions of one when each group has this share of its units in its twin.
_OVERLAP = 0.85


MOST_GROUPS = 100


class Partition(NamedTuple):
    assignment: NDArray[np.uint8]  # a byte a unit, since many are kept for a million units
    objective: float  # in the problem's basis

    @classmethod
    def of(cls, assignment: IntArray, objective: float) -> "Partition":
        return cls(assignment.astype(np.uint8), max(float(objective), 0.0))


def search(
    problem: GroupingProblem, n_groups: int, n_starts: int | None, rng: "np.random.Generator"
) -> Partition:
    """The best partition found. A large panel is searched on a sample, and refined on more."""
    if n_groups == 1:
        together = np.zeros(problem.n_units, dtype=np.intp)
        return Partition.of(together, problem.moments(together, 1).objective())
    size = max(_LEAST_SAMPLE, _SAMPLE_PER_GROUP * n_groups)
    stage = _sample(problem, size, rng)
    found = _run_starts(stage, n_groups, n_starts, rng, sampled=stage is not problem)
    kept = max(_WAVE, (n_starts or 0) // 2)
    while stage is not problem:
        rivals = itertools.islice(_rivals(found, n_groups), kept)
        starts = [stage.moments(rival.assignment, n_groups) for rival in rivals]
        size, kept = size * _SAMPLE_GROWTH, max(kept // 2, 1)
        stage = _sample(problem, size, rng)
        found = [Partition.of(*stage.refine(start)) for start in starts]
    return min(found, key=lambda partition: partition.objective)


def _sample(problem: GroupingProblem, size: int, rng: "np.random.Generator") -> GroupingProblem:
    if problem.n_units <= 4 * size:
        return problem
    return problem.part(units=np.sort(rng.choice(problem.n_units, size, replace=False)))


def _rivals(found: list[Partition], n_groups: int) -> Iterator[Partition]:
    """The distinct partitions of a sample that sampling error could yet put first, best first."""
    ranked = sorted(found, key=lambda partition: partition.objective)
    reach = ranked[0].objective * (1 + 1 / np.sqrt(len(ranked[0].assignment)))
    rivals = ranked[:1]
    yield ranked[0]
    for partition in ranked[1:]:
        if partition.objective <= reach and not any(_alike(partition, r, n_groups) for r in rivals):
            rivals.append(partition)
            yield partition


def _alike(first: Partition, second: Partition, n_groups: int) -> bool:
    pairs = first.assignment.astype(np.intp) * n_groups + second.assignment
    table = np.bincount(pairs, minlength=n_groups**2).reshape(n_groups, n_groups)
    return all((table.max(axis) >= _OVERLAP * table.sum(axis)).all() for axis in (0, 1))


def _run_starts(
    problem: GroupingProblem,
    n_groups: int,
    n_starts: int | None,
    rng: "np.random.Generator",
    *,
    sampled: bool,
) -> list[Partition]:
    n_variables = problem.n_covariates + 1
    if not problem.time_effects and problem.n_periods > n_variables:
        # Grouped slopes see a unit only through its cross-products, which its R factor shares.
        blocks = unit_blocks(problem.n_units, n_variables * problem.n_periods)
        factors = [np.linalg.qr(problem.part(units=b).variables().T, mode="r") for b in blocks]
        problem = replace(problem, series=list(np.concatenate(factors).T), unit_effects=False)

    per_pass = problem.n_units * n_groups * (problem.n_periods + n_variables) * n_variables**2 / 2
    tries = _BUDGET / max(per_pass, 1)
    if sampled:
        # A sample only has to show where the good fits lie; its own optimum is of no interest.
        patience, n_tries, n_waves = n_groups, 2 * n_groups, 1
    else:
        patience = int(np.clip(tries / (4 * _WAVE), n_groups, 4 * n_groups))
        n_tries = 4 * patience
        n_waves = int(np.clip(tries / (patience * _WAVE), 1, _MOST_STARTS // _WAVE))

    found: list[Partition] = []
    while left := (n_starts or n_waves * _WAVE) - len(found):
        draws = rng.random((min(_WAVE, left), n_groups + n_tries, n_variables + 1))
        found += map(Partition.of, *problem.search(n_groups, draws, patience))
        if n_starts is None:
            objectives = np.array([partition.objective for partition in found])
            if np.isclose(objectives, objectives.min(), rtol=1e-10, atol=0).sum() >= _ENOUGH_AGREE:
                break
    return found
