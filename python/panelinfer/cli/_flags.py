"""Flags, and how they reach the Python arguments of the same names.

A flag has no default of its own: one that is not given is not passed on.
"""

import argparse
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from .._errors import InputError

T = TypeVar("T")

_MOST_LISTED = 50


def spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


class Flag(NamedTuple):
    name: str
    help: str
    parsing: Mapping[str, Any]

    def add_to(self, parser: argparse._ActionsContainer) -> None:
        text = self.help.replace("%", "%%")
        parser.add_argument(
            spelled(self.name), help=text, default=argparse.SUPPRESS, **self.parsing
        )


def value(name: str, metavar: str, help: str, parse: Callable[[str], object] = str) -> Flag:
    return Flag(name, help, {"metavar": metavar, "type": parse})


def values(name: str, metavar: str, help: str, parse: Callable[[str], object] = str) -> Flag:
    return Flag(name, help, {"metavar": metavar, "type": parse, "nargs": "+", "action": "extend"})


def lists(name: str, metavar: str, help: str, parse: Callable[[str], object] = str) -> Flag:
    """A flag that gives one more list each time it is repeated."""
    return Flag(name, help, {"metavar": metavar, "type": parse, "nargs": "+", "action": "append"})


def choice(name: str, words: Collection[str], help: str) -> Flag:
    return Flag(name, help, {"choices": list(words)})


def choices(name: str, words: Collection[str], help: str) -> Flag:
    parsing = {"choices": list(words), "metavar": "NAME", "nargs": "+", "action": "extend"}
    return Flag(name, f"{', '.join(words)}: {help}", parsing)


def switch(name: str, help: str) -> Flag:
    return Flag(name, help, {"action": "store_true"})


def toggle(name: str, help: str) -> Flag:
    """--name and --no-name."""
    return Flag(name, help, {"action": argparse.BooleanOptionalAction})


def number_or_word(text: str) -> int | float | str | None:
    """For an argument such as `penalty`, whose function knows which words it takes."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return None if text == "none" else text


def one_or_all(items: list[T]) -> T | list[T]:
    return items[0] if len(items) == 1 else items


class Given:
    """The flags on one command line. It notes which were used, so that none is ignored."""

    def __init__(self, given: Mapping[str, Any], known: Iterable[Flag]) -> None:
        self._given = dict(given)
        self._help = {flag.name: flag.help for flag in known}
        self._used: set[str] = set()
        # Each function that was bound, with all its arguments: what it takes to repeat the run.
        self.settings: dict[str, str] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def get(self, name: str, default: Any = None) -> Any:
        self._used.add(name)
        return self._given.get(name, default)

    def is_used(self, name: str) -> bool:
        return name in self._used

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                raise InputError(f"{spelled(name)} is needed ({self._help[name]})")

    def pick(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.get(name) for name in names if name in self}

    def bind(
        self, function: Callable[..., T], offered: Iterable[Flag], **fixed: Any
    ) -> functools.partial[T]:
        """`function` with the `fixed` arguments, and those of the `offered` flags that it takes."""
        parameters = inspect.signature(function).parameters
        arguments = self.pick(flag.name for flag in offered if flag.name in parameters) | fixed
        defaults = {k: p.default for k, p in parameters.items() if p.default is not p.empty}
        listed = (f"{k}={_shown(v)}" for k, v in (defaults | arguments).items() if v is not None)
        self.settings[function.__name__] = ", ".join(listed)
        return functools.partial(function, **arguments)

    def refuse_unused(self) -> None:
        for name in self._given:
            if name in self._help and name not in self._used:
                raise InputError(f"{spelled(name)} does not apply here ({self._help[name]})")


def _shown(argument: object) -> str:
    if isinstance(argument, functools.partial):
        return argument.func.__name__
    if isinstance(argument, list) and all(isinstance(each, functools.partial) for each in argument):
        return f"[{', '.join(map(_shown, argument))}]"
    if isinstance(argument, list) and len(argument) > _MOST_LISTED:
        return f"[{', '.join(map(repr, argument[:3]))}, … {len(argument):,} in all]"
    return repr(argument)
