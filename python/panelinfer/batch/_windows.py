"""The trials of `power`: pretend that a past window was treated."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._types import FloatArray, IntArray
from ..estimators import Estimator, Refits, Sample, jobs_on, mean_of_units, refit
from ..inference import conformal_pvalues
from ._study import Study


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each of the `candidates` is treated for `duration` periods from each of the `starts`."""

    study: Study
    estimator: Estimator
    pool: IntArray
    candidates: list[IntArray]
    starts: IntArray
    duration: int
    relative: bool
    executor: Any
    # By candidate, the first thing that went wrong.
    errors: dict[int, str] = field(default_factory=dict)

    def gaps(self) -> FloatArray:
        """Candidates × windows × treated periods: the gaps with no effect injected."""
        return self._run(None, _later_gaps)[:, :, 0]

    def conformal_pvalues(self, effects: FloatArray, q: float | Literal["mean"]) -> FloatArray:
        """Candidates × windows × effects."""
        return self._run(effects, functools.partial(_pvalues, q))[..., 0]

    def _run(
        self, effects: FloatArray | None, measure: Callable[[Refits], FloatArray]
    ) -> FloatArray:
        """Candidates × windows × effects × what `measure` gives for a job."""
        count = 1 if effects is None else len(effects)
        left_out = [np.flatnonzero(np.isin(self.pool, units)) for units in self.candidates]
        alike: dict[tuple[int, int], list[int]] = {}
        for k, units in enumerate(self.candidates):
            alike.setdefault((len(units), len(left_out[k])), []).append(k)
        places, batches = [], []
        for window, n_pre in enumerate(self.starts.tolist()):
            sample = self.study.sample(self.candidates[0], self.pool, n_pre, n_pre + self.duration)
            for members in alike.values():
                units = np.repeat([self.candidates[k] for k in members], count, axis=0)
                without = np.repeat([left_out[k] for k in members], count, axis=0)
                periods = added = None
                if effects is not None:
                    periods = np.arange(sample.n_periods)
                    added = self._scales(sample, units) * np.tile(effects, len(members))
                places.append((members, window))
                batches.append(
                    jobs_on(sample, periods, units=units, without=without, effects=added)
                )

        reduce = functools.partial(_with_errors, measure)
        done = refit(self.estimator, batches, reduce, keep_going=True, executor=self.executor)
        found = np.empty((len(self.candidates), len(self.starts), count, len(done[0][0][0])))
        for (members, window), parts in zip(places, done, strict=True):
            values = np.hstack([values for values, _ in parts])
            found[members, window] = values.T.reshape(len(members), count, -1)
            for job, error in enumerate(error for _, errors in parts for error in errors):
                if error is not None:
                    self.errors.setdefault(members[job // count], error)
        return found

    def _scales(self, sample: Sample, units: IntArray) -> FloatArray:
        """By treated period and job, what an effect of 1 adds to the outcome."""
        if self.relative:
            return mean_of_units(sample.panel, sample.rows[sample.n_pre :], units)
        return np.ones((self.duration, len(units)))


def _later_gaps(refits: Refits) -> FloatArray:
    return refits.gaps.after.copy()


def _pvalues(q: float | Literal["mean"], refits: Refits) -> FloatArray:
    return conformal_pvalues(refits.gaps, q)[None]


def _with_errors(
    measure: Callable[[Refits], FloatArray], refits: Refits
) -> tuple[FloatArray, list[str | None]]:
    return measure(refits), [refits.errors.get(job) for job in range(len(refits.jobs))]
