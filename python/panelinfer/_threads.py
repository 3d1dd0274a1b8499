"""How many threads the current call may use."""

import os
from contextvars import ContextVar

from ._checks import check_integer


def check_threads(threads: object, name: str) -> int:
    return check_integer(threads, name, low=1, high=4096)


def _from_environment() -> int | None:
    text = os.environ.get("PANELINFER_THREADS", "").strip()
    if not text:
        return None
    return check_threads(int(text) if text.isdecimal() else text, "PANELINFER_THREADS")


_DEFAULT = _from_environment()
thread_limit: ContextVar[int | None] = ContextVar("threads", default=_DEFAULT)


def thread_count() -> int:
    """The limit in force, or else the number of CPUs this process may use."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return thread_limit.get() or cpus or 1
