"""Least squares over partitions of the units of a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import kernel
from .._errors import InputError
from .._types import FloatArray, IntArray
from .reference.groups import grouping as twin


class Moments(NamedTuple):
    """What least squares needs to know of a partition, in the problem's basis."""

    counts: FloatArray
    means: FloatArray  # groups × variables × periods; zero for grouped slopes
    scatter: FloatArray  # variables × variables, once for common slopes or else once a group
    squares: FloatArray  # of the last variable about its means, periods × groups; zero for slopes

    def weights(self) -> FloatArray:
        """For each scatter matrix, the negated slopes and then 1; unidentified slopes are 0."""
        return twin.residual_weights(self.scatter)

    def objective(self) -> float:
        return float(twin.residual(self.scatter).sum())


@dataclass(frozen=True, eq=False)
class GroupingProblem:
    """Finite `series` (the covariates, then the outcome; periods × units) and a model for them.

    The kernels work on the series mixed by the upper triangular `basis`. They fit group time
    effects and common slopes if `time_effects`, or else group slopes.
    """

    series: Sequence[FloatArray]
    basis: FloatArray
    time_effects: bool
    unit_effects: bool

    def __post_init__(self) -> None:
        if len({x.shape for x in self.series}) != 1 or self.basis.shape != (len(self.series),) * 2:
            raise InputError("the series must have one shape, and basis a row and column for each")

    @property
    def n_periods(self) -> int:
        return self.series[0].shape[0]

    @property
    def n_units(self) -> int:
        return self.series[0].shape[1]

    @property
    def n_covariates(self) -> int:
        return len(self.series) - 1

    def part(
        self, *, periods: slice = slice(None), units: slice | IntArray = slice(None)
    ) -> "GroupingProblem":
        if isinstance(units, slice) or not all(x.flags.c_contiguous for x in self.series):
            return replace(self, series=[x[periods, units] for x in self.series])
        # Along rows, `take` is several times quicker than an index.
        return replace(self, series=[x[periods].take(units, axis=1) for x in self.series])

    def variables(self) -> FloatArray:
        """The series as variables × periods × units, centred if there are unit effects."""
        stacked = np.stack(self.series) if self.n_covariates else self.series[0][None]
        return stacked - stacked.mean(axis=1, keepdims=True) if self.unit_effects else stacked

    def moments(self, assignment: NDArray[np.integer[Any]], n_groups: int) -> Moments:
        groups = assignment.astype(np.intp, copy=False)
        return Moments(*kernel(twin.group_moments)(*self._arguments(), groups, n_groups))

    def search(
        self, n_groups: int, draws: FloatArray, patience: int
    ) -> tuple[IntArray, FloatArray]:
        """Each start's assignment and objective; `draws` is starts × steps × (variables + 1)."""
        return kernel(twin.search_groups)(*self._arguments(), n_groups, draws, patience)

    def refine(self, start: Moments) -> tuple[IntArray, float]:
        """The assignment and objective reached from the curves that another partition implies."""
        weights = np.broadcast_to(start.weights(), start.means.shape[:2])
        effects = np.einsum("gp,gpt->tg", weights, start.means)
        return kernel(twin.refine_groups)(*self._arguments(), effects, weights.T.copy())

    def _arguments(self) -> tuple[Sequence[FloatArray], FloatArray, bool, bool]:
        return self.series, self.basis, self.time_effects, self.unit_effects
