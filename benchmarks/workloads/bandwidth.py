"""The streaming kernels against a bare read of their input: the share of memory bandwidth."""

from collections.abc import Iterator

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
