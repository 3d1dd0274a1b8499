"""How a workload is described, and how it is measured beside its peers."""

import ctypes
import gc
import importlib
import re
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

from .outside import MissingPeerError, PythonScript, RScript, Turn, running

MEGABYTE = 1 << 20
# Each side has this many turns, or fewer once the comparison has taken this many seconds.
_TURNS, _PATIENCE = 7, 12


def require(module: str) -> ModuleType:
    """Import a peer's package. Call it inside `Peer.run`, so that other peers still run."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingPeerError(f"{module} is not installed") from None


@dataclass(frozen=True)
class Peer:
    """Something to compare with.

    `agrees(our answer, its answer)` says whether both solved the same problem. The ratio is its
    time over ours and should reach `target`; with `at_most` the ratio is ours over its time and
    should stay within `target`. If `run` makes several `calls`, its time is that of one.
    """

    name: str
    run: Callable[[], Any] | RScript | PythonScript
    agrees: Callable[[Any, Any], bool] | None
    target: float | None = None
    at_most: bool = False
    calls: float = 1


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


def _turn_of(run: Callable[[], Any], threads: int, cpu_time: bool) -> Turn:
    clock = time.process_time if cpu_time else time.perf_counter

    def turn(seconds: float) -> tuple[float, Any]:
        times, total = [], 0.0
        with pi.options(threads=threads):
            while total < seconds:
                began = clock()
                answer = run()
                times.append(clock() - began)
                total += times[-1]
        return statistics.median(times), answer

    return turn


class Timing(NamedTuple):
    ours: float
    theirs: float
    agree: bool


def compare(case: Case, peer: Peer, seconds: float, cpu_time: bool) -> Timing:
    """The median time of each side, which gets about `seconds` in all.

    The two take turns, ours first and last, so a drift in the machine's speed favours neither.
    """
    our_turn, share = _turn_of(case.run, case.threads, cpu_time), seconds / _TURNS
    is_outside = isinstance(peer.run, RScript | PythonScript)
    with (
        running(peer.run, cpu_time) if is_outside else nullcontext(_turn_of(peer.run, 1, cpu_time))
    ) as their_turn:
        ours, theirs = [our_turn(share)[0]], []
        while len(theirs) < _TURNS and sum(ours[1:] + theirs) < _PATIENCE:
            their_time, their_answer = their_turn(share)
            our_time, answer = our_turn(share)
            theirs.append(their_time)
            ours.append(our_time)
    agree = peer.agrees is None or bool(peer.agrees(answer, their_answer))
    return Timing(statistics.median(ours), statistics.median(theirs) / peer.calls, agree)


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
