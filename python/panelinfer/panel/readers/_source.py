"""The bytes of a file, a stream or standard input, unpacked if they are compressed."""

import importlib
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from ..._checks import suggestion
from ..._errors import InputError
from ..._messages import advise, first_few, quoted
from .._units import folded

# Tables shrink some tenfold. A file that swells far more is not unpacked until memory runs out.
_ALWAYS_UNPACKED = 1 << 28
_GREATEST_RATIO = 200
_BYTES_PER_CELL = 100


def load(source: Any) -> tuple[bytes, bool]:
    """The content of `source`, and whether it came already decoded and is therefore UTF-8."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("the path - means standard input, but nothing is piped to it")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        try:
            content = source.read()
        except UnicodeError:
            raise InputError(
                "the stream is not in the encoding it was opened with; open it as binary"
            ) from None
        if isinstance(content, str):
            return content.encode(errors="replace"), True
        return bytes(content), False
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"path must be a file name or an open file, not a {type(source).__name__}; give a"
            " table in memory to Panel.from_long or Panel.from_wide"
        )
    path = os.path.expanduser(os.fsdecode(source))
    try:
        with open(path, "rb") as file:
            return file.read(), False
    except FileNotFoundError:
        raise InputError(f"there is no file {path!r}{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {quoted(path)}: {reason}") from None


def _nearest_file(path: str) -> str:
    if "://" in path:
        return "; download it first"
    folder, name = os.path.split(path)
    try:
        return suggestion(name, os.listdir(folder or ".")[:2000])
    except OSError:
        return ""


def unpack(data: bytes, max_cells: int | None) -> tuple[bytes, dict[str, bytes]]:
    """`data` without its gzip, bzip2, xz or zip wrapping, or else the files of a zip of several.

    A workbook is left as it is.
    """
    if not data.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0", b"PK\x03\x04")):
        return data, {}
    import bz2
    import gzip
    import lzma
    import zipfile

    limit = max(_ALWAYS_UNPACKED, _GREATEST_RATIO * len(data), _BYTES_PER_CELL * (max_cells or 0))
    packed = io.BytesIO(data)
    try:
        if data.startswith(b"BZh"):
            return _drain(bz2.open(packed), limit) if data[4:10] == b"1AY&SY" else data, {}
        if not data.startswith(b"PK"):
            return _drain(gzip.open(packed) if data[0] == 0x1F else lzma.open(packed), limit), {}
        with zipfile.ZipFile(packed) as archive:
            names = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            _check_swelling(sum(member.file_size for member in archive.infolist()), limit)
            if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(names):
                return data, {}
            members = {name: _drain(archive.open(name), limit) for name in names}
            return (b"", members) if len(members) != 1 else (members[names[0]], {})
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"the compressed file is damaged or incomplete: {error}") from None


def _drain(stream: IO[bytes] | io.BufferedIOBase, limit: int) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(1 << 22):
            unpacked.write(chunk)
            _check_swelling(unpacked.tell(), limit)
    return unpacked.getvalue()


def _check_swelling(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"the file unpacks to over {limit >> 20:,} MB, far more than a table of its size "
            "would" + advise("; if that is right, state the panel's size with `max_cells=`")
        )


def find_sheet(names: list[str], wanted: str, noun: str) -> str:
    """The sheet, or other part of a file, that `sheet` names."""
    found = [name for name in names if name == wanted]
    found = found or [
        name for name in names if folded(wanted) in (folded(name), folded(name.rpartition("/")[2]))
    ]
    if len(found) > 1:
        raise ask_for_sheet(found, noun)
    if not found:
        listed = f"; the {noun}s are {first_few(map(quoted, names), len(names))}"
        raise InputError(
            f"there is no {noun} {quoted(wanted)}{suggestion(wanted, names) or listed}"
        )
    return found[0]


def ask_for_sheet(names: list[str], noun: str) -> InputError:
    listed = first_few(map(quoted, names), len(names))
    return InputError(
        f"several {noun}s hold a table: {listed}" + advise("; choose one with `sheet=`")
    )


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a damaged file leads another library to raise into an input error."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise InputError(f"the {kind} is damaged, or too large for memory") from None
    except BaseException as error:  # a panic in Rust is no Exception
        raise InputError(
            f"the {kind} cannot be read: {' '.join(str(error).split())[:200]}"
        ) from None


def library(name: str, purpose: str) -> Any:
    """An optional library, which has this name on the package index too."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0].replace("_", "-")
        raise InputError(f"{purpose} needs {package}: pip install {package}") from error
