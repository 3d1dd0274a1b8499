"""Progress bars, shown only where a person is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _is_watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, which appears once the work has taken a second."""
    if not _is_watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=description, delay=1, leave=False) as bar:
        yield bar.update
