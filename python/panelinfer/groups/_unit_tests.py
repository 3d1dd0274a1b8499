"""Running the membership kernels over a panel, a run of units at a time."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._progress import progress
from .._types import IntArray
from ..kernels._backend import kernel
from ..kernels.reference.membership import GroupModel
from ._fit import GroupFit

_LONGEST_RUN = 1 << 17
_SECONDS_PER_RUN = 0.05


def group_model(fit: GroupFit, *, jackknife: bool) -> GroupModel:
    curves = fit._curves
    slopes = curves.slopes.reshape(-1, fit.n_groups)
    return GroupModel(
        fit.panel.values,
        curves.covariates,
        curves.time_effects,
        slopes,
        fit.unit_effects,
        jackknife,
    )


def for_all_units(
    twin: Callable[..., NDArray[Any]],
    model: GroupModel,
    *arguments: object,
    own: IntArray | None = None,
    description: str,
) -> NDArray[Any]:
    """The kernel's answers for every unit. `own`, if given, is its last argument."""
    n_units = model.outcome.shape[1]
    answers = None
    # A unit may take nanoseconds or a second, so runs grow until they move the bar at a fair pace.
    first, size = 0, 4096 if model.time_effects.shape[1] <= 4 else 128
    with progress(n_units, description) as advance:
        while first < n_units:
            units, started = slice(first, first + size), time.monotonic()
            rest = arguments if own is None else (*arguments, own[units])
            part = kernel(twin)(model.of_units(units), *rest)
            if answers is None:
                answers = np.empty((n_units, *part.shape[1:]), part.dtype, order="F")
            answers[units] = part
            advance(len(part))
            first += size
            if time.monotonic() - started < _SECONDS_PER_RUN:
                size = min(4 * size, _LONGEST_RUN)
    assert answers is not None
    return answers
