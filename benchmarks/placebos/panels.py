"""The real panels, and the pretended studies that are cut from them."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

Array = NDArray[np.float64]

# The short and the long treated period of each panel.
UNTREATED = {
    "untreated/penn": (3, 10),
    "untreated/cps_wage": (3, 10),
    "untreated/germany": (3, 12),
    "untreated/basque": (3, 12),
    "untreated/prop99": (3, 10),
    "untreated/hk_growth": (4, 16),
    "untreated/imports": (3, 24),
    "untreated/unemp": (3, 24),
    "untreated/walmart": (4, 26),
    "untreated/wines": (7, 28),
    "untreated/vpn": (4, 26),
    "untreated/power_price": (3, 12),
}
# Panels that played no part in choosing the defaults. Their treated units are left out.
HELD_OUT = {
    "kansas": (4, 16),
    "geolift": (7, 21),
    "turnout": (2, 5),
    "quota": (3, 8),
    "sweden_carbon_tax": (3, 12),
    "rhode_island": (2, 6),
}
_TREATED = {
    "kansas": ["Kansas"],
    "geolift": ["chicago", "portland"],
    "sweden_carbon_tax": ["Sweden"],
    "rhode_island": ["Rhode Island"],
}


@functools.cache
def untreated_values(name: str) -> Array:
    if not (folder := os.environ.get("PANELINFER_REFERENCE_DATA")):
        raise SystemExit("set PANELINFER_REFERENCE_DATA to the folder that holds data/")
    path = Path(folder, "data", f"{name}.csv")
    columns = {"unit": "unit", "time": "time"}
    table = pi.read_panel(path, **columns, outcome="outcome").to_frame()
    if name in ("turnout", "quota"):
        table = table.loc[
            :, ~pi.read_panel(path, **columns, outcome="treatment").values.any(axis=0)
        ]
    return np.ascontiguousarray(table.drop(columns=_TREATED.get(name, [])).to_numpy())


class Design(NamedTuple):
    """How a panel is cut. None keeps all: every start, earlier period, unit or placebo."""

    n_starts: int | None = None
    n_pre: int | None = None
    n_units: int | None = None
    n_treated: int = 1
    placebos_per_start: int | None = None


class Piece(NamedTuple):
    values: Array
    start: int


def pieces(name: str, duration: int, design: Design) -> Iterator[Piece]:
    """A cell's starts, evenly spaced from the middle of the panel, each with its data."""
    values, rng = untreated_values(name), np.random.default_rng(duration)
    n_periods, n_units = values.shape
    count = design.n_starts or (6 if n_units >= 30 else 10)
    starts = np.linspace(n_periods - duration, max(15, n_periods // 2), count).round().astype(int)
    for start in np.unique(starts).tolist():
        first = 0 if design.n_pre is None else start - design.n_pre
        units = np.sort(rng.permutation(n_units)[: design.n_units])
        yield Piece(values[first : start + duration, units], start - first)


def tenths(piece: Piece) -> NDArray[np.bool_]:
    """By unit: whether it is among the largest, smallest, noisiest, fastest or slowest growing."""
    before = piece.values[: piece.start]
    changes = np.diff(before, axis=0)
    level, noise = before.mean(axis=0), (changes - changes.mean(axis=1, keepdims=True)).std(axis=0)
    span = min(max(len(piece.values) - piece.start, 5), len(changes))
    growth = before[-1] - before[-1 - span]
    ranks = np.argsort(np.argsort([-level, level, -noise, -growth, growth]))
    return (ranks < max(1, round(before.shape[1] / 10))).T
