"""Run workloads beside their peers, check that the answers agree, and print the ratios.

The exit status is 1 if answers disagree, 0 otherwise: a missed target or peer is only reported.
"""

import argparse
import importlib
import os
import pkgutil
import sys
from collections import Counter
from pathlib import Path

from threadpoolctl import threadpool_limits

import panelinfer as pi

from . import workloads
from .harness import WORKLOADS
from .rows import COLUMNS, markdown, measured, with_tables


def main() -> int:
    for module in pkgutil.iter_modules(workloads.__path__):
        importlib.import_module(f"{workloads.__name__}.{module.name}")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(WORKLOADS)}")
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each figure")
    parser.add_argument(
        "--cpu-time", action="store_true", help="count CPU time, for a busy machine"
    )
    parser.add_argument("--write", type=Path, metavar="PAGE", help="replace this page's tables")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in WORKLOADS]:
        parser.error(f"there is no workload {unknown[0]!r}; choose from {', '.join(WORKLOADS)}")

    if arguments.write and (arguments.names or arguments.cpu_time):
        parser.error("--write takes one full run, by the clock")

    print(f"panelinfer {pi.__version__}, {pi.build_info()}\n\n{markdown(COLUMNS, [])}", flush=True)
    rows = []
    importlib.import_module("scipy.linalg")  # Loads SciPy's own BLAS, so that the limit reaches it.
    os.environ["RAYON_NUM_THREADS"] = "1"  # For the peers that are written in Rust.
    with threadpool_limits(1):
        for name in arguments.names or WORKLOADS:
            for case in WORKLOADS[name]():
                for row in measured(case, arguments.seconds, arguments.cpu_time):
                    print(f"| {' | '.join(row.cells[column] for column in COLUMNS)} |", flush=True)
                    rows.append(row)
    verdicts = Counter(row.cells["Verdict"] for row in rows)
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items()))
    if verdicts["DISAGREE"]:
        return 1
    if page := arguments.write:
        page.write_text(with_tables(page.read_text(encoding="utf-8"), rows), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main())
