"""The refit engine: one estimator, for many targets, sets of donors and training periods."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .._errors import Collected, InputError, PanelInferError, collected_warnings
from .._executor import map_tasks
from .._messages import message_of
from .._progress import progress
from .._types import FloatArray, IntArray
from ._base import Estimator, Model
from ._fit import Fit, check_model
from ._gaps import Gaps
from ._jobs import Jobs, jobs_on, sample_of, some_jobs
from ._protocols import TrainsMany, bound, has, train_many
from ._sample import Sample

Reduced = TypeVar("Reduced")
# Some jobs of some batches: each batch's position, and a slice of it.
_Task: TypeAlias = list[tuple[int, slice]]

# Tasks enough to keep the workers of an executor evenly busy.
_LEAST_TASKS = 32
# What a task holds: the cells of one array with a column a job.
_MOST_CELLS = 1 << 22
# What a fast route does between two moves of the progress bar: jobs times the donors' cells.
_MOST_WORK = 1 << 31
# Jobs enough to repay what a fast route prepares for all of them.
_LEAST_SHARED = 64


@dataclass(eq=False, slots=True)
class Refits:
    """What came of some jobs, a column each. A job with an error has NaN."""

    estimator: Estimator
    jobs: Jobs
    predictions: FloatArray
    weights: FloatArray | None
    errors: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, Collected] = field(default_factory=dict)
    fits: dict[int, Fit] = field(default_factory=dict)

    @property
    def gaps(self) -> Gaps:
        y, lags = self.jobs.targets, self.estimator.traits.lags
        return Gaps(y, y - self.predictions, self.jobs.sample.n_pre, lags)

    def fit(self, job: int) -> Fit:
        """One job as a fit. Its model is only a prediction unless `whole_fits` were asked for."""
        if job in self.fits:
            return self.fits[job]
        return Fit(self.estimator, sample_of(self.jobs, job), Model(self.predictions[:, job]))


def failure_text(error: Exception) -> str:
    """What to record of an error. One from a user's own model is known by its type too."""
    is_ours = isinstance(error, PanelInferError)
    return message_of(error) if is_ours else f"{type(error).__name__}: {error}"


def refit(
    estimator: Estimator,
    batches: Sequence[Jobs],
    reduce: Callable[[Refits], Reduced],
    *,
    description: str = "fits",
    keep_going: bool = False,
    whole_fits: bool = False,
    executor: Any = None,
) -> list[list[Reduced]]:
    """Do the jobs, and list for each batch what `reduce` made of its parts, in order.

    A study's predictions may not fit in memory together, so they are reduced where they are made,
    on the `executor` if there is one. The first failure is raised; with `keep_going`, failures and
    warnings are recorded by job instead. `whole_fits` does every job by `train`, and keeps its fit.
    """
    work = _Work(estimator, batches, reduce, keep_going, whole_fits)
    tasks = list(work.tasks(is_spread=executor is not None))
    sizes = [sum(part.stop - part.start for _, part in task) for task in tasks]
    if executor is None:
        with progress(sum(sizes), description) as advance:
            done = [work.run(task, advance) for task in tasks]
    else:
        settings: dict[str, Any] = {"description": description, "sizes": sizes}
        done = map_tasks(_Work.run, work, tasks, executor=executor, **settings)
    parts: list[list[Reduced]] = [[] for _ in batches]
    for task, outputs in zip(tasks, done, strict=True):
        for (batch, _), output in zip(task, outputs, strict=True):
            parts[batch].append(output)
    return parts


def refit_columns(
    estimator: Estimator,
    batches: Sequence[Jobs],
    reduce: Callable[[Refits], FloatArray] = lambda refits: refits.predictions,
    **settings: Any,
) -> list[FloatArray]:
    """`refit`, where the result for a batch is one array whose last axis is its jobs."""
    parts = refit(estimator, batches, reduce, **settings)
    return [each[0] if len(each) == 1 else np.concatenate(each, axis=-1) for each in parts]


def gaps_by_training(
    estimator: Estimator, sample: Sample, trainings: Iterable[IntArray]
) -> FloatArray:
    """Trainings × periods: the gaps that are left after training on each set of periods."""
    predictions = refit_columns(estimator, [jobs_on(sample, periods) for periods in trainings])
    return sample.y - np.reshape(predictions, (-1, sample.n_periods))


