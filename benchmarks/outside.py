"""Peers that run in a process of their own: R packages, and Python packages with other needs.

Such a peer times itself, so that its start-up and the transfer of data do not count. It stays alive
between turns: for each number of seconds that it reads, it repeats its call for that long and gives
the median time and its answer.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

_MARK = "@median "
_NOT_INSTALLED = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# Repeats a call for some seconds, at least once. Returns the median time and the answer.
Turn = Callable[[float], tuple[float, Any]]


class MissingPeerError(Exception):
    """A peer cannot run on this machine."""


@dataclass(frozen=True)
class RScript:
    """`data` become R variables, `timed` is the expression to time, and `answer` turns its `result`
    into numbers."""

    package: str
    data: Mapping[str, ArrayLike]
    timed: str
    answer: str = "result"

    def prepare(self, folder: Path, cpu_time: bool) -> list[str | Path]:
        if not shutil.which("Rscript"):
            raise MissingPeerError("R is not installed")
        found = f'suppressMessages(require("{self.package}", quietly=TRUE))'
        lines = [f"if (!{found}) quit(status={_NOT_INSTALLED})"]
        for name, values in self.data.items():
            array = np.asarray(values, dtype=float)
            array.ravel(order="F").tofile(folder / name)
            lines.append(f'{name} <- readBin("{name}", "double", {array.size})')
            if array.ndim > 1:
                lines.append(f"dim({name}) <- c{array.shape}")
        clock = "sum(proc.time()[1:2])" if cpu_time else "as.numeric(Sys.time())"
        lines += [
            '.input <- file("stdin", "r")',
            "while (length(.seconds <- readLines(.input, 1))) {",
            "  .times <- c(); while (sum(.times) < as.numeric(.seconds)) {",
            f"    .began <- {clock}; result <- {{ {self.timed} }}",
            f"    .times <- c(.times, {clock} - .began) }}",
            f'  writeBin(as.double({self.answer}), "answer")',
            f'  cat("\\n{_MARK}", median(.times), "\\n", sep=""); flush(stdout()) }}',
        ]
        (folder / "peer.R").write_text("\n".join(lines), encoding="utf-8")
        return ["Rscript", "peer.R"]


@dataclass(frozen=True)
class PythonScript:
    """The `requirements` are installed on first use, in an environment of their own under the
    folder PANELINFER_PEERS, by default ~/.cache/panelinfer/peers. `data` become NumPy arrays, and
    `setup` runs before the clock starts."""

    requirements: Sequence[str]
    data: Mapping[str, ArrayLike]
    setup: str
    timed: str
    answer: str = "result"

    def interpreter(self) -> Path:
        cache = os.environ.get("PANELINFER_PEERS") or Path.home() / ".cache/panelinfer/peers"
        name = quote("_".join([sys.implementation.cache_tag, *self.requirements]), safe="=")
        home = Path(cache, name).absolute()
        python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not (home / "complete").exists():
            for command in (
                [sys.executable, "-m", "venv", home],
                [python, "-I", "-m", "pip", "install", "--no-compile", "numpy", *self.requirements],
            ):
                if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                    reason = done.stderr.strip().rpartition("\n")[2]
                    raise MissingPeerError(f"its environment could not be made ({reason})")
            (home / "complete").touch()
        return python

    def prepare(self, folder: Path, cpu_time: bool) -> list[str | Path]:
        lines = [
            "import sys",
            f"from time import {'process_time' if cpu_time else 'perf_counter'} as _clock",
            "import numpy as np",
            "globals().update(np.load('data.npz'))",
            textwrap.dedent(self.setup),
            "for _seconds in sys.stdin:",
            "    _times = []",
            "    while sum(_times) < float(_seconds):",
            f"        _began = _clock(); result = {self.timed}; _times.append(_clock() - _began)",
            f"    np.asarray({self.answer}, dtype=float).tofile('answer')",
            f"    print('\\n{_MARK}', np.median(_times), flush=True)",
        ]
        np.savez(folder / "data.npz", **self.data)
        (folder / "peer.py").write_text("\n".join(lines), encoding="utf-8")
        return [self.interpreter(), "-I", "peer.py"]


@contextmanager
def running(script: RScript | PythonScript, cpu_time: bool) -> Iterator[Turn]:
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            script.prepare(Path(folder), cpu_time),
            cwd=folder,
            env=os.environ | _ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as process,
    ):

        def turn(seconds: float) -> tuple[float, Any]:
            print(seconds, file=process.stdin, flush=True)
            printed = []
            for line in process.stdout:
                if line.startswith(_MARK):
                    return float(line.removeprefix(_MARK)), np.fromfile(Path(folder, "answer"))
                printed.append(line)
            if process.wait() == _NOT_INSTALLED:
                raise MissingPeerError("its package is not installed")
            raise RuntimeError("".join(printed))

        yield turn
