"""Many fits on one set of donors, which `refit.hpp` and `anchor.hpp` specify.

`donors` holds every period that any round predicts, with nothing projected out.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._averaging import AveragingSettings
from ._design import Design
from ._simplex import Constraint
from .reference.regression import anchor as anchor_twin
from .reference.regression import refit as twin


class Round(NamedTuple):
    """Jobs that train on the same `periods`, with the orthonormal `basis` projected out."""

    periods: IntArray
    basis: FloatArray
    targets: FloatArray  # the first periods of the donors × jobs
    without: IntArray  # jobs × the donors that each leaves out
    adds_mean_gap: bool = False  # whether `combined` includes the intercept of a constant basis


class SparseFits(NamedTuple):
    """A round's solutions. `support` and `weights` list one job's donors after another's."""

    combined: FloatArray  # the donors times each job's weights; NaN where the solver failed
    rss: FloatArray
    sizes: IntArray
    support: IntArray
    weights: FloatArray


class LassoChoice(NamedTuple):
    """A path, on which the solution with the least n·log(RSS) + charges[size] is chosen.

    The path ends where `charges` does. An RSS counts as at least the job's entry of `floors`.
    """

    penalties: FloatArray
    relative: bool
    weights: FloatArray | None
    l1_ratio: float
    solver: str
    charges: FloatArray
    floors: FloatArray


def refit_constrained(
    donors: Design, rounds: Sequence[Round], constraint: Constraint, radius: float
) -> list[SparseFits]:
    """`constrained_fit` for each job."""
    solved = kernel(twin.refit_constrained)(donors, rounds, constraint, radius)
    return [SparseFits(*fits) for fits in solved]


def refit_blend(
    donors: Design, rounds: Sequence[Round], decay: float, penalty: float
) -> list[FloatArray]:
    """The mean of each job's predictions by the simplex and by a ridge on recent periods."""
    return kernel(twin.refit_blend)(donors, rounds, decay, penalty)


def anchor(
    times: IntArray, batches: Sequence[tuple[IntArray, FloatArray, FloatArray]]
) -> list[FloatArray]:
    """Anchor in place each (periods, targets, predictions in F order). Returns ρ by job."""
    return kernel(anchor_twin.anchor)(times, batches)


def refit_forward(
    donors: Design, rounds: Sequence[Round], hurdles: Sequence[FloatArray]
) -> list[SparseFits]:
    """`forward_steps` for each job, with its round's hurdles."""
    return [SparseFits(*fits) for fits in kernel(twin.refit_forward)(donors, rounds, hurdles)]


def refit_lasso(
    donors: Design, rounds: Sequence[Round], choices: Sequence[LassoChoice]
) -> list[SparseFits]:
    """For each job, the lasso solution that its round's choice picks."""
    return [SparseFits(*fits) for fits in kernel(twin.refit_lasso)(donors, rounds, choices)]


def refit_averages(
    donors: Design, rounds: Sequence[Round], times: IntArray, settings: Sequence[AveragingSettings]
) -> list[SparseFits]:
    """`nested_average` for each job, with its round's settings. `times` dates the donors' rows."""
    solved = kernel(twin.refit_averages)(donors, rounds, times, settings)
    return [SparseFits(*fits) for fits in solved]
