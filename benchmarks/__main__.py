"""Run workloads beside their peers, check that the answers agree, and print the ratios.

The exit status is 1 if answers disagree, 0 otherwise: a missed target or peer is only reported.
"""

import argparse
import importlib
import pkgutil
import sys
import time
from collections import Counter
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

import panelinfer as pi

from . import workloads
from .harness import (
    MEGABYTE,
    WORKLOADS,
    Case,
    MissingPeerError,
    Peer,
    PythonScript,
    RScript,
    best_time,
    peak_memory,
)

_COLUMNS = ("Workload", "Ours", "Peak MB", "Peer", "Its time", "Ratio", "Target", "Verdict")


def _duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def _ratio(value: float) -> str:
    return f"{value:,.0f}×" if value >= 20 else f"{value:.3g}×"


def _compare(case: Case, peer: Peer, seconds: float, cpu_time: bool) -> tuple[float, list[str]]:
    """Our time, and the cells of the peer's columns."""
    settings = {
        "seconds": seconds / 2,
        "clock": time.process_time if cpu_time else time.perf_counter,
    }
    # Ours runs before and after the peer, so that a drift in the machine's speed favours neither.
    ours, answer = best_time(case.run, threads=case.threads, **settings)
    target = "" if peer.target is None else f"{'≤ ' * peer.at_most}{_ratio(peer.target)}"
    try:
        if isinstance(peer.run, float):
            theirs, their_answer = peer.run, None
        elif isinstance(peer.run, RScript | PythonScript):
            theirs, their_answer = peer.run.measure(seconds, cpu_time)
        else:
            theirs, their_answer = best_time(peer.run, threads=1, **settings)
            if theirs < 10:
                theirs = min(theirs, best_time(peer.run, threads=1, **settings)[0])
    except MissingPeerError as error:
        return ours, [f"{peer.name}: {error}", "", "", target, "NO PEER"]
    if ours < 10:
        ours = min(ours, best_time(case.run, threads=case.threads, **settings)[0])

    theirs /= peer.calls
    ratio = ours / theirs if peer.at_most else theirs / ours
    if peer.agrees is not None and not peer.agrees(answer, their_answer):
        verdict = "DISAGREE"
    elif peer.target is None:
        verdict = "ahead" if peer.at_most == (ratio < 1) else "behind"
    else:
        verdict = (
            "met" if (ratio <= peer.target if peer.at_most else ratio >= peer.target) else "MISSED"
        )
    name = peer.name + (" (quoted, not run)" if isinstance(peer.run, float) else "")
    return ours, [name, _duration(theirs), _ratio(ratio), target, verdict]


def _rows(case: Case, seconds: float, cpu_time: bool) -> Iterator[list[str]]:
    peak = peak_memory(case)
    memory = "" if peak is None else f"{max(peak, 0) / MEGABYTE:.0f}"
    for peer in case.peers:
        ours, cells = _compare(case, peer, seconds, cpu_time)
        yield [case.name, _duration(ours), memory, *cells]
    if case.memory_limit is not None:
        verdict = "NO PEER" if peak is None else "met" if peak <= case.memory_limit else "MISSED"
        limit = f"≤ {case.memory_limit / MEGABYTE:.0f} MB"
        yield [case.name, "", memory, "memory limit", "", "", limit, verdict]


def main() -> int:
    for module in pkgutil.iter_modules(workloads.__path__):
        importlib.import_module(f"{workloads.__name__}.{module.name}")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(WORKLOADS)}")
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each figure")
    parser.add_argument(
        "--cpu-time", action="store_true", help="count CPU time, for a busy machine"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in WORKLOADS]:
        parser.error(f"there is no workload {unknown[0]!r}; choose from {', '.join(WORKLOADS)}")

    print(f"panelinfer {pi.__version__}, {pi.build_info()}\n")
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|", flush=True)
    verdicts: Counter[str] = Counter()
    importlib.import_module("scipy.linalg")  # Loads SciPy's own BLAS, so that the limit reaches it.
    with threadpool_limits(1):
        for name in arguments.names or WORKLOADS:
            for case in WORKLOADS[name]():
                for row in _rows(case, arguments.seconds, arguments.cpu_time):
                    print(f"| {' | '.join(row)} |", flush=True)
                    verdicts[row[-1]] += 1
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items()))
    return int(verdicts["DISAGREE"] > 0)


if __name__ == "__main__":
    sys.exit(main())
