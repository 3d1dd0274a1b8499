import concurrent.futures
import multiprocessing
import os
import sys
import threading

import cloudpickle
import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

import panelinfer as pi
from clusters import doomed_scheduler, local_cluster
from panelinfer._executor import map_tasks
from platforms import linux_only
from support import factor_values

# Workers cannot import a test module, so its classes and functions travel whole.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

pytestmark = pytest.mark.once

PANEL = pi.Panel(factor_values(40, 60))
STARTS = {unit: 30 + unit % 2 for unit in range(40)}


@pytest.fixture(scope="module")
def client():
    with (
        local_cluster(n_workers=2, threads_per_worker=1) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        yield pool


@pytest.fixture
def threads():
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "client"])
def executor(request):
    return request.getfixturevalue(request.param)


def loop(method):
    settings = {"donors": range(40, 60), "method": method}
    fits = [pi.fit(PANEL, treated=unit, start=start, **settings) for unit, start in STARTS.items()]
    return [(fit.att, pi.conformal_test(fit).pvalue) for fit in fits]


@pytest.mark.parametrize("method", ["sc", "lasso"])
def test_fit_many_equals_the_loop(executor, method):
    frame = pi.fit_many(PANEL, start=STARTS, method=method, executor=executor)
    np.testing.assert_allclose(frame[["att", "pvalue"]], loop(method), rtol=1e-9)


def test_power_is_unchanged(executor):
    settings = {"treated": [[0, 1], [2]], "duration": 3, "effects": [1, 3], "n_windows": 3}
    there, here = (pi.power(PANEL, executor=each, **settings) for each in (executor, None))
    pd.testing.assert_frame_equal(there.ranking, here.ranking)


def test_membership_is_unchanged(executor):
    groups = pi.GroupFit.from_coefficients(PANEL, time_effects=PANEL.values[:, :3] / 2)
    there, here = (pi.membership_set(groups, executor=each) for each in (executor, None))
    pd.testing.assert_frame_equal(there.included, here.included)


def test_warnings_come_back(executor):
    panel = pi.Panel(PANEL.values[:, [0, 1, 0, 2]])
    with pytest.warns(pi.PerfectFitWarning, match="1 of 2 units"):
        pi.fit_many(panel, treated=[0, 1], start=30, executor=executor)


@pytest.mark.parametrize("name", ["threads", "client"])
def test_options_carry_over(request, name):
    settings = {"executor": request.getfixturevalue(name), "description": ""}
    with pi.options(backend="numpy", threads=3):
        [info] = map_tasks(lambda *_: pi.build_info(), None, [0], **settings)
    assert (info["backend"], info["threads"]) == ("numpy", 3)


def test_an_error_cancels_the_tasks_not_begun():
    release, begun = threading.Event(), []

    def task(_, k):
        begun.append(k)
        if k == 0:
            raise KeyboardInterrupt
        release.wait(10)

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            map_tasks(task, None, range(50), executor=pool, description="")
        release.set()
    assert begun in ([0], [0, 1])


class Logged(pi.DiffInDiff):
    """Notes each process that receives it, and kills those that meet the `fatal` series first."""

    def __init__(self, folder, fatal=None):
        self.__dict__.update(folder=folder, fatal=fatal)

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.folder / "arrivals", "a") as log:
            print(os.getpid(), file=log)

    def train(self, sample, periods):
        (self.folder / f"worked-{os.getpid()}").touch()
        if sample.y[0] == self.fatal and not (self.folder / "died").exists():
            (self.folder / "died").touch()
            os._exit(1)
        return super().train(sample, periods)


def test_the_data_reach_each_dask_worker_once(client, tmp_path):
    pi.fit_many(PANEL, start=STARTS, method=Logged(tmp_path), executor=client)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert sorted(arrivals) == sorted(path.name[7:] for path in tmp_path.glob("worked-*"))


def test_a_lost_dask_worker_changes_nothing(client, tmp_path):
    method = Logged(tmp_path, fatal=PANEL.values[0, 20])
    frame = pi.fit_many(PANEL, start=STARTS, method=method, executor=client)
    assert (tmp_path / "died").exists()
    np.testing.assert_allclose(frame[["att", "pvalue"]], loop("did"), rtol=1e-9)


def test_what_a_dask_worker_cannot_load_raises(client):
    class Unloadable:
        def __reduce__(self):
            return __import__, ("no_such_module",)

    with pytest.raises(ModuleNotFoundError):
        map_tasks(max, Unloadable(), [0], executor=client, description="")


def test_a_large_job_goes_quietly_and_leaves_the_settings_of_dask_alone(client, monkeypatch):
    shared, submit, seen = np.arange(2e6), client.submit, []

    def watched(*arguments, **settings):
        seen.append(dask.config.get("distributed.admin.large-graph-warning-threshold", 10**7))
        return submit(*arguments, **settings)

    monkeypatch.setattr(client, "submit", watched)
    found = map_tasks(np.take, shared, [0, -1], executor=client, description="")
    assert found == [0, 2e6 - 1]
    assert {dask.utils.parse_bytes(limit) for limit in seen} == {10**7}


def test_a_scheduler_that_shuts_down_gives_a_clear_error():
    with (
        doomed_scheduler() as address,
        distributed.Client(address, set_as_default=False) as client,
    ):
        for _ in ("in the middle of a call", "before it"):
            with pytest.raises(pi.PanelInferError, match="scheduler shut down"):
                pi.fit_many(PANEL, start=STARTS, executor=client)


@linux_only("listing the sockets of a process")
def test_the_cluster_listens_to_this_machine_alone(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
