"""Writing files whole or not at all, and tables in which labels stay text."""

import importlib
import io
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from .._errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def require_extra(package: str, extra: str, purpose: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {package} (the extra {extra!r}): pip install {package}"
        ) from error


def check_target(path: str | os.PathLike[str], suffixes: Collection[str]) -> None:
    """Refuse, before any work is done, a file that could not be written."""
    with _naming(path):
        target = Path(os.path.realpath(path))
        if Path(path).suffix.lower() not in suffixes:
            problem = f"its name must end in {' or '.join(suffixes)}"
        elif target.exists() and not target.is_file():
            problem = "it is a folder or a device"
        elif not target.parent.is_dir():
            problem = "its folder does not exist"
        elif not all(os.access(part, os.W_OK) for part in (target, target.parent) if part.exists()):
            problem = "permission denied"
        else:
            return
    raise InputError(f"cannot write {os.fspath(path)!r}: {problem}")


def write_whole(contents: Mapping[str, bytes]) -> None:
    """Write each file beside its path, and move them into place once all are on the disk."""
    drafts: dict[str, Path] = {}
    try:
        for path, content in contents.items():
            with _naming(path):
                target = Path(os.path.realpath(path))
                drafts[path] = target.with_name(f".panelinfer-{secrets.token_hex(8)}.part")
                with drafts[path].open("xb") as file:
                    if target.exists():
                        shutil.copymode(target, drafts[path])
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            with _naming(path):
                draft.replace(os.path.realpath(path))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)!r}: {error.strerror}") from error


def table_bytes(table: pd.DataFrame, suffix: str) -> bytes:
    """The table, with its index as the first columns, in the format that `suffix` names."""
    table = table.reset_index(allow_duplicates=True)
    if suffix == ".parquet":
        # Other programs cannot read pandas' periods, and Arrow takes no column of mixed types.
        table.columns = _distinct(table.columns)
        for name, values in table.items():
            if values.dtype == object or isinstance(values.dtype, pd.PeriodDtype):
                table[name] = values.astype("string")
        buffer = io.BytesIO()
        table.to_parquet(buffer, index=False)
        return buffer.getvalue()
    for position, (_, values) in enumerate(table.items()):
        if values.dtype.kind == "O":
            table.isetitem(position, values.astype(object).map(_as_text))
    # With this line end, which is also the standard's, a carriage return in a label is quoted.
    text = table.rename(columns=_as_text).to_csv(
        index=False, sep="\t" if suffix == ".tsv" else ",", lineterminator="\r\n"
    )
    return text.encode(errors="backslashreplace")


def _distinct(names: pd.Index) -> list[str]:
    """The names as text. One that repeats, as a unit called time may, gets an underscore."""
    taken: dict[str, None] = {}
    for name in map(str, names):
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)


def _as_text(value: object) -> object:
    """`value`, behind an apostrophe if a spreadsheet would run it as a formula."""
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value
