"""The flags that say where results go, and sending them there."""

import hashlib
import json
import os
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from .._errors import InputError
from .._result import json_safe
from ..report import (
    FIGURE_SUFFIXES,
    PAGE_SUFFIXES,
    TABLE_SUFFIXES,
    check_target,
    figure_bytes,
    require_extra,
    require_matplotlib,
    software,
    summarise,
    table_bytes,
    to_html,
    to_text,
    write_whole,
)
from ._command import Answer
from ._flags import Flag, Given, spelled, switch, value
from ._stdout import show

_SUFFIXES: dict[str, Collection[str]] = {
    "output": TABLE_SUFFIXES,
    "by_period": TABLE_SUFFIXES,
    "event_study": TABLE_SUFFIXES,
    "cohorts": TABLE_SUFFIXES,
    "ranking": TABLE_SUFFIXES,
    "plot": FIGURE_SUFFIXES,
    "report": PAGE_SUFFIXES,
}


def output_flags(table: str) -> list[Flag]:
    return [
        switch("json", "print one JSON object in place of the summary"),
        value("output", "FILE", f"write {table} as .csv, .tsv or .parquet; - prints it as CSV"),
        value("plot", "FILE", "draw the results as .png, .svg or .pdf"),
        value("report", "FILE", "write one self-contained .html page"),
    ]


class Outputs:
    """Where one run's results go. Whatever would stop them is found before the work begins."""

    def __init__(self, given: Given, command_line: str, lists: Sequence[str]) -> None:
        self._given, self._command_line = given, command_line
        self._as_json = given.get("json", False)
        self._files: dict[str, str] = given.pick(_SUFFIXES)
        self._inputs: list[str] = [*given.pick(["file"]).values(), *lists]
        if given.is_used("regressors") and "regressors" in given:
            self._inputs.append(given.get("regressors"))
        self._as_csv = self._files.get("output") == "-"
        if self._as_csv:
            del self._files["output"]
            if self._as_json:
                raise InputError("--json and --output - cannot share standard output")
        self._check_files()

    def _check_files(self) -> None:
        taken: dict[str, str] = {}
        for name, path in self._files.items():
            if any(_is_same_file(path, source) for source in self._inputs):
                raise InputError(f"{spelled(name)} {path!r} would overwrite the input")
            check_target(path, _SUFFIXES[name])
            if (first := taken.setdefault(os.path.realpath(path), name)) != name:
                raise InputError(f"{spelled(first)} and {spelled(name)} name the same file")
            if name in ("plot", "report"):
                require_matplotlib()
            elif _suffix(path) == ".parquet":
                require_extra("pyarrow", "parquet", "writing Parquet")

    def deliver(self, answer: Answer, warnings: Sequence[str]) -> None:
        """Write the files first, so that a reader who closes the pipe does not lose them."""
        summary = summarise(answer.main, list(answer.others.values()), outcome=answer.outcome)
        contents = {}
        for name, path in self._files.items():
            if name == "plot":
                contents[path] = figure_bytes(summary.charts, _suffix(path), title=summary.title)
            elif name == "report":
                page = to_html(summary, warnings=warnings, settings=self._settings(answer))
                contents[path] = page.encode()
            else:
                contents[path] = table_bytes(answer.tables[name], _suffix(path))
        write_whole(contents)

        if self._as_csv:
            show(table_bytes(answer.tables["output"], ".csv"))
        elif self._as_json:
            fields = {**answer.main.to_dict(), **answer.headline, **answer.others}
            fields = json_safe({**fields, "warnings": warnings})
            show(json.dumps(fields, indent=2, allow_nan=False) + "\n")
        else:
            show(to_text(summary) + (f"\n{answer.credit}\n" if answer.credit else ""))

    def _settings(self, answer: Answer) -> dict[str, str]:
        settings = {"Command": self._command_line, "Software": software()}
        if answer.credit:
            settings["Source"] = answer.credit
        for path in self._inputs:
            if path != "-" and os.path.isfile(path):
                with open(path, "rb") as file:
                    settings[f"SHA-256 of {path}"] = hashlib.file_digest(file, "sha256").hexdigest()
        return settings | {name: text for name, text in self._given.settings.items() if text}


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _is_same_file(target: str, source: str) -> bool:
    """By inode, which sees through links, other spellings and a redirected standard input."""
    try:
        return os.path.samestat(
            os.stat(target), os.stat(sys.stdin.fileno() if source == "-" else source)
        )
    except (OSError, AttributeError):
        return False
