"""Time every estimator with every procedure, at their defaults, on two panels and one thread.

A cell is the median time in milliseconds. A dash is a pairing that the library refuses, and > a
call that was stopped at the limit. The exit status is 1 if any call failed in another way.
"""

import argparse
import contextlib
import functools
import importlib
import signal
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

import panelinfer as pi
from panelinfer._progress import no_progress
from panelinfer.estimators import METHODS
from panelinfer.inference import PROCEDURES

from .workloads.studies import N_PRE, geo_values

STUDIES: dict[str, Callable[[], tuple[pi.Panel, dict[str, Any]]]] = {
    "prop99": lambda: (pi.datasets.prop99(), {"treated": "California", "start": 1989}),
    "geo": lambda: (pi.Panel(geo_values()), {"treated": 0, "start": N_PRE}),
}
_TITLES = {"prop99": "Proposition 99", "geo": "The geo panel"}
_PROCEDURES = {procedure.__name__: procedure for procedure in PROCEDURES}
_REFUSED, _FAILED = "–", "FAILED"
# A quick call is repeated until its runs have taken this many seconds.
_REPEAT_FOR = 0.02


class _Stopped(BaseException):
    """Passes through the library's handlers, as Ctrl-C does."""


@contextlib.contextmanager
def _stopping(seconds: float, cpu_time: bool) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _Stopped

    timer = signal.ITIMER_PROF if cpu_time else signal.ITIMER_REAL
    alarm = signal.SIGPROF if cpu_time else signal.SIGALRM
    before = signal.signal(alarm, stop)
    signal.setitimer(timer, seconds)
    try:
        yield
    finally:
        signal.setitimer(timer, 0)
        signal.signal(alarm, before)


def _cell(run: Callable[[], Any], limit: float, cpu_time: bool) -> tuple[str, Any]:
    """What the table shows of a call, and its result if it has one."""
    # While a CPU timer runs, the process's clock moves only in ticks of some milliseconds.
    clock = time.thread_time if cpu_time else time.perf_counter
    times: list[float] = []
    try:
        with _stopping(limit + _REPEAT_FOR, cpu_time):
            while sum(times) < _REPEAT_FOR:
                began = clock()
                result = run()
                times.append(clock() - began)
    except _Stopped:
        return f"> {1e3 * limit:,.0f}", None
    except pi.InputError:
        return _REFUSED, None
    except pi.PanelInferError as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        return _FAILED, None
    milliseconds = 1e3 * statistics.median(times)
    return f"{milliseconds:,.0f}" if milliseconds >= 10 else f"{milliseconds:.1f}", result


def table(
    study: str, methods: list[str], procedures: list[str], limit: float, cpu_time: bool
) -> Iterator[list[str]]:
    """A row for each method. Where the fit is refused or stopped, its procedures are blank."""
    panel, settings = STUDIES[study]()
    cell = functools.partial(_cell, limit=limit, cpu_time=cpu_time)
    for method in methods:
        text, fit = cell(functools.partial(pi.fit, panel, **settings, method=method))
        calls = (functools.partial(_PROCEDURES[name], fit) for name in procedures)
        yield [f"`{method}`", text, *("" if fit is None else cell(run)[0] for run in calls)]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pairs", description=__doc__)
    for name, choices in {"method": METHODS, "procedure": _PROCEDURES, "panel": STUDIES}.items():
        parser.add_argument(
            f"--{name}",
            nargs="+",
            choices=choices,
            default=list(choices),
            metavar="NAME",
            help=f"by default all of: {', '.join(choices)}",
        )
    parser.add_argument("--limit", type=float, default=2.0, help="seconds until a call is stopped")
    parser.add_argument(
        "--cpu-time", action="store_true", help="count CPU time, for a busy machine"
    )
    arguments = parser.parse_args(argv)
    if not 0 < arguments.limit <= 1e6:
        parser.error(f"--limit must be above 0 and at most a million, not {arguments.limit:g}")
    if not hasattr(signal, "setitimer"):
        parser.error("this system has no interval timers, which stop the slow calls")

    # No cell should pay for an import, and the limit must reach SciPy's own BLAS.
    for module in ("linalg", "optimize", "special"):
        importlib.import_module(f"scipy.{module}")
    columns, has_failed = ["fit", *arguments.procedure], False
    with threadpool_limits(1), pi.options(threads=1), no_progress(), warnings.catch_warnings():
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        for study in arguments.panel:
            print(f"### {_TITLES[study]}\n\n| Method | `{'` | `'.join(columns)}` |")
            print(f"|---{'|--:' * len(columns)}|")
            settings = arguments.method, arguments.procedure, arguments.limit, arguments.cpu_time
            for row in table(study, *settings):
                print(f"| {' | '.join(row)} |", flush=True)
                has_failed |= _FAILED in row
            print()
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
