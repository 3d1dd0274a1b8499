"""Progress bars, shown only where a person is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hidden: ContextVar[bool] = ContextVar("hidden", default=False)


def _is_watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def no_progress() -> Iterator[None]:
    """Hide the bars of work that is part of a larger job."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, which appears once the work has taken a second.

    Of nested bars only the outermost shows.
    """
    if _hidden.get() or not _is_watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    with no_progress(), tqdm(total=total, desc=description, delay=1, leave=False) as bar:
        yield bar.update
