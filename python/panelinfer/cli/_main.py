"""Running one command, and turning whatever goes wrong into a line and an exit status."""

import os
import shlex
import sys
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._backend import options
from .._errors import DataWarning, InputError, PanelInferError
from ._analyze import ANALYZE
from ._batch import BATCH, POWER
from ._fit import DEMO, FIT
from ._flags import Given
from ._groups import GROUPS
from ._markets import MARKETS
from ._messages import say, with_flags
from ._outputs import Outputs
from ._parser import expand_files, parse
from ._staggered import STAGGERED
from ._stdout import discard_output

COMMANDS = (ANALYZE, DEMO, FIT, STAGGERED, GROUPS, BATCH, POWER, MARKETS)

_FAILED, _BAD_INPUT = 1, 2
# As a shell reports a program that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


@dataclass
class _Log:
    """One run's warnings, held back so that they come after the results, where they are seen."""

    flags: Collection[str] = ()
    messages: list[str] = field(default_factory=list)
    about_data: list[str] = field(default_factory=list)

    def record(
        self, message: Warning | str, category: type[Warning], *where: Any, **more: Any
    ) -> None:
        text = with_flags(message, self.flags)
        if "missing from" in text and text.startswith("Glyph"):
            text = "matplotlib's font lacks some of the labels' signs; an .svg plot shows them all"
        if text not in self.messages:
            self.messages.append(text)
            if issubclass(category, DataWarning):
                self.about_data.append(text)

    def fail(self, error: object) -> None:
        # A unit that was dropped on reading may be why it is not found.
        notes = "".join(f" (note: {text})" for text in self.about_data)
        say(f"error: {with_flags(error, self.flags)}{notes}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the program's arguments; return the exit status.

    That is 0 on success, 2 for bad input and 1 for any other failure.
    """
    log = _Log()
    if sys.stdout is None:
        log.fail("standard output is closed")
        return _FAILED
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = log.record
            _run(sys.argv[1:] if argv is None else list(argv), log)
    except InputError as error:
        log.fail(error)
        return _BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        discard_output()
        return _PIPE_CLOSED
    except Exception as error:
        if os.environ.get("PANELINFER_TRACEBACK"):
            raise
        log.fail(_explained(error))
        discard_output()
        return _FAILED
    for message in log.messages:
        say(f"warning: {message}")
    return 0


def _run(arguments: list[str], log: _Log) -> None:
    expanded, lists = expand_files(arguments)
    try:
        command, flags = parse(expanded, COMMANDS)
    except SystemExit:  # After --help or --version.
        return
    log.flags = [flag.name for flag in command.all_flags]
    given = Given(flags, command.all_flags)
    work = command.plan(given)
    threads = given.get("threads")
    outputs = Outputs(given, shlex.join(["panelinfer", *arguments]), lists)
    given.refuse_unused()
    with options(threads=threads):
        outputs.deliver(work(), log.messages)


def _explained(error: Exception) -> object:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, PanelInferError | OSError):
        return error
    return f"unexpected {type(error).__name__}: {error}; PANELINFER_TRACEBACK=1 shows where"
