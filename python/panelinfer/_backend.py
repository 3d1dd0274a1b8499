"""Which implementation of a kernel runs, and on how many threads."""

import functools
import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from ._checks import check_choice, check_integer
from ._errors import BackendWarning, InputError, warn

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_BACKENDS = ("native", "numpy")
_NOT_BUILT = (
    "panelinfer was installed without its compiled core, as it is when the C++ fails to build or "
    "there is no compiler. To see the build's own error, install it again with the environment "
    "variable PANELINFER_REQUIRE_NATIVE=1 and pip's options --no-cache-dir --force-reinstall "
    "--no-deps"
)


class _Core(NamedTuple):
    module: ModuleType | None
    isa: str | None
    failure: str = ""


def _load_core() -> _Core:
    wanted = os.environ.get("PANELINFER_ISA")
    if wanted:
        check_choice(wanted, "PANELINFER_ISA", ("baseline", "avx2"))
    try:
        baseline = importlib.import_module("._core_baseline", __package__)
    except ModuleNotFoundError:
        return _Core(None, None, _NOT_BUILT)
    except ImportError as error:
        return _Core(None, None, f"the compiled core did not load: {error}")
    failure = "this CPU lacks AVX2 or another instruction of x86-64-v3"
    if wanted != "baseline" and baseline.cpu_has_avx2():
        try:
            return _Core(importlib.import_module("._core_avx2", __package__), "avx2")
        except ImportError as error:
            failure = str(error)
    if wanted == "avx2":
        raise InputError(f"PANELINFER_ISA is 'avx2', but {failure}")
    return _Core(baseline, "baseline")


def _check_backend(backend: object, name: str) -> str:
    checked = check_choice(backend, name, _BACKENDS)
    if checked == "native" and _core.module is None:
        raise InputError(f"{name} is 'native', but {_core.failure}")
    return checked


@functools.cache
def _default_backend() -> str:
    if wanted := os.environ.get("PANELINFER_BACKEND"):
        return _check_backend(wanted, "PANELINFER_BACKEND")
    if _core.module is None:
        warn(f"the slower NumPy back end runs, because {_core.failure}", BackendWarning)
        return "numpy"
    return "native"


def _check_threads(threads: object, name: str) -> int:
    return check_integer(threads, name, low=1, high=4096)


def _default_threads() -> int | None:
    text = os.environ.get("PANELINFER_THREADS", "").strip()
    if not text:
        return None
    return _check_threads(int(text) if text.isdecimal() else text, "PANELINFER_THREADS")


_core = _load_core()
_THREADS = _default_threads()
chosen_backend: ContextVar[str | None] = ContextVar("backend", default=None)
thread_limit: ContextVar[int | None] = ContextVar("threads", default=_THREADS)


@contextmanager
def options(*, backend: str | None = None, threads: int | None = None) -> Iterator[None]:
    """Choose the back end ("native" or "numpy") and the number of threads within a `with` block.

    The choice holds for the current thread or asyncio task only.
    """
    if backend is not None:
        backend = _check_backend(backend, "backend")
    if threads is not None:
        threads = _check_threads(threads, "threads")
    backend_token = chosen_backend.set(backend or chosen_backend.get())
    threads_token = thread_limit.set(threads or thread_limit.get())
    try:
        yield
    finally:
        thread_limit.reset(threads_token)
        chosen_backend.reset(backend_token)


def _usable_cpus() -> int:
    # Only the compiled core starts threads.
    return 1 if _core.module is None else _core.module.usable_cpus()


def build_info() -> dict[str, Any]:
    """The `backend`, instruction set (`isa`) and number of `threads` in force here."""
    backend = chosen_backend.get() or _default_backend()
    return {
        "backend": backend,
        "isa": _core.isa if backend == "native" else None,
        "threads": thread_limit.get() or _usable_cpus(),
    }


def kernel(twin: Kernel) -> Kernel:
    """The kernel to call now: the NumPy `twin`, or the C++ function of the same name."""
    if (chosen_backend.get() or _default_backend()) == "numpy" or _core.module is None:
        return twin
    _core.module.set_threads(thread_limit.get() or 0)
    return getattr(_core.module, twin.__name__)
