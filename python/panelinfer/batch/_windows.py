"""The trials of a plan: pretend that a past window was treated."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._progress import progress
from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Jobs,
    Refits,
    Selection,
    Treated,
    at_origin,
    check_identified,
    jobs_on,
    later_targets,
    mean_of_units,
    placebo_jobs,
    refit,
    refit_columns,
    resolution_of,
    with_effects,
)
from ..inference import (
    conformal_pvalues,
    floored,
    forecasts,
    in_any_order,
    later_gaps,
    placebo_reference,
    placebo_sets,
)

# Placebos for a window's scaled test. A plan averages over windows, so it needs fewer than a study.
_N_PLACEBOS = 199


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each of the `candidates` is treated for `duration` periods from each of the `starts`."""

    selection: Selection
    estimator: Estimator
    pool: IntArray
    candidates: list[Treated]
    starts: IntArray
    duration: int
    relative: bool
    executor: Any
    # By candidate, the first thing that went wrong.
    errors: dict[int, str] = field(default_factory=dict)

    def gaps(self) -> FloatArray:
        """Candidates × windows × treated periods: the gaps with no effect injected."""
        return self._run(None, _later_gaps)[:, :, 0]

    def sizes(self) -> FloatArray:
        """By candidate, its mean absolute outcome up to the end of the last window."""
        panel, rows = self.selection.panel, self.selection.rows[: self.starts[-1] + self.duration]
        means = (
            mean_of_units(panel, rows, units[None], shares) for units, shares in self.candidates
        )
        return np.array([abs(mean).mean() for mean in means])

    def outcomes(self) -> FloatArray:
        """Candidates × windows: the mean outcome in the treated periods."""
        found = np.empty((len(self.candidates), len(self.starts)))
        for window, members, jobs in self._batches:
            found[members, window] = later_targets(jobs).mean(axis=0)
        return found

    def conformal_pvalues(
        self, effects: FloatArray, q: float | Literal["mean"], permutations: str, seed: int
    ) -> FloatArray:
        """Candidates × windows × effects."""
        return self._run(effects, functools.partial(_pvalues, q, permutations, seed))[..., 0]

    def placebo_pvalues(
        self, effects: FloatArray, gaps: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """The same for scaled placebos, stacked on those for gaps of the other sign.

        Candidates of one size and weighting share their placebos.
        """
        pvalues = np.full((len(self.candidates), len(self.starts), 2 * len(effects)), np.nan)
        with progress(len(self._batches), "windows") as advance:
            for window, members, jobs in self._batches:
                added = self._added(jobs, effects[:, None, None]).mean(axis=1)
                errors = gaps[members, window].mean(axis=1)
                estimates = np.vstack([added + errors, added - errors])
                pvalues[members, window] = list(self._among_placebos(jobs, estimates.T, rng))
                advance(1)
        return np.stack(np.split(pvalues, 2, axis=-1))

    def _among_placebos(
        self, jobs: Jobs, estimates: FloatArray, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """The p-values of each job's estimates, among the placebos that have none of its units."""
        sample, size = jobs.sample, len(jobs.sample.treated_columns)
        sets = placebo_sets(len(self.pool), size, _N_PLACEBOS, rng, has_treated=False)
        placebos = placebo_jobs(sample, in_any_order(sample, sets, rng))
        found = forecasts(self.estimator, [jobs, placebos], self.executor, with_gaps=True)
        if (errors := found.gaps) is None:
            (errors,) = refit_columns(
                self.estimator, [placebos], later_gaps, executor=self.executor
            )
        means, rounding = errors.mean(axis=0), resolution_of(sample, slice(sample.n_pre))
        rmse, holds = found.rmse(), np.zeros((len(self.pool), len(sets)), bool)
        holds[sets.T, np.arange(len(sets))] = True
        apart, others = holds[jobs.without].sum(axis=1) == 0, rmse[len(jobs) :]
        for k, (is_apart, effects) in enumerate(zip(apart, abs(estimates), strict=True)):
            # The floor is that of the candidate's own study, whatever its rivals are.
            scales = floored(np.concatenate([rmse[k : k + 1], others[is_apart]]), rounding)
            reference = placebo_reference(means[is_apart] * scales[0] / scales[1:], rounding)
            yield reference.pvalues(effects)

    @functools.cached_property
    def _batches(self) -> list[tuple[int, IntArray, Jobs]]:
        """For each window, the candidates that are alike enough to go together, and their jobs."""
        places = {unit: k for k, unit in enumerate(self.pool.tolist())}
        left_out = [
            sorted([places[unit] for unit in units.tolist() if unit in places])
            for units, _ in self.candidates
        ]
        alike: dict[tuple[Any, ...], list[int]] = {}
        for k, (units, shares) in enumerate(self.candidates):
            key = len(units), len(left_out[k]), None if shares is None else shares.tobytes()
            alike.setdefault(key, []).append(k)
        spans = [(start, start + self.duration) for start in self.starts.tolist()]
        values, names = regressors = self.selection.regressors(spans[-1][1])
        for start, stop in spans:
            check_identified(values[:stop], names, start)
        batches = []
        for members in alike.values():
            units = np.array([self.candidates[k].units for k in members])
            without = np.array([left_out[k] for k in members], np.intp)
            first, rows = self.candidates[members[0]], np.array(members)
            sample = self.selection.sample(first, self.pool, *spans[-1], regressors)
            jobs = jobs_on(sample, units=units, without=without)
            batches += [(k, rows, at_origin(jobs, *span)) for k, span in enumerate(spans)]
        return batches

    def _added(self, jobs: Jobs, effects: FloatArray) -> FloatArray:
        """By treated period and job, what the effects add to the outcome."""
        if self.selection.is_log:
            effects = np.log1p(effects)
        elif self.relative:
            return effects * later_targets(jobs)
        return effects * np.ones((self.duration, len(jobs)))

    def _run(
        self, effects: FloatArray | None, measure: Callable[[Refits], FloatArray]
    ) -> FloatArray:
        """Candidates × windows × effects × what `measure` gives for a job."""
        count = 1 if effects is None else len(effects)
        batches = [jobs for _, _, jobs in self._batches]
        if effects is not None:
            batches = [self._with_each(jobs, effects) for jobs in batches]
        reduce = functools.partial(_with_errors, measure)
        done = refit(self.estimator, batches, reduce, keep_going=True, executor=self.executor)
        found = np.empty((len(self.candidates), len(self.starts), count, len(done[0][0][0])))
        for (window, members, _), parts in zip(self._batches, done, strict=True):
            values, first = np.concatenate([values for values, _ in parts], axis=1), 0
            found[members, window] = values.T.reshape(len(members), count, -1)
            for part, errors in parts:
                for job, error in errors.items():
                    self.errors.setdefault(members.item((first + job) // count), error)
                first += part.shape[1]
        return found

    def _with_each(self, jobs: Jobs, effects: FloatArray) -> Jobs:
        added = self._added(jobs, effects[:, None, None]).transpose(1, 2, 0)
        return with_effects(jobs, added.reshape(self.duration, -1))


def _later_gaps(refits: Refits) -> FloatArray:
    n_pre = refits.jobs.sample.n_pre
    return refits.jobs.targets[n_pre:] - refits.predictions[n_pre:]


def _pvalues(
    q: float | Literal["mean"], permutations: str, seed: int, refits: Refits
) -> FloatArray:
    return conformal_pvalues(refits.gaps, q, permutations, seed)[None]


def _with_errors(
    measure: Callable[[Refits], FloatArray], refits: Refits
) -> tuple[FloatArray, dict[int, str]]:
    return measure(refits), refits.errors