@dataclass(frozen=True, eq=False)
class _Work(Generic[Reduced]):
    estimator: Estimator
    batches: Sequence[Jobs]
    reduce: Callable[[Refits], Reduced]
    keep_going: bool
    whole_fits: bool

    @property
    def is_shared(self) -> bool:
        return not self.whole_fits and has(self.estimator, TrainsMany)

    def tasks(self, *, is_spread: bool) -> Iterator[_Task]:
        """A task takes the same jobs of related batches, since one is a warm start for the next.

        The split ignores the number of threads, so that results do not depend on it.
        """
        counts = [len(jobs.without) for jobs in self.batches]
        for run in _related(self.batches):
            longest = max((self.batches[k] for k in run), key=lambda jobs: len(jobs.sample.y))
            n_periods, n_donors = longest.sample.n_periods, longest.sample.n_donors
            by_donor = self.whole_fits or longest.wants_weights
            most = min(
                max(1, _MOST_CELLS // (n_periods + by_donor * n_donors)),
                max(_LEAST_SHARED, _MOST_WORK // (n_periods * max(1, n_donors))),
            )
            if is_spread or self.whole_fits:
                most = min(most, max(math.ceil(sum(counts) / _LEAST_TASKS), 8 * self.is_shared))
            count = max(counts[k] for k in run)
            width = min(most, max(_LEAST_SHARED, most // len(run)))
            width = math.ceil(count / math.ceil(count / width))
            for first in range(0, count, width):
                stop = first + width
                parts = [(k, slice(first, min(stop, counts[k]))) for k in run if counts[k] > first]
                step = most // width
                yield from (parts[at : at + step] for at in range(0, len(parts), step))

    def run(self, task: _Task, advance: Callable[[int], object] = bool) -> list[Reduced]:
        batches = [some_jobs(self.batches[k], part) for k, part in task]
        models = None
        if (
            self.is_shared
            and max(jobs.without.shape[1] for jobs in batches) < batches[0].sample.n_donors
        ):
            # Whatever the route objects to, `train` will say of the jobs that it concerns.
            with contextlib.suppress(PanelInferError):
                models = train_many(self.estimator, batches)
        if models is not None and len(models) != len(batches):
            raise InputError(f"{self._route} must return a Model for each of the batches")
        outputs = []
        for jobs, model in itertools.zip_longest(batches, models or []):
            refits = self._start(jobs, model)
            left = _unfinished(refits.predictions)
            advance(len(jobs.without) - len(left))
            for job in left:
                self._attempt(refits, job)
                advance(1)
            outputs.append(self.reduce(refits))
        return outputs

    @property
    def _route(self) -> str:
        return f"{type(self.estimator).__name__}.train_many"

    def _start(self, jobs: Jobs, model: Model | None) -> Refits:
        """The fast route's results, or NaN."""
        shape = len(jobs.sample.y), len(jobs.without)
        if model is None or (jobs.wants_weights and getattr(model, "weights", None) is None):
            weights = np.zeros((jobs.sample.n_donors, len(jobs))) if jobs.wants_weights else None
            return Refits(self.estimator, jobs, np.full(shape, np.nan, order="F"), weights)
        if getattr(getattr(model, "prediction", None), "shape", None) != shape:
            raise InputError(f"{self._route} must predict {shape[0]} periods × {shape[1]} jobs")
        predictions = model.prediction
        if not (predictions.flags.writeable and predictions.dtype == float):
            predictions = predictions.astype(float)
        return Refits(
            self.estimator, jobs, predictions, model.weights if jobs.wants_weights else None
        )

    def _attempt(self, refits: Refits, job: int) -> None:
        if not self.keep_going:
            return self._train(refits, job)
        with collected_warnings() as refits.warnings[job]:
            try:
                self._train(refits, job)
            except MemoryError:
                raise
            except Exception as error:
                refits.predictions[:, job], refits.errors[job] = np.nan, failure_text(error)
        return None

    def _train(self, refits: Refits, job: int) -> None:
        jobs, sample = refits.jobs, sample_of(refits.jobs, job)
        estimator = bound(self.estimator, sample)
        if len(jobs.periods) == sample.n_periods and not (self.whole_fits or jobs.wants_weights):
            residuals = estimator.residuals(sample)
            model = Model(sample.y - np.append(np.zeros(len(sample.y) - len(residuals)), residuals))
        else:
            model = estimator.train(sample, jobs.periods)
        check_model(fit := Fit(estimator, sample, model))
        refits.predictions[:, job] = model.prediction
        if refits.weights is not None and model.weights is not None:
            kept = np.delete(np.arange(len(refits.weights)), jobs.without[job])
            refits.weights[kept, job] = model.weights
        if self.whole_fits:
            refits.fits[job] = fit


def _unfinished(predictions: FloatArray) -> list[int]:
    """The columns that are not finite. A sum of squares is the quickest way to rule that out."""
    cells = predictions.ravel("K")
    if math.isfinite(np.vdot(cells, cells)):
        return []
    return np.flatnonzero(~np.isfinite(predictions).all(axis=0)).tolist()


def _related(batches: Sequence[Jobs]) -> Iterator[list[int]]:
    """The batches that a fast route can take together, by their number of training periods.

    Samples with the very same donors come from one study, so their rows differ only in length.
    """
    runs: dict[tuple[int, int, int], list[int]] = {}
    for k, jobs in enumerate(batches):
        if len(jobs.without):
            sample = jobs.sample
            key = id(sample.panel), id(sample.donor_columns), sample.rows[0]
            runs.setdefault(key, []).append(k)
    for run in runs.values():
        yield sorted(run, key=lambda k: len(batches[k].periods))
