"""Messages that carry their advice as data, and pieces of messages about data.

Join the pieces with `+`: an f-string would keep the text and lose the advice.

    raise InputError(f"there are {count} folds" + advise("; use `folds=2` or `conformal_att()`"))
"""

import ast
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, LiteralString, NamedTuple

LISTED = 5


class Option(NamedTuple):
    """An argument to give, with its `value` or ... for any. If `bare`, it is only spoken of."""

    name: str
    value: Any = ...
    bare: bool = False

    def __str__(self) -> str:
        if self.bare:
            return self.name
        if isinstance(self.value, str):
            return f'`{self.name}="{self.value}"`'
        return f"`{self.name}={'' if self.value is ... else repr(self.value)}`"


class Procedure(NamedTuple):
    """A function of the library to call."""

    name: str

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        """As an option's value, it reads `test=name`."""
        return self.name


Advice = Option | Procedure


class Message(str):
    """Text as Python's users read it, which remembers the options and procedures that it names."""

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        nested = (part.parts if isinstance(part, Message) else [part] for part in parts)
        message.parts = tuple(part for group in nested for part in group)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @property
    def advice(self) -> list[Advice]:
        return [part for part in self.parts if not isinstance(part, str)]

    def spelled(self, spell: Callable[[Advice], str]) -> str:
        """The text with each piece of advice as `spell` writes it."""
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)


def advise(text: LiteralString) -> Message:
    """Our own words, in which backticks mark `option=`, `option=1`, `option` or `procedure()`."""
    pieces = text.split("`")
    return Message(*(_marked(piece) if k % 2 else piece for k, piece in enumerate(pieces)))


def _marked(text: str) -> Advice:
    if text.endswith("()"):
        return Procedure(text[:-2])
    name, equals, value = text.partition("=")
    return Option(name, ast.literal_eval(value) if value else ..., bare=not equals)


def option(name: str, value: Any = ...) -> Message:
    """Advice to give an argument whose name or value is not known in advance."""
    return Message(Option(name, value))


def named(argument: str) -> Message:
    """An argument as the subject of a sentence."""
    return argument if isinstance(argument, Message) else Message(Option(argument, bare=True))


def message_of(problem: object) -> Message:
    """The message of an error or warning, with any advice, to quote within another."""
    held = problem.args if isinstance(problem, BaseException) else (problem,)
    return held[0] if len(held) == 1 and isinstance(held[0], Message) else Message(str(problem))


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, with their advice."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def counted(count: int, noun: str) -> str:
    """'1 cell', '1,200 cells'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Iterable[str], total: int) -> str:
    """The first few of `total` items, and how many are left out."""
    shown = list(islice(items, LISTED))
    rest = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return ", ".join(shown) + rest


def quoted(value: object) -> str:
    """A user's text in quotes, on one short line."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
