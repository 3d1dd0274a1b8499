"""The regression curve of each group, as plain arrays."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import suggestion
from .._errors import InputError
from .._messages import named
from .._types import FloatArray
from ..panel import Panel, require_complete

_CELLS_PER_BLOCK = 1 << 16
_SAME = 1e-13


@dataclass(frozen=True, eq=False)
class Curves:
    """Group g predicts time_effects[t, g] + Σ_k covariates[k][t, i]·slopes[t, k, g] for unit i."""

    time_effects: FloatArray  # periods × groups
    coefficients: FloatArray  # broadcasts to periods × covariates × groups
    covariates: tuple[FloatArray, ...]  # the panel's own arrays, periods × units

    @property
    def slopes(self) -> FloatArray:
        """The slopes, periods × covariates × groups."""
        n_periods, n_groups = self.time_effects.shape
        return np.broadcast_to(self.coefficients, (n_periods, len(self.covariates), n_groups))

    def fitted(self, units: slice) -> FloatArray:
        """Groups × periods × units; the last axis has length 1 when there are no covariates."""
        fitted = self.time_effects.T[:, :, None]
        for covariate, slopes in zip(self.covariates, self.slopes.transpose(1, 2, 0), strict=True):
            fitted = fitted + slopes[:, :, None] * covariate[:, units]
        return fitted

    def identical_pair(self, *, unit_effects: bool, level: float = 0.0) -> tuple[int, int] | None:
        """Two groups whose curves differ by no more than rounding, if there are any.

        Curves estimated from an outcome carry the rounding of its `level`.
        """
        # An upper bound on each term's share of a curve, so that no unit of measurement matters.
        sizes = np.array([1.0, *map(magnitude, self.covariates)])
        terms = np.concatenate([self.time_effects[:, None], self.slopes], axis=1) * sizes[:, None]
        terms = np.ascontiguousarray(terms.T)
        rounding = _SAME * np.abs(terms).max(axis=(1, 2)) + _SAME / 100 * level
        if unit_effects:
            terms[:, 0] -= terms[:, 0].mean(axis=1, keepdims=True)
        for first, second in itertools.combinations(range(len(terms)), 2):
            if np.abs(terms[first] - terms[second]).max() <= max(rounding[first], rounding[second]):
                return first, second
        return None


def magnitude(values: FloatArray) -> float:
    """The largest absolute value, found without a temporary."""
    return float(max(values.max(), -values.min()))


def unit_blocks(n_units: int, cells_per_unit: int) -> Iterator[slice]:
    """Runs of units whose temporaries stay in cache."""
    size = max(_CELLS_PER_BLOCK // cells_per_unit, 16)
    return (slice(first, first + size) for first in range(0, n_units, size))


def choose_covariates(
    panel: Panel, names: Sequence[Hashable] | str | None, argument: str
) -> dict[Hashable, FloatArray]:
    """The covariates named (all if None), once they and the outcome are known to be complete."""
    known = panel.covariates
    if names is None:
        names = list(known)
    chosen = {}
    for name in names if pd.api.types.is_list_like(names) else [names]:
        if not pd.api.types.is_hashable(name) or name not in known:
            raise InputError(
                named(argument) + f": the panel has no covariate {name!r}{suggestion(name, known)}"
            )
        if name in chosen:
            raise InputError(named(argument) + f" names {name!r} twice")
        require_complete(panel, covariate=name)
        chosen[name] = known[name]
    require_complete(panel)
    return chosen
