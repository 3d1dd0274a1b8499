"""Running independent tasks here, on a `concurrent.futures.Executor` or on a Dask cluster."""

import concurrent.futures
import functools
import pickle
import queue
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ._backend import chosen_backend, options, thread_limit
from ._errors import InputError, PanelInferError
from ._messages import advise, named
from ._progress import no_progress, progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Output = TypeVar("Output")

_LOST = (
    "the Dask scheduler shut down, lost its connection or cancelled the work before it was done; "
    "check the cluster and run again"
)


@dataclass(frozen=True, eq=False)
class _Job(Generic[Shared, Task, Output]):
    """What all tasks have in common."""

    function: Callable[[Shared, Task], Output]
    shared: Shared
    backend: str | None
    threads: int


def _run(task: Task, job: _Job[Shared, Task, Output]) -> Output:
    with options(backend=job.backend, threads=job.threads), no_progress():
        return job.function(job.shared, task)


class _Parcel:
    """A value that Dask passes on as one pickle, which is first opened inside a task.

    Left to Dask, an array may be rebuilt at a misaligned address in its receive buffer, and a class
    that a worker cannot import stalls the job in place of failing it.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._pickled,)

    @functools.cached_property
    def value(self) -> Any:
        return pickle.loads(self._pickled)


def _hold(piece: bytes) -> bytes:
    return piece


def _joined(*pieces: bytes) -> _Parcel:
    return _Parcel(b"".join(pieces))


def _run_parcels(task: _Parcel, job: _Parcel) -> Any:
    return _run(task.value, job.value)


def _is_dask(executor: object) -> bool:
    # Whoever holds a Client has imported its package, which is slow to import.
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def check_executor(executor: Any) -> None:
    if executor is None or isinstance(executor, concurrent.futures.Executor):
        return
    if not _is_dask(executor):
        raise InputError(
            named("executor")
            + f" must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
        )
    if executor.asynchronous:
        raise InputError(
            advise("`executor` must be a blocking Dask Client, not an asynchronous one")
        )


def map_tasks(
    function: Callable[[Shared, Task], Output],
    shared: Shared,
    tasks: Sequence[Task],
    *,
    executor: Any,
    description: str,
    sizes: Sequence[int] | None = None,
) -> list[Output]:
    """`function(shared, task)` for each task, in order, under a bar that `sizes` advance.

    Without an `executor` the tasks run here. With one, they run under the caller's `options`, on
    one thread each unless those say otherwise. `shared` goes to each Dask worker once, but to a
    process pool with every task. The first error, or Ctrl-C, cancels the tasks not yet begun.
    """
    check_executor(executor)
    if executor is None:
        finished = ((k, function(shared, task)) for k, task in enumerate(tasks))
    else:
        job = _Job(function, shared, chosen_backend.get(), thread_limit.get() or 1)
        finished = (_on_dask if _is_dask(executor) else _on_pool)(executor, job, tasks)
    sizes = [1] * len(tasks) if sizes is None else sizes
    outputs: dict[int, Output] = {}
    with progress(sum(sizes), description) as advance, closing(finished):
        for k, output in finished:
            outputs[k] = output
            advance(sizes[k])
    return [outputs[k] for k in range(len(tasks))]


def _on_pool(
    pool: concurrent.futures.Executor, job: _Job[Shared, Task, Output], tasks: Sequence[Task]
) -> Generator[tuple[int, Output], None, None]:
    futures = {}
    try:
        for k, task in enumerate(tasks):
            futures[pool.submit(_run, task, job)] = k
        for future in concurrent.futures.as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_dask(
    client: Any, job: _Job[Shared, Task, Output], tasks: Sequence[Task]
) -> Generator[tuple[int, Output], None, None]:
    import asyncio

    import cloudpickle
    from distributed.comm import CommClosedError

    # A task submitted after the connection is lost never ends, so as_completed would wait for ever.
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    sent, futures = [], {}
    try:
        sent.append(_send(client, cloudpickle.dumps(job)))
        for k, task in enumerate(tasks):
            parcel = _Parcel(cloudpickle.dumps(task))
            future = client.submit(_run_parcels, parcel, sent[0], pure=False)
            futures[future] = k
            future.add_done_callback(ended.put)
        for _ in tasks:
            future = _next_ended(client, ended)
            yield futures[future], future.result()
    except (Exception, asyncio.CancelledError) as error:
        lost = asyncio.CancelledError | concurrent.futures.CancelledError | CommClosedError
        if client.status == "running" and not isinstance(error, lost):
            raise
        raise PanelInferError(_LOST) from error
    finally:
        if client.status == "running":
            with suppress(Exception):  # It may close at any moment.
                client.cancel([*sent, *futures])


def _send(client: Any, pickled: bytes) -> Any:
    """A future of the parcel, sent in pieces below the size at which Dask warns.

    It is the result of tasks rather than scattered data, so that the scheduler can make it again if
    every worker that has it is lost.
    """
    import dask
    from dask.utils import parse_bytes

    warned_at = dask.config.get("distributed.admin.large-graph-warning-threshold", "10 MB")
    size = max(parse_bytes(warned_at) // 2, 1 << 16)
    starts = range(0, len(pickled), size)
    pieces = [client.submit(_hold, pickled[at : at + size], pure=False) for at in starts]
    return client.submit(_joined, *pieces, pure=False)


def _next_ended(client: Any, ended: "queue.SimpleQueue[Any]") -> Any:
    while client.status == "running":
        with suppress(queue.Empty):
            return ended.get(timeout=0.2)
    raise ConnectionError(f"the client is {client.status}")
