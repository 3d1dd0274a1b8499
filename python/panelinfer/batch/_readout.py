"""The call that reads out a planned experiment, in Python and on the command line."""

import shlex
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from .._result import index_texts, label_text
from ..estimators import METHODS, Estimator
from ..panel import as_calendar


class Readout(NamedTuple):
    """The `study` arguments of `analyze` or `fit`, and those of the `test`, for any set of markets.

    `periods` are those that follow the data, if they can be told. `source` is the part of a
    command that reads the panel.
    """

    is_analyze: bool
    study: Mapping[str, Any]
    test: Mapping[str, Any]
    periods: list[Hashable]
    source: tuple[str, ...] = ("FILE",)

    def arguments(self, treated: list[Hashable], duration: int) -> dict[str, Any]:
        found: dict[str, Any] = {"treated": treated}
        if len(self.periods) >= duration:
            found |= {"start": self.periods[0], "end": self.periods[duration - 1]}
        found |= self.study
        if "donors" in found:
            found["donors"] = [unit for unit in found["donors"] if unit not in treated]
        return found

    def call(self, treated: list[Hashable], duration: int) -> str:
        study = ", ".join(["panel", *_keywords(self._with_periods(treated, duration))])
        if self.is_analyze:
            return f"pi.analyze({study})"
        return f"pi.conformal_test({', '.join([f'pi.fit({study})', *_keywords(self.test)])})"

    def command(self, treated: list[Hashable], duration: int) -> str | None:
        if not isinstance(self.study["method"], str):
            return None
        flags = self._with_periods(treated, duration)
        if flags.pop("regressors", None) is not None and "--regressors" not in self.source:
            flags["regressors"] = "REGRESSORS"
        if not self.is_analyze:
            flags |= {"test": "conformal", **self.test}
        words = ["panelinfer", "analyze" if self.is_analyze else "fit", *self.source]
        for name, value in flags.items():
            words += flag_words(name, value)
        return shlex.join(words)

    def _with_periods(self, treated: list[Hashable], duration: int) -> dict[str, Any]:
        blank = {"treated": treated, "start": _Blank("START"), "end": _Blank("END")}
        return blank | self.arguments(treated, duration)


class _Blank(str):
    """Something for the user to fill in."""

    def __repr__(self) -> str:
        return str(self)


def flag_words(name: str, value: Any) -> list[str]:
    """An argument as the command line spells it."""
    flag = "--" + name.replace("_", "-")
    items = [] if value is True else value if isinstance(value, list) else [value]
    texts = list(map(label_text, items))
    if any(text.startswith("-") and text != "-" for text in texts):
        return [f"{flag}={text}" for text in texts]
    return [flag, *texts]


def _keywords(arguments: Mapping[str, Any]) -> Iterator[str]:
    for name, value in arguments.items():
        is_object = name == "regressors" or isinstance(value, Estimator)
        yield f"{name}={name if is_object else _literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float):
        return repr(float(value)).replace("inf", "float('inf')")
    return repr(value if isinstance(value, str | int | tuple) else label_text(value))


def method_name(estimator: Estimator) -> str | Estimator:
    """The estimator's name, which pins it in a call; or itself if it has none."""
    return next(
        (name for name, known in METHODS.items() if repr(known) == repr(estimator)), estimator
    )


def period_labels(times: pd.Index) -> list[Hashable]:
    """Periods as a call can spell them."""
    return times.tolist() if times.dtype.kind in "iuf" else list(index_texts(times))


def following_periods(times: pd.Index, last: int, count: int) -> list[Hashable]:
    """Up to `count` periods after position `last`. Past the panel, they need a clear step."""
    known = times[last + 1 : last + 1 + count]
    if len(known) == count:
        return period_labels(known)
    if isinstance(times, pd.DatetimeIndex) and (step := pd.DatetimeIndex(times, freq="infer").freq):
        return period_labels(pd.date_range(times[last], periods=count + 1, freq=step)[1:])
    if _is_counted(times) and len(steps := set(times[1:] - times[:-1])) == 1:
        (size,) = steps
        return period_labels(pd.Index([times[last] + size * k for k in range(1, count + 1)]))
    return period_labels(known)


def _is_counted(times: pd.Index) -> bool:
    """Whether periods go on by their step. Years do, but numbers such as 201312 do not."""
    if times.dtype.kind not in "iu":
        return isinstance(times, pd.PeriodIndex)
    return (calendar := as_calendar(times)) is None or index_texts(calendar) == index_texts(times)
