"""Replicate the papers' tables and test every procedure's level.

Each figure is printed with its Monte Carlo standard error, beside the published figure or the limit
it must meet. The exit status is 1 if one fails without a known reason, or lacks its data.
"""

import argparse
import os
import re
import sys
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context

import numpy as np
from tqdm import tqdm

import panelinfer as pi

from . import (
    chernozhukov,
    dzemski_okui,
    hard_cases,
    liu,
    masini_medeiros,
    serial_correlation,
    validity,
)
from .tables import Figures, MissingDataError, Row, Table
from .verdicts import FAILURES, estimate, verdict

_OURS = (validity, serial_correlation, hard_cases)
TABLES = {
    table.name: table
    for module in (*_OURS, chernozhukov, dzemski_okui, liu, masini_medeiros)
    for table in module.TABLES
}
_BATCH = 20
_COLUMNS = ("Design", "Figure", "Runs", "Ours", "±", "Target", "Verdict")

Batch = tuple[str, int, int, range]


def run_batch(batch: Batch) -> list[Figures]:
    """Some runs of one row. A run's draws depend on neither the process nor the other rows."""
    name, position, seed, runs = batch
    row = TABLES[name].rows[position]
    stream = zlib.crc32(f"{name} {row.label}".encode())
    with warnings.catch_warnings(), pi.options(threads=1):
        # The designs are hard on purpose. The validity study counts warnings for itself.
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        return [row.trial(np.random.default_rng([seed, stream, run])) for run in runs]


def _runs(table: Table, row: Row, arguments: argparse.Namespace) -> int:
    """How often to run this row; 0 to leave it out."""
    if not arguments.rows.search(row.label):
        return 0
    runs = table.runs
    if arguments.quick:
        runs = next((n for rows, n in table.quick.items() if re.search(rows, row.label)), 0)
    return (arguments.runs or runs) if runs > 1 else runs


def _lines(table: Table, row: Row, results: list[Figures]) -> Iterator[list[str]]:
    values = defaultdict(list)
    for figures in results:
        for figure, value in figures.items():
            values[figure].append(value)
    if absent := row.targets.keys() - values.keys():
        raise KeyError(f"{table.name}, {row.label}: nothing computes {sorted(absent)}")
    for figure, series in values.items():
        ours = estimate(series)
        error = f"{ours.error:.4f}" if ours.runs > 1 else ""
        cells = [str(ours.runs), f"{ours.value:.4f}", error, row.targets.get(figure, "")]
        yield [row.label, figure, *cells, verdict(table, row, figure, ours)]


def _replicate(
    table: Table, plan: dict[int, int], seed: int, mapper: Callable, bar: tqdm
) -> Counter[str]:
    """Print one table, and count its verdicts."""
    bar.set_description(table.name)
    bar.write(f"\n## {table.name}: {table.title}\n\n| {' | '.join(_COLUMNS)} |")
    bar.write("|---" * len(_COLUMNS) + "|")
    verdicts: Counter[str] = Counter()
    for position, runs in plan.items():
        row, results = table.rows[position], []
        starts = range(0, runs, _BATCH)
        batches = [(table.name, position, seed, range(runs)[i : i + _BATCH]) for i in starts]
        try:
            for done in mapper(run_batch, batches):
                results += done
                bar.update(len(done))
            lines = list(_lines(table, row, results))
        except MissingDataError as error:
            bar.update(runs)
            lines = [[row.label, str(error), "0", "", "", "", "NO DATA"]]
        bar.write("\n".join(f"| {' | '.join(line)} |" for line in lines))
        verdicts.update(line[-1] for line in lines if line[-1])
    for number, departure in enumerate(table.departures, 1):
        if any(text.endswith(f"note {number}") for text in verdicts):
            bar.write(f"\nNote {number}. {departure.reason}")
    sys.stdout.flush()
    return Counter(re.sub(r"note \d+", "as noted", text) for text in verdicts.elements())


def _at_least(low: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < low:
            raise argparse.ArgumentTypeError(f"must be at least {low}")
        return int(text)

    return integer


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"not a regular expression: {error}") from None


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<14}{table.title}" for name, table in TABLES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.replicate",
        description=__doc__,
        epilog=f"tables:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("tables", nargs="*", help="names, or papers such as cwz; by default all")
    add("--rows", type=_pattern, default="", help="a regular expression that designs must match")
    add("--runs", type=_at_least(2), help="runs of each design; by default as many as its paper")
    add("--processes", type=_at_least(1), default=1, help="the figures do not depend on it")
    add("--seed", type=_at_least(0), default=0)
    add("--quick", action="store_true", help="a few designs of each table, with few runs")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    names = [] if arguments.tables else list(TABLES)
    for wanted in arguments.tables:
        family = [name for name in TABLES if name.startswith(f"{wanted}-")]
        if wanted not in TABLES and not family:
            parser.error(f"there is no table {wanted!r}; choose from {', '.join(TABLES)}")
        names += [wanted] if wanted in TABLES else family
    plans = {}
    for name in names:
        counts = [_runs(TABLES[name], row, arguments) for row in TABLES[name].rows]
        if any(counts):
            plans[name] = {position: runs for position, runs in enumerate(counts) if runs}
    if not plans:
        parser.error("no design matches these options")

    print(f"panelinfer {pi.__version__}, {pi.build_info()['backend']}, seed {arguments.seed}")
    verdicts: Counter[str] = Counter()
    with ExitStack() as stack:
        mapper: Callable = map
        if arguments.processes > 1:
            # The matrices are small, and the processes already fill the cores.
            os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
            pool = ProcessPoolExecutor(arguments.processes, get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            mapper = pool.map
        total = sum(sum(plan.values()) for plan in plans.values())
        bar = stack.enter_context(tqdm(total=total, unit="run", disable=None, leave=False))
        for name, plan in plans.items():
            verdicts += _replicate(TABLES[name], plan, arguments.seed, mapper, bar)
    print("\n" + "; ".join(f"{text}: {count}" for text, count in verdicts.items()))
    return int(any(verdicts[text] for text in (*FAILURES, "NO DATA")))
