"""Running the membership kernels over a panel, a run of units at a time."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend import kernel
from .._executor import map_tasks
from .._progress import progress
from .._types import IntArray
from ..kernels.internal import GroupModel
from ._fit import GroupFit, assignment_of, curves_of

# The kernels take units in blocks. Runs of whole blocks give the same digits however they are cut.
_BLOCK = 16
_FEWEST_TASKS = 32
_TASK_BYTES = 1 << 22
_LONGEST_RUN = 1 << 18
_SECONDS_PER_RUN = 0.05


def group_model(
    fit: GroupFit, *, jackknife: bool, autocorrelations: ArrayLike | None = None
) -> GroupModel:
    """With `autocorrelations`, the model whose tests are corrected for them."""
    curves = curves_of(fit)
    slopes = curves.slopes.reshape(-1, fit.n_groups)
    model = GroupModel(
        fit.panel.values,
        curves.covariates,
        curves.time_effects,
        slopes,
        fit.unit_effects,
        jackknife,
    )
    if autocorrelations is None:
        return model
    model = model._replace(autocorrelations=np.asarray(autocorrelations))
    if not averages_units(fit):
        return model
    # Quasi-differencing shrinks the gaps between groups but not the errors in their time effects,
    # which can then no longer be taken as known.
    return model._replace(averaged_in=assignment_of(fit), group_sizes=fit.sizes.to_numpy(float))


def averages_units(fit: GroupFit) -> bool:
    """Whether each group's time effects are known to be means over its units in this panel."""
    return fit.model == "time_effects" and fit.method != "given"


@dataclass(frozen=True)
class _Run:
    """Some units, with all that a worker needs to know of them."""

    model: GroupModel
    own: IntArray | None


def for_all_units(
    twin: Callable[..., NDArray[Any]],
    model: GroupModel,
    *arguments: object,
    own: IntArray | None = None,
    executor: Any = None,
    description: str,
) -> NDArray[Any]:
    """The kernel's answers for every unit. `own`, if given, is its last argument."""
    n_units = model.outcome.shape[1]

    def run(first: int, size: int) -> _Run:
        units = slice(first, first + size)
        return _Run(model.of_units(units), None if own is None else own[units])

    if executor is not None:
        # A task carries its own units, so the panel is sent once whatever the number of workers.
        unit_bytes = model.outcome[:, 0].nbytes * (1 + len(model.covariates))
        size = min(n_units // _FEWEST_TASKS, _TASK_BYTES // unit_bytes)
        size = max(size // _BLOCK, 1) * _BLOCK
        runs = [run(first, size) for first in range(0, n_units, size)]
        sizes = [task.model.outcome.shape[1] for task in runs]
        parts = map_tasks(
            _answer,
            (twin, arguments),
            runs,
            executor=executor,
            description=description,
            sizes=sizes,
        )
        return np.asfortranarray(np.concatenate(parts))

    # A unit may take nanoseconds or a second, so runs grow until they move the bar at a fair pace.
    first, size = 0, 4096 if model.time_effects.shape[1] <= 4 else 128
    with progress(n_units, description) as advance:
        while first < n_units:
            started = time.monotonic()
            part = _answer((twin, arguments), run(first, size))
            if first == 0:
                answers = np.empty((n_units, *part.shape[1:]), part.dtype, order="F")
            answers[first : first + size] = part
            advance(len(part))
            first += size
            if time.monotonic() - started < _SECONDS_PER_RUN:
                size = min(4 * size, _LONGEST_RUN)
    return answers


def _answer(
    call: tuple[Callable[..., NDArray[Any]], tuple[object, ...]], run: _Run
) -> NDArray[Any]:
    twin, arguments = call
    # Arrays that came over a network may sit at any address.
    aligned = functools.partial(np.require, requirements="A")
    model = run.model._replace(
        outcome=aligned(run.model.outcome),
        covariates=tuple(map(aligned, run.model.covariates)),
        autocorrelations=aligned(run.model.autocorrelations),
        averaged_in=aligned(run.model.averaged_in),
    )
    return kernel(twin)(model, *arguments, *([] if run.own is None else [aligned(run.own)]))
