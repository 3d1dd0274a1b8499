import io

import pytest

import panelinfer as pi


@pytest.fixture
def read():
    """Read text or bytes as a file."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return pi.read_panel(io.BytesIO(data), **options)

    return read


@pytest.fixture
def read_long(read):
    """Read a file with the columns u, t and y."""
    return lambda content, **options: read(content, unit="u", time="t", outcome="y", **options)
