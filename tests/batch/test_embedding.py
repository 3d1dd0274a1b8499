"""The library inside someone else's process: threads, fork, Ctrl-C, memory and the terminal."""

import concurrent.futures
import functools
import io
import multiprocessing
import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import tqdm

import panelinfer as pi
from panelinfer._progress import progress
from platforms import posix_only
from support import factor_values

pytestmark = pytest.mark.once


def analyse(panel):
    frame = pi.fit_many(panel, treated=range(8), start=25, method="forward")
    fit = pi.fit(panel, treated=0, start=25)
    return [*frame["att"], *frame["pvalue"], fit.att, pi.conformal_test(fit).pvalue]


def test_threads_keep_their_own_options():
    settings = [("native", 1), ("native", 2), ("native", 3), ("numpy", 1), ("numpy", 4)]
    panels = [pi.Panel(factor_values(30, 120, seed=seed)) for seed in range(2)]
    wanted, together = [analyse(panel) for panel in panels], threading.Barrier(len(settings))

    def work(k):
        backend, threads = settings[k]
        with pi.options(backend=backend, threads=threads):
            together.wait(60)
            for _ in range(3):
                np.testing.assert_allclose(analyse(panels[k % 2]), wanted[k % 2], rtol=1e-8)
            together.wait(60)
            return pi.build_info()["backend"], pi.build_info()["threads"]

    with concurrent.futures.ThreadPoolExecutor(len(settings)) as pool:
        assert list(pool.map(work, range(len(settings)))) == settings


@posix_only("fork")
# From 3.12 on, Python warns of any fork in a process that has threads.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_works_after_a_fork_in_the_middle_of_a_threaded_call():
    panel, stop = pi.Panel(factor_values(30, 3000)), threading.Event()

    def threaded():
        with pi.options(backend="native", threads=2):
            return pi.fit_many(panel, treated=range(32), start=25, method="forward")["att"]

    def keep_busy():
        while not stop.is_set():
            threaded()

    wanted, busy = threaded(), threading.Thread(target=keep_busy)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(0 if threaded().equals(wanted) else 1), daemon=True
    )
    busy.start()
    try:
        child.start()
    finally:
        stop.set()
        busy.join()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_mapped_panel_is_not_copied(tmp_path, order):
    values = factor_values(40, 20_000)
    values[:, :2] += 5 * np.cos(np.pi * np.arange(40))[:, None]  # Or the fit would be perfect.
    np.save(tmp_path / "panel.npy", np.asarray(values, order=order))
    mapped = pi.Panel(np.load(tmp_path / "panel.npy", mmap_mode="r"))
    with pi.options(backend="native"):
        for method in ("sc", "forward", "lasso"):
            settings = {"start": 36, "method": method}
            wanted = [
                pi.fit(pi.Panel(each), treated=0, **settings).att
                for each in (values, np.delete(values, 1, axis=1))
            ]
            # This sees NumPy's memory only. The benchmarks measure the whole process.
            tracemalloc.start()
            try:
                one = pi.fit(mapped, treated=0, **settings).att
                many = pi.fit_many(mapped, treated=[0, 1], **settings)["att"]
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
            assert peak < values.nbytes / 2
            assert [one, many[0]] == pytest.approx(wanted)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_bar_shows_on_a_terminal_only_and_hides_those_within(monkeypatch, is_terminal):
    class Eager(tqdm.tqdm):
        monitor_interval = 0

        def __init__(self, **settings):
            super().__init__(**settings | {"delay": 0, "mininterval": 0, "miniters": 1})

    stream = io.StringIO()
    stream.isatty = functools.partial(bool, is_terminal)
    monkeypatch.setattr("tqdm.tqdm", Eager)
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    pi.fit_many(pi.Panel(factor_values(30, 8)), treated=range(3), start=28, bands=True)
    assert ("6/6" in stream.getvalue()) == is_terminal
    assert "band" not in stream.getvalue()
    with progress(1, "later"):
        assert ("later" in stream.getvalue()) == is_terminal


DAEMON = """
import threading, time
import numpy as np
import panelinfer as pi

rng, started = np.random.default_rng(0), threading.Event()
x, y = rng.standard_normal((200, 3000)), rng.standard_normal(200)
many = np.array([np.corrcoef(rows) for rows in rng.standard_normal((500, 16, 30))])
calls = [
    lambda: pi.kernels.simplex_weights(x[:20, :20], y[:20]),
    lambda: pi.kernels.forward_select(x, y, 150),
    lambda: pi.kernels.max_quantile(many[0], tail=0.05),
    lambda: pi.kernels.max_quantile(many, tail=0.05),
]

def forever(call):
    with pi.options(backend="native", threads=2):
        while True:
            started.set()
            call()

class Slow:
    # Keeps the exit going for long enough that the kernels return during it.
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

for call in calls:
    threading.Thread(target=forever, args=[call], daemon=True).start()
    started.wait()
    started.clear()
time.sleep(0.1)
np.slow = Slow()
"""


def test_python_exits_cleanly_while_daemon_threads_are_in_kernels():
    done = subprocess.run([sys.executable, "-c", DAEMON], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


FORKED_BY_A_THREAD = """
import os, signal, threading
import numpy as np
import panelinfer as pi

def fork():
    if child := os.fork():
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    signal.signal(signal.SIGVTALRM, lambda *_: os._exit(42))
    signal.alarm(60)
    draws = np.random.default_rng(0).standard_normal((5000, 24, 30))
    many = np.array([np.corrcoef(rows) for rows in draws])  # Minutes of work for one kernel.
    with pi.options(backend="native", threads=1):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
        pi.kernels.max_quantile(many, tail=0.05)

threading.Thread(target=fork).start()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_signals_reach_a_kernel_in_a_child_that_another_thread_forked():
    done = subprocess.run([sys.executable, "-c", FORKED_BY_A_THREAD], capture_output=True)
    assert done.returncode == 42, done.stderr
