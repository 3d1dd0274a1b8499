"""What the refit engine is asked to do."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import FloatArray, IntArray
from ._sample import Sample, derived, mean_of_units, unequal_shares

_MOST_HELD_CELLS = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Jobs:
    """Fits that differ only in their target, and in the donors that they leave out.

    Job k is `train` on `periods`, for the `sample` with `targets[:, k]` as its y and without the
    donors at the positions `without[k]`. `wants_weights` says whether the weights will be read.
    """

    sample: Sample
    periods: IntArray
    without: IntArray
    _: KW_ONLY
    wants_weights: bool = False
    # Targets are made when they are needed: the mean of a row of units, or else the sample's own
    # y, plus any column of effects in the treated periods.
    _units: IntArray | None = None
    _effects: FloatArray | None = None

    @functools.cached_property
    def targets(self) -> FloatArray:
        """The series to predict, periods × jobs."""
        sample = self.sample
        if self._units is None:
            targets = np.tile(sample.y, (len(self), 1)).T
        else:
            places: IntArray | slice = slice(None)
            units = self._units
            if self._effects is not None:
                # Jobs in a row that differ only in their effect need their units' mean once.
                is_new = np.append(True, (units[1:] != units[:-1]).any(axis=1))
                units, places = units[is_new], is_new.cumsum() - 1
            targets = (
                mean_of_units(sample.panel, sample.rows, units, unequal_shares(sample)).T[places].T
            )
        if self._effects is not None:
            targets[sample.n_pre :] += self._effects
        return targets

    @property
    def n_donors(self) -> int:
        """The number of donors that each job keeps."""
        return self.sample.n_donors - self.without.shape[1]

    def __len__(self) -> int:
        return len(self.without)

    def __getstate__(self) -> dict[str, Any]:
        """Targets are quicker for a worker to make than to receive."""
        return {name: value for name, value in vars(self).items() if name != "targets"}

    def __repr__(self) -> str:
        return f"Jobs({len(self)} on {len(self.periods)} periods of {self.sample!r})"


def jobs_on(
    sample: Sample,
    periods: IntArray | None = None,
    *,
    units: IntArray | None = None,
    without: IntArray | None = None,
) -> Jobs:
    """Jobs that train on `periods`, by default the pre-period. With nothing else, there is one.

    `units` has a row of the panel's columns for each job, and `without` a row of positions among
    the donors.
    """
    if without is None:
        without = np.empty((1 if units is None else len(units), 0), np.intp)
    periods = np.arange(sample.n_pre) if periods is None else periods
    return Jobs(sample, periods, without, _units=units)


def placebo_jobs(pooled: Sample, sets: IntArray, periods: IntArray | None = None) -> Jobs:
    """For each row of positions among the donors: those are treated, and the rest predict them."""
    return jobs_on(pooled, periods, units=pooled.donor_columns[sets], without=sets)


def _changed(jobs: Jobs, targets: FloatArray | None, **changes: Any) -> Jobs:
    """`replace` at a tenth of its cost, which passes on `targets` if they are already made."""
    changed = object.__new__(Jobs)
    fields = changed.__dict__
    fields.update(jobs.__dict__)
    fields.update(changes, targets=targets)
    if targets is None:
        del fields["targets"]
    return changed


def some_jobs(jobs: Jobs, chosen: slice | IntArray) -> Jobs:
    targets = vars(jobs).get("targets")
    if targets is not None and isinstance(chosen, slice) and chosen == slice(0, len(jobs.without)):
        return jobs
    return _changed(
        jobs,
        None if targets is None else targets[:, chosen],
        without=jobs.without[chosen],
        _units=None if jobs._units is None else jobs._units[chosen],
        _effects=None if jobs._effects is None else jobs._effects[:, chosen],
    )


def at_origin(jobs: Jobs, origin: int, stop: int) -> Jobs:
    """Jobs without effects, as if the intervention began at `origin` and the data ended at `stop`.

    The cuts of one batch share its targets, unless those would fill too much memory.
    """
    is_held = len(jobs.without) * len(jobs.sample.y) <= _MOST_HELD_CELLS
    targets = jobs.targets[:stop] if is_held else None
    sample = jobs.sample
    shorter = derived(
        sample,
        n_pre=origin,
        y=sample.y[:stop],
        regressors=sample.regressors[:stop],
        rows=sample.rows[:stop],
    )
    return _changed(jobs, targets, sample=shorter, periods=np.arange(origin))


def with_effects(jobs: Jobs, effects: FloatArray) -> Jobs:
    """A job for each column of effects, trained on all periods as a conformal test is.

    With more columns than jobs, each job is repeated for as many in a row.
    """
    count, periods = effects.shape[1] // len(jobs), np.arange(jobs.sample.n_periods)
    return _changed(
        jobs,
        None,
        periods=periods,
        without=jobs.without.repeat(count, axis=0),
        _units=None if jobs._units is None else jobs._units.repeat(count, axis=0),
        _effects=effects,
    )


def later_targets(jobs: Jobs) -> FloatArray:
    """The targets in the treated periods alone."""
    sample = jobs.sample
    if "targets" in vars(jobs):
        return jobs.targets[sample.n_pre :]
    later = sample.take(np.arange(sample.n_pre, sample.n_periods), 0)
    return _changed(jobs, None, sample=later).targets


def sample_of(jobs: Jobs, job: int) -> Sample:
    """The sample on which `train` does one job."""
    if not jobs.n_donors:
        raise InputError("there are no donors: every other unit is treated in these periods")
    sample, without = jobs.sample, jobs.without[job]
    return derived(
        sample,
        y=np.ascontiguousarray(jobs.targets[:, job]),
        treated=sample.treated_columns if jobs._units is None else jobs._units[job],
        donors=np.delete(sample.donor_columns, without) if len(without) else sample.donor_columns,
    )
