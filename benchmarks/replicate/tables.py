"""What a table to replicate is made of."""

import csv
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import panelinfer as pi
from panelinfer import simulate

# A figure is the mean of its values over the runs; for pairs, the ratio of the two means.
Figures = Mapping[str, float | tuple[float, float]]
Trial = Callable[[np.random.Generator], Figures]


class MissingDataError(Exception):
    """A real panel is needed, and its folder has not been given."""


@dataclass(frozen=True)
class Row:
    """A design. `targets` gives a figure's published value, or a limit such as "≤0.07"."""

    label: str
    trial: Trial
    targets: Mapping[str, str]


@dataclass(frozen=True)
class Departure:
    """Why the cells whose "row label: figure" matches the pattern `cells` do not reproduce."""

    cells: str
    reason: str


@dataclass(frozen=True)
class Table:
    """`runs` is the number behind the published figures, and 1 for an analysis of real data.

    Beyond rounding and Monte Carlo error, a figure may be `slack` from the published one.
    `quick` maps patterns of row labels to their runs in the quick subset.
    """

    name: str
    title: str
    runs: int
    rows: Sequence[Row]
    quick: Mapping[str, int] = field(default_factory=dict)
    departures: Sequence[Departure] = ()
    slack: float = 0.0


def number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def records(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "published" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def published(name: str, n_settings: int) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
    """For each line of a published table, its first `n_settings` columns and its figures."""
    for record in records(name):
        cells = list(record.items())
        settings = {key: number_or_text(text) for key, text in cells[:n_settings]}
        yield settings, {key: text for key, text in cells[n_settings:] if text}


def label(settings: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in settings.items())


def published_rows(
    name: str, n_settings: int, trial: Callable[..., Figures], **fixed: Any
) -> list[Row]:
    """A row for each line of a published table, whose settings are passed to `trial`."""
    return [
        Row(label(settings), partial(trial, **settings, **fixed), targets)
        for settings, targets in published(name, n_settings)
    ]


def fit_study(study: simulate.Study, method: Any, **options: Any) -> pi.Fit:
    return pi.fit(study.panel, treated=study.treated, start=study.start, method=method, **options)


def rejects(pvalue: float, size: float) -> bool:
    # A p-value such as 5/100 must not escape 0.05 by rounding.
    return bool(pvalue <= size + 1e-12)


@cache
def real_panel(
    name: str, unit: str = "unit", time: str = "time", outcome: str = "outcome", *covariates: str
) -> pi.Panel:
    if not (folder := os.environ.get("PANELINFER_REFERENCE_DATA")):
        raise MissingDataError(f"set PANELINFER_REFERENCE_DATA to a folder with data/{name}.csv")
    path = Path(folder) / "data" / f"{name}.csv"
    return pi.read_panel(path, unit=unit, time=time, outcome=outcome, covariates=list(covariates))
