"""The argument parser and its help."""

import argparse
import os
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._checks import suggestion
from .._errors import InputError
from ..panel import load, to_utf8
from ._command import Command
from ._stdout import show

_DESCRIPTION = """\
Causal inference on panel data: what a unit would have done without an
intervention, and which latent group each unit belongs to."""

_EXAMPLES = """\
examples:
  panelinfer analyze --example
  panelinfer analyze sales.csv --unit state --time year --outcome packs \\
      --treated California --start 1989 --report study.html
  panelinfer analyze --help"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **settings)
        # Otherwise -1e-3 is taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')}; see {self.prog} --help")

    def _print_message(self, message: str, file: Any = None) -> None:
        # Only the help and the version come here, and argparse would ignore a failed write.
        show(message)


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=30)


def expand_files(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The arguments with each @FILE replaced by its lines, and those files.

    An argument that names no file stays as it is, since a unit's name may begin with @.
    """
    expanded: list[str] = []
    files = []
    for argument in arguments:
        if argument.startswith("@") and os.path.isfile(argument[1:]):
            files.append(argument[1:])
            lines = to_utf8(load(argument[1:])[0], None).decode("utf-8-sig").splitlines()
            expanded += filter(None, map(str.strip, lines))
        else:
            expanded.append(argument)
    return expanded, files


def parse(arguments: Sequence[str], commands: Sequence[Command]) -> tuple[Command, dict[str, Any]]:
    """The command that was asked for, and the flags given to it."""
    top = _Parser(prog="panelinfer", description=_DESCRIPTION, epilog=_EXAMPLES)
    top.add_argument("--version", action="version", version=f"panelinfer {__version__}")
    menu = top.add_subparsers(title="commands", metavar="COMMAND", required=True, prog=top.prog)
    for command in commands:
        parser = menu.add_parser(
            command.name,
            help=command.purpose,
            usage=f"%(prog)s {'FILE ' * command.reads_file}[options]",
            description=f"{command.purpose[0].upper()}{command.purpose[1:]}.\n\nexamples:\n"
            + textwrap.indent(textwrap.dedent(command.examples).strip("\n"), "  "),
        )
        parser.set_defaults(command=command)
        if command.reads_file:
            formats = "text, a workbook, Parquet, Stata, R, SPSS or SAS; - reads standard input"
            parser.add_argument("file", metavar="FILE", help=formats, nargs="?")
        for title, flags in command.flags.items():
            group = parser.add_argument_group(title)
            for flag in flags:
                flag.add_to(group)

    namespace, extra = top.parse_known_args(arguments or ["--help"])
    given = vars(namespace)
    command = given.pop("command")
    if extra:
        parser = menu.choices[command.name]
        if extra[0].startswith("--"):
            name = extra[0].partition("=")[0]
            hint = suggestion(name, parser._option_string_actions)
            raise InputError(f"there is no option {name}{hint or f'; see {parser.prog} --help'}")
        raise InputError(f"{extra[0]!r} belongs to no option; put a name with spaces in quotes")
    if command.reads_file and given["file"] is None:
        # In `--time year sales.csv`, the list of columns has taken the file.
        if len(given.get("time", ())) > 1:
            given["file"] = given["time"].pop()
        elif command.needs_file:
            menu.choices[command.name].error("the following arguments are required: FILE")
        else:
            del given["file"]
    return command, given
