"""From text in any encoding to UTF-8, and from any line ends to line feeds."""

import codecs
import re
from itertools import islice

from ..._errors import InputError
from ..._messages import advise, quoted

_PIECE_BYTES = 1 << 15
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What another code page looks like when it is read as Windows-1252: a run of accented letters, a
# symbol inside a word, or a capital after a small letter.
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿ"
_SYMBOL = "ƒ†‡ˆ‰‹˜›¡¢£¤¥¦§¨©¬¯±³¶¸¹¼½¾¿÷"
_GARBLED = (
    rf"[^\x00-\x7f\xa0…–—]{{4}}|[{_LETTER}][{_SYMBOL}][{_LETTER}]|[a-z][À-ÖØ-ÞŒŠŽŸ]"
    rf"|[ÂÃ][\x80-\xbf]|[£¥¼¯][a-zà-ÿ]|(?<![A-Za-z])[À-ÿ][^\x00-\x7f\xa0]{{2}}(?![A-Za-z])"
)


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """`data` as UTF-8 without a mark, and with a line feed at its end."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    # Spreadsheets put a mark before UTF-8, and a large file should not be translated for that.
    is_utf8 = encoding == "utf-8" and not data.startswith(2 * codecs.BOM_UTF8)
    if is_utf8 and _first_fault(data) is None:
        data = data.removeprefix(codecs.BOM_UTF8)
    elif encoding is not None:
        data = _decode(data, encoding).lstrip("\ufeff").encode(errors="replace")
    if b"\0" in data:
        raise InputError(
            "the file is not text, nor a workbook or a Parquet, Stata, R, SPSS or SAS file"
        )
    if encoding is None and (fault := _first_fault(data)) is not None:
        data = _western(data, fault).encode()
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    return data if data.endswith(b"\n") else data + b"\n"


def with_line_feeds(data: bytes) -> bytes:
    # Python's csv module writes \r\r\n on Windows unless told not to.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _first_fault(data: bytes) -> int | None:
    """Where `data` stops being UTF-8. Decoding it in pieces keeps the text in the cache."""
    view, done = memoryview(data), 0
    try:
        while done < len(data):
            stop = done + _PIECE_BYTES
            done += codecs.utf_8_decode(view[done:stop], "strict", stop >= len(data))[1]
    except UnicodeDecodeError as error:
        return done + error.start
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str, called: str | None = None) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {called or encoding}"
            + advise(" text; name the file's encoding with `encoding=`")
        ) from None


def _western(data: bytes, first_fault: int) -> str:
    """Text that is not UTF-8 as Windows-1252, unless that gives nonsense."""
    text = _decode(data, "cp1252", "UTF-8 or Windows-1252")
    for match in islice(re.finditer(r"[^\x00-\x7f]+", text), 10_000):
        around = text[max(match.start() - 1, 0) : match.end() + 1]
        if re.search(_GARBLED, around):
            line, fault = (text.count("\n", 0, at) + 1 for at in (match.start(), first_fault))
            raise InputError(
                f"line {fault} is not UTF-8, and as Windows-1252 line {line} would hold "
                f"{quoted(around.strip())}"
                + advise(
                    '; save the file as UTF-8, or name its encoding, such as `encoding="cp1250"`'
                )
            )
    return text
