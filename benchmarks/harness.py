"""How a workload is described, and how it is measured beside its peers."""

import ctypes
import gc
import importlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike, NDArray

import panelinfer as pi

MEGABYTE = 1 << 20
Clock = Callable[[], float]


class MissingPeerError(Exception):
    """A peer cannot run on this machine."""


def require(module: str) -> ModuleType:
    """Import a peer's package. Call it inside `Peer.run`, so that other peers still run."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingPeerError(f"{module} is not installed") from None


@dataclass(frozen=True)
class RScript:
    """A peer in R, which times itself so that start-up and data transfer do not count.

    `data` become R variables, `timed` is the expression to time, and `answer` turns its `result`
    into numbers.
    """

    package: str
    data: Mapping[str, ArrayLike]
    timed: str
    answer: str = "result"

    def measure(self, seconds: float, cpu_time: bool) -> tuple[float, NDArray[np.float64]]:
        if not shutil.which("Rscript"):
            raise MissingPeerError("R is not installed")
        lines = [f'if (!suppressMessages(require("{self.package}", quietly=TRUE))) quit(status=3)']
        clock = "sum(proc.time()[1:2])" if cpu_time else "as.numeric(Sys.time())"
        with tempfile.TemporaryDirectory() as folder:
            for name, values in self.data.items():
                array = np.asarray(values, dtype=float)
                array.ravel(order="F").tofile(Path(folder, name))
                lines.append(f'{name} <- readBin("{name}", "double", {array.size})')
                if array.ndim > 1:
                    lines.append(f"dim({name}) <- c{array.shape}")
            lines += [
                f"times <- c(); while (sum(times) < {seconds}) {{",
                f"  began <- {clock}; result <- {{ {self.timed} }}",
                f"  times <- c(times, {clock} - began) }}",
                f'writeBin(c(min(times), as.double({self.answer})), "answer")',
            ]
            Path(folder, "peer.R").write_text("\n".join(lines))
            done = subprocess.run(["Rscript", "peer.R"], cwd=folder, capture_output=True, text=True)
            if done.returncode == 3:
                raise MissingPeerError(f"the R package {self.package} is not installed")
            if done.returncode:
                raise RuntimeError(done.stderr)
            output = np.fromfile(Path(folder, "answer"))
        return float(output[0]), output[1:]


@dataclass(frozen=True)
class PythonScript:
    """A peer that needs other versions of our dependencies, and times itself as `RScript` does.

    Its `requirements` are installed on first use, in an environment of their own under the folder
    PANELINFER_PEERS, by default ~/.cache/panelinfer/peers. `data` become NumPy arrays, and `setup`
    runs before the clock starts.
    """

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

    def measure(self, seconds: float, cpu_time: bool) -> tuple[float, NDArray[np.float64]]:
        lines = [
            f"from time import {'process_time' if cpu_time else 'perf_counter'} as clock",
            "import numpy as np",
            "globals().update(np.load('data.npz'))",
            textwrap.dedent(self.setup),
            "durations = []",
            f"while not durations or sum(durations) < {seconds}:",
            f"    began = clock(); result = {self.timed}; durations.append(clock() - began)",
            f"np.append(min(durations), {self.answer}).astype(float).tofile('answer')",
        ]
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder, "data.npz"), **self.data)
            Path(folder, "peer.py").write_text("\n".join(lines), encoding="utf-8")
            command = [self.interpreter(), "-I", "peer.py"]
            done = subprocess.run(
                command, cwd=folder, env=os.environ | limits, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(done.stderr)
            output = np.fromfile(Path(folder, "answer"))
        return float(output[0]), output[1:]


@dataclass(frozen=True)
class Peer:
    """Something to compare with.

    `agrees(our answer, its answer)` says whether both solved the same problem. The ratio is its
    time over ours and should reach `target`; with `at_most` the ratio is ours over its time and
    should stay within `target`. For a peer that cannot be installed, `run` is its published time
    in seconds, and the row says so. If `run` makes several `calls`, its time is that of one.
    """

    name: str
    run: Callable[[], Any] | RScript | PythonScript | float
    agrees: Callable[[Any, Any], bool] | None
    target: float | None = None
    at_most: bool = False
    calls: int = 1


@dataclass(frozen=True)
class Case:
    """One of our calls, on `threads` threads. `memory_limit` is in bytes, beyond the input.

    Peers run on one thread. So a two-thread row is a case with threads=2 whose peer is the same
    call, and a growth row is the larger case with the smaller as an `at_most` peer.
    """

    name: str
    run: Callable[[], Any]
    peers: Sequence[Peer] = ()
    memory_limit: float | None = None
    threads: int = 1


Workload = Callable[[], Iterator[Case]]
WORKLOADS: dict[str, Workload] = {}


def workload(function: Workload) -> Workload:
    """Register a workload under its function's name."""
    WORKLOADS[function.__name__] = function
    return function


def factor_panel(
    n_periods: int, n_units: int, *, trending: bool = False, seed: int = 0
) -> NDArray[np.float64]:
    """Three standard normal factors (random walks if trending), loadings N(1, 1), unit noise."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_periods, 3))
    if trending:
        factors = factors.cumsum(axis=0)
    values = factors @ rng.normal(1, 1, (3, n_units))
    for row in values:
        row += rng.standard_normal(n_units)
    return values


def best_time(
    run: Callable[[], Any], *, threads: int, seconds: float, clock: Clock
) -> tuple[float, Any]:
    """The shortest of as many runs as fit in `seconds` (at least one), and the answer."""
    times: list[float] = []
    with pi.options(threads=threads):
        while not times or sum(times) < seconds:
            began = clock()
            answer = run()
            times.append(clock() - began)
    return min(times), answer


def peak_memory(case: Case) -> float | None:
    """The most resident memory, in bytes, that one run adds. None except on Linux with glibc."""

    def status(field: str) -> float:
        return 1024 * float(
            re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        )

    gc.collect()
    try:
        # Freed memory that the allocator still holds would hide the run's own use of it.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (AttributeError, OSError, TypeError):
        return None
    before = status("VmRSS")
    with pi.options(threads=case.threads):
        case.run()
    return status("VmHWM") - before
