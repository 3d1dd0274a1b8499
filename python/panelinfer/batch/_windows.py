"""The tasks of `power`: pretend that a past window was treated."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .._errors import collected_warnings
from .._types import FloatArray, IntArray
from ..estimators import Sample, bound, gaps_of
from ..inference import conformal_test
from ..kernels.internal import check_magnitude
from ._study import Study, failure_text, fit_alone, ready_for_test, shared_predictions


@dataclass(frozen=True, eq=False)
class Experiment:
    study: Study
    duration: int
    relative: bool
    q: float | Literal["mean"]


class Windows(NamedTuple):
    """The `treated` units, some `starts`, and the `effects` to inject at each."""

    treated: IntArray
    starts: IntArray
    effects: FloatArray


class Trials(NamedTuple):
    """A row for each window: the gaps with no effect injected, and the p-value by effect."""

    gaps: FloatArray
    pvalues: FloatArray


def run_windows(experiment: Experiment, windows: Windows) -> Trials | str:
    """The trials, or why they could not be run."""
    study, (treated, starts, effects) = experiment.study, windows
    donors = study.pool[~np.isin(study.pool, treated)]
    gaps = np.empty((len(starts), experiment.duration))
    pvalues = np.empty((len(starts), len(effects)))
    try:
        # Warnings about pretended treatments would be about fits that the user never sees.
        with collected_warnings():
            for k, n_pre in enumerate(starts.tolist()):
                sample = study.sample(treated, donors, n_pre, n_pre + experiment.duration)
                gaps[k], pvalues[k] = _run_window(experiment, sample, effects)
    except MemoryError:
        raise
    except Exception as error:
        return failure_text(error)
    return Trials(gaps, pvalues)


def _run_window(
    experiment: Experiment, sample: Sample, effects: FloatArray
) -> tuple[FloatArray, list[float]]:
    fit = fit_alone(bound(experiment.study.estimator, sample), sample)
    scale = sample.y[sample.n_pre :] if experiment.relative else 1.0
    lifted = [sample.without(-effect * scale) for effect in effects]
    for each in lifted:
        check_magnitude(each.y, "the treated units' outcome with the effect")
    series = np.array([each.y for each in lifted])
    predictions = shared_predictions(fit.estimator, sample, series, sample.n_periods)
    pvalues = [
        conformal_test(ready_for_test(fit, each, prediction), q=experiment.q).pvalue
        for each, prediction in zip(lifted, predictions, strict=True)
    ]
    return gaps_of(fit).after, pvalues
