"""The k-means search: how much of it to do, and on which units."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import IntArray
from ..kernels.internal import GroupingProblem
from ._curves import unit_blocks

# Starts run in waves of a fixed size, so that the number of threads changes nothing.
_WAVE = 8
# On the whole panel, starts go on until this many agree on the best objective.
_ENOUGH_AGREE = 16
_MOST_STARTS = 256
# Roughly the multiplications in a pass over the units, summed over all the tries of all starts.
_BUDGET = 5e7
_LEAST_SAMPLE, _SAMPLE_PER_GROUP, _SAMPLE_GROWTH = 1024, 128, 8
# A panel of up to this many samples is searched whole.
_WHOLE_UP_TO = 4
# A large panel is searched on one sample after another, until enough of them lead to one fit.
_STARTS_PER_SAMPLE, _LEAST_SAMPLES, _MOST_SAMPLES = 4, 2, 8
# The partitions carried on from the second sample; half as many go on from each later one.
_RIVALS = 4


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
    if problem.n_units <= _WHOLE_UP_TO * size:
        return _best(_search_whole(problem, n_groups, n_starts, rng))

    stage = sample_units(problem, size * _SAMPLE_GROWTH, rng)
    found: list[Partition] = []
    limit = n_starts or _MOST_SAMPLES * _STARTS_PER_SAMPLE
    for index, done in enumerate(range(0, limit, _STARTS_PER_SAMPLE), 1):
        # A sample only has to show where good fits lie, so its own optimum is not pressed for.
        sample = sample_units(problem, size, rng)
        count, compressed = min(_STARTS_PER_SAMPLE, limit - done), _compress(sample)
        _, patience = _affordable(compressed, n_groups)
        starts = _run_starts(compressed, n_groups, count, rng, patience=patience, rounds=2)
        found += _carry(starts, sample, stage, n_groups, 2)
        agreements = (_alike(partition, found[0], n_groups) for partition in found[1:])
        if n_starts is None and index >= _LEAST_SAMPLES and all(agreements):
            break

    size, kept = stage.n_units, _RIVALS
    while stage is not problem:
        size *= _SAMPLE_GROWTH
        sample, stage = stage, sample_units(problem, size, rng)
        found, kept = _carry(found, sample, stage, n_groups, kept), max(kept // 2, 1)
    return _best(found)


def sample_units(
    problem: GroupingProblem, size: int, rng: "np.random.Generator"
) -> GroupingProblem:
    """A random `size` of the units, or `problem` itself if that would save little."""
    if problem.n_units <= 2 * size:
        return problem
    return problem.part(units=np.sort(rng.choice(problem.n_units, size, replace=False)))


def _best(found: list[Partition]) -> Partition:
    return min(found, key=lambda partition: partition.objective)


def _carry(
    found: list[Partition], source: GroupingProblem, to: GroupingProblem, n_groups: int, most: int
) -> list[Partition]:
    """Refine the `most` promising partitions of one set of units on another."""
    rivals = itertools.islice(_rivals(found, n_groups), most)
    return [Partition.of(*to.refine(source.moments(r.assignment, n_groups))) for r in rivals]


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
    """Whether two partitions differ by little more than the units on their borders."""
    pairs = first.assignment.astype(np.intp) * n_groups + second.assignment
    table = np.bincount(pairs, minlength=n_groups**2).reshape(n_groups, n_groups)
    shared = 1 - 2.5 * np.sqrt(n_groups / len(pairs))
    return all((table.max(axis) >= shared * table.sum(axis)).all() for axis in (0, 1))


def _search_whole(
    problem: GroupingProblem, n_groups: int, n_starts: int | None, rng: "np.random.Generator"
) -> list[Partition]:
    problem = _compress(problem)
    tries, least = _affordable(problem, n_groups)
    patience = int(np.clip(tries / (4 * _WAVE), least, 4 * n_groups))
    limit = n_starts or _WAVE * int(np.clip(tries / (patience * _WAVE), 1, _MOST_STARTS // _WAVE))

    found: list[Partition] = []
    while left := limit - len(found):
        found += _run_starts(problem, n_groups, min(_WAVE, left), rng, patience=patience, rounds=4)
        if n_starts is None:
            level = _best(found).objective * (1 + 1e-10)
            if sum(partition.objective <= level for partition in found) >= _ENOUGH_AGREE:
                break
    return found


def _affordable(problem: GroupingProblem, n_groups: int) -> tuple[float, int]:
    """The tries that the budget buys, and the least patience: a try a group, unless too dear."""
    n_variables = problem.n_covariates + 1
    per_pass = problem.n_units * n_groups * (problem.n_periods + n_variables) * n_variables**2 / 2
    tries = _BUDGET / per_pass
    return tries, int(np.clip(tries / 2, 1, n_groups))


def _run_starts(
    problem: GroupingProblem,
    n_groups: int,
    count: int,
    rng: "np.random.Generator",
    *,
    patience: int,
    rounds: int,
) -> list[Partition]:
    """A start ends after `patience` failed tries in a row, or `rounds` times as many in all."""
    draws = rng.random((count, n_groups + rounds * patience, problem.n_covariates + 2))
    return list(map(Partition.of, *problem.search(n_groups, draws, patience)))


def _compress(problem: GroupingProblem) -> GroupingProblem:
    """Grouped slopes see a unit only through its cross-products, so its R factor can stand in."""
    n_variables = problem.n_covariates + 1
    if problem.time_effects or problem.n_periods <= n_variables:
        return problem
    blocks = unit_blocks(problem.n_units, n_variables * problem.n_periods)
    factors = [np.linalg.qr(problem.part(units=b).variables().T, mode="r") for b in blocks]
    return replace(problem, series=list(np.concatenate(factors).T), unit_effects=False)
