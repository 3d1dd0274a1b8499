"""From results to a summary, and to a page."""

import os
from collections.abc import Sequence
from typing import Any

from .._checks import check_type
from .._errors import InputError
from .._result import Result
from ..estimators import Fit
from ..groups import GroupFit, MembershipSet
from ..kernels._backend import build_info
from ._files import check_target, write_whole
from ._fit_summary import summarise_fit
from ._group_summary import summarise_groups
from ._html import to_html
from ._summary import Summary

PAGE_SUFFIXES = (".html", ".htm")


def summarise(main: Any, others: Sequence[Result], *, outcome: str = "") -> Summary:
    match main:
        case Fit():
            return summarise_fit(main, others, outcome)
        case GroupFit():
            return summarise_groups(main, others)
        case MembershipSet():
            return summarise_groups(main.fit, [main, *others])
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
        result: What `fit`, `spillover`, `fit_groups`, `fit_many` or `power` returned.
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
    settings = {"Software": software()}
    if isinstance(result, Fit):
        settings |= {"Estimator": repr(result.estimator), "Sample": repr(result.sample)}
    listed = [warnings] if isinstance(warnings, str) else warnings
    messages = [str(getattr(warning, "message", warning)) for warning in listed]
    page = to_html(summary, warnings=messages, settings=settings)
    write_whole({os.fspath(path): page.encode()})
