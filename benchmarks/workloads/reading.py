"""Reading a long CSV file into a panel, beside pandas reading it into a frame."""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import panelinfer as pi

from ..harness import Case, Peer, factor_panel, workload


def write_long(path: Path, units: Sequence[str], times: Sequence[str]) -> None:
    """A file sorted by unit, with outcomes to four decimals."""
    values = factor_panel(len(times), len(units))
    block = "".join(f"{{0}},{time},%.4f\n" for time in times)
    with path.open("w") as file:
        file.write("unit,time,outcome\n")
        for unit, series in zip(units, values.T, strict=True):
            file.write(block.format(unit) % tuple(series.tolist()))


def read_csv(path: Path, threads: int) -> pd.DataFrame:
    """From version 3.1, pandas parses on several threads."""
    if "max_threads" not in dir(pd.options.mode):
        return pd.read_csv(path)
    with pd.option_context("mode.max_threads", threads):
        return pd.read_csv(path)


def agrees(panel: pi.Panel, frame: pd.DataFrame) -> bool:
    return (
        np.allclose(panel.values.T.ravel(), frame["outcome"], rtol=1e-14, atol=0)
        and panel.units.tolist() == frame["unit"].unique().tolist()
    )


def reading_cases(n_rows: int) -> Iterator[Case]:
    days = pd.date_range("2020-01-01", periods=200).strftime("%Y-%m-%d").tolist()
    layouts = {
        "numeric ids and years": ("{}", [str(year) for year in range(2001, 2021)]),
        "names and dates": ("Store {}", days),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for name, (label, times) in layouts.items():
            write_long(path, [label.format(i) for i in range(n_rows // len(times))], times)
            ours = partial(pi.read_panel, path, unit="unit", time="time", outcome="outcome")
            for threads, note in ((1, ""), (2, ", two threads")):
                peer = Peer(
                    f"pandas.read_csv{note}", partial(read_csv, path, threads), agrees, 2, True
                )
                yield Case(
                    f"read_panel, {n_rows:,} rows, {name}{note}", ours, [peer], threads=threads
                )


@workload
def reading() -> Iterator[Case]:
    yield from reading_cases(10_000_000)
