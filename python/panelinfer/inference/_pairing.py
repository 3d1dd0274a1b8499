"""Refusing an estimator that a procedure cannot use, with the name of one that can."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError
from .._messages import Procedure, message_of
from ..estimators import Estimator, Fit


def require_static(estimator: Estimator, procedure: str, instead: str) -> None:
    """Refuse a model that predicts from earlier periods, for a procedure that drops some."""
    if estimator.traits.lags:
        raise InputError(
            procedure
            + f" cannot be used with {estimator.traits.name.lower()}, which needs an unbroken run "
            "of periods; use " + instead
        )


def for_placebos(fit: Fit) -> Estimator:
    """The estimator that scaled placebos refit."""
    return (fit.estimator.traits.keeps_tuning and fit.model.tuned) or fit.estimator


@contextmanager
def refitting(where: str, advice: str) -> Iterator[None]:
    """Explain an estimator's refusal of data that the procedure, not the user, gave it."""
    try:
        yield
    except InputError as error:
        # An estimator that names the procedure for it knows better than this one's advice.
        if any(isinstance(each, Procedure) for each in message_of(error).advice):
            raise
        raise InputError(
            f"the model cannot be refitted {where} (" + message_of(error) + "); " + advice
        ) from None
