"""Standard output, which takes everything or raises."""

import errno
import io
import os
import sys


def show(content: str | bytes) -> None:
    """Write and flush. A sign that the stream's encoding lacks is escaped."""
    stream = sys.stdout
    encoding, buffer = stream.encoding or "utf-8", getattr(stream, "buffer", None)
    try:
        if buffer is None and isinstance(content, bytes):
            content = content.decode()
        if isinstance(content, bytes):
            _write_all(content)
        elif isinstance(buffer, io.RawIOBase):
            _write_all(content.replace("\n", os.linesep).encode(encoding, "backslashreplace"))
        else:
            stream.write(content.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error.strerror or error}") from error


def _write_all(content: bytes) -> None:
    # Under PYTHONUNBUFFERED a write may take only a part, which Python's text layer overlooks.
    sys.stdout.flush()
    rest = memoryview(content)
    while rest:
        if not (n_written := sys.stdout.buffer.write(rest)):
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        rest = rest[n_written:]


def discard_output() -> None:
    """Drop what standard output will not take, or Python would complain of it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
