"""--scheduler: running on a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import InputError
from ..report import require_extra
from ._flags import value
from ._messages import say

SCHEDULER = value("scheduler", "ADDRESS", "spread the work over the Dask cluster at this address")

_CONNECT_SECONDS = 10


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    require_extra("distributed", "dask", "--scheduler")
    import distributed

    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot connect to the scheduler at {address!r}: {error}") from None
    with _without_log(), client:
        if not client.nthreads():
            say("the cluster has no workers yet; waiting for one")
        yield client


@contextmanager
def _without_log() -> Iterator[None]:
    """The client logs a traceback on losing its scheduler, which we report in one line."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
