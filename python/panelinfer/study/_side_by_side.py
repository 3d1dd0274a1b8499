"""Several procedures on one fit, and what a reader should know when they disagree."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from .._errors import InferenceWarning, PanelInferError, collected_warnings, warn
from .._messages import Message, Procedure, advise, joined, message_of
from .._result import Result
from ..estimators import Fit
from ..inference import Interval, has_enough_placebos, placebo_att

# Unasked, scaled placebos run on panels of up to this many cells.
_MOST_CELLS = 1 << 21


class Planned(NamedTuple):
    """A procedure with its arguments. One that is not asked for is left out if it does not suit."""

    procedure: functools.partial[Result]
    is_asked_for: bool


def run_procedures(fit: Fit, planned: Mapping[str, Planned]) -> dict[str, Result]:
    attempts = {key: _attempt(*each, fit) for key, each in planned.items()}
    results = {key: result for key, result in attempts.items() if result is not None}
    intervals = {
        planned[key].procedure.func: result
        for key, result in results.items()
        if isinstance(result, Interval)
    }
    doubtful = [Message(Procedure(f.__name__)) for f, each in intervals.items() if 0 not in each]
    trusted = intervals.get(placebo_att)
    if doubtful and trusted is not None and 0 in trusted and math.isfinite(trusted.upper):
        warn(
            joined(" and ", doubtful)
            + (" exclude" if len(doubtful) > 1 else " excludes")
            + advise(
                " zero, but scaled placebos do not. Trust the placebos: on real panels the others "
                "often find effects that are not there; `analyze()` gives one answer"
            ),
            InferenceWarning,
        )
    return results


def _attempt(procedure: functools.partial[Result], is_asked_for: bool, fit: Fit) -> Result | None:
    """Run one procedure of several, naming it in any warning that does not."""
    name, sample = procedure.func.__name__, fit.sample
    if procedure.func is placebo_att and not is_asked_for:
        if not has_enough_placebos(
            sample.n_donors, len(fit.treated), procedure.keywords.get("level", 0.9)
        ):
            return None
        if sample.n_periods * sample.n_donors > _MOST_CELLS:
            warn(
                advise("left out on so large a panel, unless asked for: `placebo_att()`"),
                InferenceWarning,
            )
            return None
    try:
        with collected_warnings() as caught:
            result = procedure(fit)
    except PanelInferError as error:
        if is_asked_for:
            raise
        # A procedure that runs only by default should not cost the user the fit.
        warn("left out: " + _naming(name, error), InferenceWarning)
        return None
    for category, message in caught:
        warn(_naming(name, message), category)
    return result


def _naming(name: str, problem: object) -> Message:
    message = message_of(problem)
    return message if Procedure(name) in message.advice else Message(Procedure(name), ": ", message)
