"""The classifier-Lasso of Su, Shi and Phillips (2016)."""

import numpy as np

from .._errors import ConvergenceError
from .._messages import advise
from .._types import IntArray
from ..kernels.internal import GroupingProblem, UnitRegressions
from ._curves import unit_blocks
from ._search import Partition, sample_units

# The penalties tried are these times T^(−1/3), on a sample of this size if the panel is far larger.
_PENALTY_FACTORS = (0.25, 0.5, 1.0, 2.0)
_TUNING_SAMPLE = 2048
_MOST_CYCLES = 2000
_SETTLED = 1e-6


def classify(
    problem: GroupingProblem, n_groups: int, penalty: float | None, rng: "np.random.Generator"
) -> tuple[Partition, float]:
    """The partition that minimises mean squared residuals + (λ/N)·Σ_i Π_g ‖β_i − α_g‖, and λ.

    Without a `penalty`, λ is the one on a short grid whose groups fit best by least squares.
    """
    if penalty is None:
        tuning = sample_units(problem, _TUNING_SAMPLE, rng)
        penalties = [factor * problem.n_periods ** (-1 / 3) for factor in _PENALTY_FACTORS]
    else:
        tuning, penalties = problem, [penalty]
    units = _unit_regressions(tuning)
    found: dict[float, Partition] = {}
    for candidate in penalties:
        try:
            assignment = _cycle(units, n_groups, candidate)
        except ConvergenceError:
            if not found and candidate == penalties[-1]:
                raise
        else:
            objective = tuning.moments(assignment, n_groups).objective()
            found[candidate] = Partition.of(assignment, objective)
    # Penalties that give one partition differ by rounding alone; the smallest is reported.
    least = min(partition.objective for partition in found.values()) * (1 + 1e-10)
    best = next(candidate for candidate in found if found[candidate].objective <= least)
    return (found[best], best) if tuning is problem else classify(problem, n_groups, best, rng)


def _unit_regressions(problem: GroupingProblem) -> UnitRegressions:
    """Each unit's own regression, with every series scaled to a pooled mean square of 1.

    Unscaled, the norms would add up slopes measured in different units, and λ would have a unit
    that changes with the number of groups.
    """
    size = len(problem.series)
    blocks = list(unit_blocks(problem.n_units, size * problem.n_periods))
    squares = sum(np.square(problem.part(units=b).variables()).sum(axis=(1, 2)) for b in blocks)
    scales = np.sqrt(np.where(squares, squares, 1.0) / problem.n_units)

    widths = (size - 1, size - 1, (size - 1) ** 2)
    units = UnitRegressions(*(np.empty((problem.n_units, width)) for width in widths))
    for block in blocks:
        variables = problem.part(units=block).variables().T / scales
        part = UnitRegressions.from_products(variables.transpose(0, 2, 1) @ variables)
        for whole, piece in zip(units, part, strict=True):
            whole[block] = piece
    return units


def _cycle(units: UnitRegressions, n_groups: int, penalty: float) -> IntArray:
    """Solve for one group at a time, starting as the authors do: own slopes, and centres of 0."""
    n_units, n_slopes = units.slopes.shape
    if n_groups == 1:
        return np.zeros(n_units, dtype=np.intp)
    centres = np.zeros((n_groups, n_slopes))
    distances = np.tile(np.linalg.norm(units.slopes, axis=1), (n_groups, 1))
    for _ in range(_MOST_CYCLES):
        change = 0.0
        for g in range(n_groups):
            # With the other groups' factors held, the problem in β and α_g is convex.
            pulls = penalty * distances[:g].prod(axis=0) * distances[g + 1 :].prod(axis=0)
            centre, distance, _ = units.fuse(pulls, centres[g])
            change = max(
                change, abs(centre - centres[g]).max(), abs(distance - distances[g]).mean()
            )
            centres[g], distances[g] = centre, distance
        if change <= _SETTLED:
            break
    else:
        raise ConvergenceError(
            f"C-Lasso with {n_groups} groups had not settled after {_MOST_CYCLES}"
            + advise(' cycles; try another penalty, fewer groups or `method="kmeans"`')
        )
    assignment = distances.argmin(axis=0)
    if (filled := np.count_nonzero(np.bincount(assignment))) < n_groups:
        raise ConvergenceError(
            f"C-Lasso filled only {filled} of {n_groups} groups, so the units may follow fewer "
            "distinct slopes" + advise('; try fewer groups, another penalty or `method="kmeans"`')
        )
    return assignment
