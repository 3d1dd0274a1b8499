"""From results to a summary, and to a page."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend import build_info
from .._checks import check_type
from .._errors import InputError
from .._format import label
from .._result import Result
from ..batch import Batch, Markets, Power
from ..estimators import Fit, unequal_shares
from ..groups import GroupFit, MembershipSet
from ..inference import Spillover
from ..staggered import Staggered
from ..study import Analysis
from ._analysis_summary import summarise_analysis
from ._batch_summary import is_from_fit_many, summarise_batch, summarise_power
from ._files import check_target, write_whole
from ._fit_summary import summarise_fit
from ._group_summary import summarise_groups
from ._html import to_html
from ._markets_summary import summarise_markets
from ._spillover_summary import summarise_spillover
from ._staggered_summary import summarise_staggered
from ._summary import Summary

PAGE_SUFFIXES = (".html", ".htm")

_MOST_DONORS_LISTED = 200


def summarise(main: Any, others: Sequence[Result], *, outcome: str = "") -> Summary:
    match main:
        case Analysis():
            return summarise_analysis(main, others, outcome)
        case Fit():
            return summarise_fit(main, others, outcome)
        case GroupFit():
            return summarise_groups(main, others)
        case MembershipSet():
            return summarise_groups(main.fit, [main, *others])
        case Spillover():
            return summarise_spillover(main, others, outcome)
        case Staggered():
            return summarise_staggered(main, others, outcome)
        case Power() | Batch() | Markets() if others:
            raise InputError(f"a report on a {type(main).__name__} takes no further results")
        case Markets():
            return summarise_markets(main, outcome)
        case Power():
            return summarise_power(main, outcome)
        case _ if not others and (isinstance(main, Batch) or is_from_fit_many(main)):
            return summarise_batch(main, outcome)
    raise InputError(f"a report starts from a fit, not from a {type(main).__name__}")


def software() -> str:
    from .. import __version__  # Not yet set while the package is being imported.

    return f"panelinfer {__version__}, {build_info()['backend']} back end"


def write_report(
    path: str | os.PathLike[str],
    result: Any,
    *inference: Result,
    outcome: str = "",
    warnings: Sequence[object] = (),
) -> None:
    """Write one self-contained HTML page: the finding, figures, tables and settings.

    Args:
        path: The file to write, ending in .html. It is written whole or not at all.
        result: What `analyze`, `fit`, `spillover`, `fit_groups`, `fit_many`, `fit_staggered`,
            `power` or `select_markets` returned.
        inference: Any tests, bands, intervals, placebos or membership sets for that result.
        outcome: The name of the outcome.
        warnings: Messages to show under the finding, such as the list that
            `warnings.catch_warnings(record=True)` gives.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    check_target(path, PAGE_SUFFIXES)
    for other in inference:
        if not isinstance(other, Result):
            raise InputError(f"a report holds results, not a {type(other).__name__}")
    summary = summarise(result, inference, outcome=check_type(outcome, "outcome", str))
    settings = {"Software": software()} | _settings(result)
    listed = [warnings] if isinstance(warnings, str) else warnings
    messages = [str(getattr(warning, "message", warning)) for warning in listed]
    page = to_html(summary, warnings=messages, settings=settings)
    write_whole({os.fspath(path): page.encode()})


def _settings(result: object) -> dict[str, str]:
    """What a result remembers of the call that made it."""
    if not isinstance(result := getattr(result, "fit", result), Fit):
        return {}
    sample = result.sample
    donors = ", ".join(map(label, sample.donors[:_MOST_DONORS_LISTED]))
    settings = {
        "Method": repr(result.estimator),
        "Treated": label(tuple(result.treated)),
        "Start and end": label((result.start, sample.times[-1])),
        f"Donors ({sample.n_donors:,})": donors + ", …" * (sample.n_donors > _MOST_DONORS_LISTED),
        "Regressors": label(sample.regressor_names),
    }
    omitted = np.setdiff1d(np.arange(sample.rows[0], sample.rows[-1]), sample.rows)
    settings["First period"] = label(sample.times[0])
    settings["Skipped"] = label(tuple(sample.panel.times[omitted]))
    settings["Scale"] = "logarithms" * sample.is_log
    if unequal_shares(sample) is not None:
        settings["Weights of the treated"] = ", ".join(
            f"{each:g}" for each in sample.treated_shares
        )
    return {name: text for name, text in settings.items() if text}
