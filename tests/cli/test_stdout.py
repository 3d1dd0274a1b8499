"""Standard output that takes only a part of what it is given."""

import errno
import io
import os
import subprocess
import sys

import pytest

from platforms import posix_only

pytestmark = pytest.mark.once

FIT = "fit wide.csv --treated a --start 2027 --method did"
LINES = [FIT, f"{FIT} --json", f"{FIT} --output -", "fit --help", "--version"]


class Device(io.RawIOBase):
    """Takes seven bytes at a time, and once it holds `room` of them calls `when_full`."""

    def __init__(self, room, when_full=None):
        self.held, self.room, self.when_full = b"", room, when_full

    def writable(self):
        return True

    def write(self, content):
        if len(self.held) >= self.room:
            return self.when_full()
        self.held += (taken := bytes(content[:7]))
        return len(taken)


def unbuffered(monkeypatch, device):
    """Standard output as PYTHONUNBUFFERED=1 makes it."""
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(device, "utf-8", write_through=True))


def no_space():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("line", LINES)
def test_short_writes_are_continued(run, panel, monkeypatch, line):
    whole = run(line).out
    unbuffered(monkeypatch, device := Device(room=10**6))
    assert run(line).status == 0
    assert device.held.decode().splitlines() == whole.splitlines()


@pytest.mark.parametrize("when_full", [no_space, lambda: None], ids=["disk", "non-blocking pipe"])
@pytest.mark.parametrize("line", LINES)
def test_output_that_is_cut_short_is_a_failure(run, panel, monkeypatch, line, when_full):
    unbuffered(monkeypatch, Device(7, when_full))
    status, _, error = run(line)
    assert (status, error.count("\n")) == (1, 1)
    assert "cannot write to standard output" in error


@posix_only("a limit on the size of files")
@pytest.mark.parametrize(("output", "status"), [("-", 1), ("out.csv", 2)])
def test_a_real_disk_that_fills(tmp_path, output, status):
    script = (
        "import resource, sys; from panelinfer.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); sys.exit(main())"
    )
    with open(tmp_path / "printed", "wb") as printed:
        done = subprocess.run(
            [sys.executable, "-B", "-u", "-c", script, "demo", "--output", output],
            stdout=printed,
            stderr=subprocess.PIPE,
            cwd=tmp_path,
        )
    assert (done.returncode, done.stderr.count(b"\n")) == (status, 1)
    assert os.listdir(tmp_path) == ["printed"]
