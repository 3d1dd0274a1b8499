"""False staggered starts on the real panels that have at least 30 units."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import panelinfer as pi

from .panels import UNTREATED, Design, Piece, pieces, untreated_values

_LEAST_UNITS, _MOST_PRE, _MOST_TREATED_PERIODS, _COHORTS = 30, 40, 12, 4


class Row(NamedTuple):
    """A method, the units that it is told are treated, and the runs on each panel."""

    name: str
    method: Any
    n_treated: int
    n_runs: int
    missing: float = 0
    chosen: str = "random"
    se: str | None = None

    @property
    def label(self) -> str:
        return f"{self.name}, {self.n_treated} {self.chosen}"


_COUNTS = (3, 10, 20)
ROWS = [
    *(Row("sdid", "sdid", count, runs) for count, runs in zip(_COUNTS, (70, 20, 20), strict=True)),
    *(Row(method, method, count, 25) for method in ("sc", "imputation") for count in _COUNTS),
    *(Row("imputation with gaps", "imputation", count, 25, 0.1) for count in _COUNTS),
    Row("imputation", "imputation", 50, 200),
    Row("imputation, bootstrap", "imputation", 20, 10, se="bootstrap"),
    Row("imputation, 1 factor", pi.Imputation(n_factors=1), 10, 10),
    *(
        Row(method, method, 10, 6, chosen=chosen)
        for method in ("sdid", "sc", "imputation")
        for chosen in ("largest", "fastest")
    ),
]


def large_panels(n_treated: int) -> list[str]:
    least = max(_LEAST_UNITS, 1.5 * n_treated)
    return [name for name in UNTREATED if untreated_values(name).shape[1] >= least]


def _pretend(piece: Piece, row: Row, rng: np.random.Generator) -> tuple[pi.Panel, dict[int, int]]:
    """The piece with its gaps, and a start for each treated unit, in four cohorts."""
    first = max(0, piece.start - _MOST_PRE)
    values, start = piece.values[first:].copy(), piece.start - first
    scores = {
        "random": rng.random(values.shape[1]),
        "largest": values[:start].mean(axis=0),
        "fastest": values[start - 1] - values[start - 11],
    }
    units = np.argsort(-scores[row.chosen])[: row.n_treated]
    dates = np.linspace(start, len(values) - 2, _COHORTS).round().astype(int)
    values[rng.random(values.shape) < row.missing] = np.nan
    starts = rng.choice(dates, len(units))
    return pi.Panel(values), dict(zip(units.tolist(), starts.tolist(), strict=True))


def _runs(row: Row, name: str) -> Iterator[dict[str, float]]:
    duration = min(UNTREATED[name][1], _MOST_TREATED_PERIODS)
    cuts = list(pieces(name, duration, Design()))
    for run in range(row.n_runs):
        rng = np.random.default_rng([run, row.n_treated, *name.encode()])
        panel, starts = _pretend(cuts[run % len(cuts)], row, rng)
        try:
            with warnings.catch_warnings(action="ignore", category=pi.PanelInferWarning):
                study = pi.fit_staggered(
                    panel, start=starts, method=row.method, se=row.se, seed=rng
                )
                # As the command does, for units too few to test three leads jointly.
                check = study.pretrend(3, holdout=study.n_treated <= 3)
        except pi.PanelInferError:
            yield {"refused": 1}
            continue
        table = study.event_study.loc[0:]
        covers = (table["lower"] <= 0) & (table["upper"] >= 0)
        yield {
            "overall": 0 in study.interval,
            "first": covers.iloc[0],
            "last": covers.iloc[-1],
            "pretrend": check.pvalue <= 0.1 + 1e-12,
            "unbounded": np.isinf(table["upper"].iloc[[0, -1]]).any(),
            "refused": 0,
        }


def false_staggered_starts(rows: Sequence[Row] = ROWS) -> pd.DataFrame:
    """By row: how often 90% intervals hold 0, and how often the pre-trend check rejects at 10%."""
    table = {}
    for row in rows:
        runs = pd.DataFrame(
            [run for name in large_panels(row.n_treated) for run in _runs(row, name)]
        )
        table[row.label] = {"runs": len(runs), **runs.astype(float).mean()}
    return pd.DataFrame.from_dict(table, orient="index")
