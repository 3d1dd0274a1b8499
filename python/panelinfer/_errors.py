"""Errors and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = [
    "BackendWarning",
    "ConvergenceError",
    "DataWarning",
    "InferenceWarning",
    "InputError",
    "PanelInferError",
    "PanelInferWarning",
    "PerfectFitWarning",
    "ShortPanelWarning",
]


class PanelInferError(Exception):
    """Base of every error that panelinfer raises."""


class InputError(PanelInferError, ValueError):
    """The data or an argument cannot be used."""


class ConvergenceError(PanelInferError, RuntimeError):
    """A solver could not meet its optimality conditions."""


class PanelInferWarning(UserWarning):
    """Base of every warning that panelinfer gives."""


class BackendWarning(PanelInferWarning):
    """The compiled core is unavailable, so the slower NumPy twins run."""


class DataWarning(PanelInferWarning):
    """The data were changed on request, or look other than intended."""


class PerfectFitWarning(PanelInferWarning):
    """The donors reproduce the pre-period exactly, so the weights may not be unique."""


class ShortPanelWarning(PanelInferWarning):
    """There are too few periods for the confidence level asked."""


class InferenceWarning(PanelInferWarning):
    """A procedure is used where it may not hold its level, or its set is empty or unbounded."""


Collected = list[tuple[type[PanelInferWarning], str]]
_collected: ContextVar[Collected | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[Collected]:
    """List our warnings in place of giving them. Unlike `catch_warnings`, this is thread-safe."""
    found: Collected = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str, category: type[PanelInferWarning], *, of_one_fit: bool = True) -> None:
    """Warn at the first caller outside this package. Only a warning `of_one_fit` is collected."""
    if of_one_fit and (found := _collected.get()) is not None:
        found.append((category, message))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
