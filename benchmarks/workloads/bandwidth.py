"""What the machine allows: a bare read of a kernel's input, and the gain from a second thread."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import panelinfer as pi

from ..harness import Case, Peer, workload
from .counterfactuals import problem
from .membership import grouped_panel


def bare_read(values: np.ndarray, share: float | None = None) -> list[Peer]:
    """A BLAS product with a vector does next to nothing but read the matrix once."""
    ones = np.ones(len(values))
    name = f"one read of its {values.nbytes / 1e6:.0f} MB"
    return [Peer(name, lambda: ones @ values, None, share)]


@workload
def bandwidth() -> Iterator[Case]:
    x, y = problem(200, 100_000)
    for order in "CF":
        x = np.asarray(x, order=order)
        # One step is one pass, for the norms and the inner products together.
        name = f"One pass over the donors, {order} order"
        yield Case(name, lambda x=x: pi.kernels.forward_select(x, y, 1), bare_read(x, 0.9))
    fit = grouped_panel(1_000_000, 0, 1)
    yield Case("MAX set, one pass", lambda: pi.membership_set(fit), bare_read(fit.panel.values))


@workload
def second_thread() -> Iterator[Case]:
    """Work that shares nothing and has no serial part, which our own rows cannot expect to beat."""
    square = problem(200, 200)[0]

    def products(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: [(square @ square)[0, 0] for _ in range(10)], range(20)))

    name = "For comparison: independent BLAS products, two threads"
    yield Case(
        name, lambda: products(2), [Peer("one thread", lambda: products(1), None)], threads=2
    )
