"""Dask clusters that only this machine can reach."""

import asyncio
import queue
import threading
from contextlib import contextmanager

import distributed

HOST = "127.0.0.1"
# Even with no dashboard, a scheduler would listen for HTTP on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{HOST}:0"}


@contextmanager
def local_cluster(**settings):
    with distributed.LocalCluster(
        host=HOST,
        protocol="tcp://",
        dashboard_address=None,
        worker_dashboard_address=f"{HOST}:0",
        scheduler_kwargs=NO_DASHBOARD,
        **settings,
    ) as cluster:
        yield cluster


@contextmanager
def doomed_scheduler():
    """The address of a scheduler with no workers, which shuts down once it has been given work."""
    addresses, is_over = queue.SimpleQueue(), threading.Event()

    async def serve():
        async with distributed.Scheduler(host=HOST, port=0, **NO_DASHBOARD) as scheduler:
            addresses.put(scheduler.address)
            while len(scheduler.tasks) < 3 and not is_over.is_set():
                await asyncio.sleep(0.02)

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        yield addresses.get(timeout=60)
    finally:
        is_over.set()
        thread.join()
