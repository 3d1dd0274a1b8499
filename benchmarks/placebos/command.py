"""Run every estimator and procedure on real panels where nothing happened, and print the tables.

The panels are read from data/ in the folder that PANELINFER_REFERENCE_DATA names.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

from .figures import cell, over_cells
from .panels import HELD_OUT, UNTREATED
from .planning import STUDIES, by_panel
from .staggered import ROWS, false_staggered_starts
from .tables import TABLES


def _cell(table: str, position: int, name: str, duration: int) -> pd.DataFrame:
    return cell(name, duration, TABLES[table][position])


def markdown(table: pd.DataFrame) -> str:
    def shown(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.3f}".removeprefix("0")
        return f"{value:,}" if isinstance(value, int) else str(value)

    rows = [["", *(name.replace("_", " ").capitalize() for name in table.columns)]]
    rows += [["---"] * len(rows[0]), *(list(map(shown, row)) for row in table.itertuples())]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    names = [*TABLES, *STUDIES, "staggered"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.placebos", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all of: {', '.join(names)}")
    parser.add_argument("--rows", default="", help="only the rows that match a regular expression")
    parser.add_argument("--cells", action="store_true", help="print each cell's figures too")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in names]:
        parser.error(f"there is no table {unknown[0]!r}")

    with ProcessPoolExecutor(arguments.processes, get_context("spawn")) as pool:
        for table in arguments.tables or names:
            print(f"## {table}\n", flush=True)
            if table in STUDIES:
                cells = by_panel(table, pool)
                if arguments.cells:
                    print(markdown(cells), end="\n\n")
                print(markdown(cells.groupby(level=0).mean()), end="\n\n", flush=True)
                continue
            if table == "staggered":
                rows = [[row] for row in ROWS if re.search(arguments.rows, row.label)]
                print(markdown(pd.concat(pool.map(false_staggered_starts, rows))), end="\n\n")
                continue
            tasks = [
                (table, position, name, duration)
                for position, entry in enumerate(TABLES[table])
                if re.search(arguments.rows, " ".join(entry.procedures))
                for name, durations in (HELD_OUT if table == "held_out" else UNTREATED).items()
                for duration in durations
            ]
            if tasks:
                cells = pd.concat(pool.map(_cell, *zip(*tasks, strict=True)))
                if arguments.cells:
                    print(markdown(cells), end="\n\n")
                print(markdown(over_cells(cells)), end="\n\n", flush=True)
