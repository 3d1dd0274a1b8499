"""From the runs of a figure to its estimate, its Monte Carlo error and a verdict."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from .tables import Row, Table

# The tables hold about 2,000 figures; chance alone puts one this far out once in ten replications.
STANDARD_ERRORS = 4
FAILURES = ("DIFFERS", "MISSED")


@dataclass(frozen=True)
class Estimate:
    """`spread` is the standard deviation of one run; `is_rate` says that each run gave 0 or 1."""

    value: float
    spread: float
    runs: int
    is_rate: bool

    @property
    def error(self) -> float:
        return self.spread / math.sqrt(self.runs)


def estimate(values: list) -> Estimate:
    array = np.array(values)
    runs, is_rate = len(array), array.dtype == bool
    if array.ndim == 2:
        numerator, denominator = array.mean(axis=0)
        value = numerator / denominator
        influence = (array[:, 0] - value * array[:, 1]) / denominator
    else:
        value, influence = array.mean(), array
    spread = influence.std(ddof=1) if runs > 1 and math.isfinite(value) else 0
    return Estimate(float(value), float(spread), runs, is_rate)


def _spread_at(ours: Estimate, target: float) -> float:
    # A few runs may all agree, so a rate's spread is no less than the target implies.
    return max(ours.spread, math.sqrt(target * (1 - target))) if ours.is_rate else ours.spread


def compare(ours: Estimate, target: str, table: Table) -> str:
    """Ours against a published figure or a limit."""
    if target[0] in "≤≥":
        limit = float(target[1:])
        excess = ours.value - limit if target[0] == "≤" else limit - ours.value
        if excess <= 1e-12:
            return "met"
        # With all the runs a limit is strict; with fewer, only a clear breach counts.
        noise = STANDARD_ERRORS * _spread_at(ours, limit) / math.sqrt(ours.runs)
        return "too few runs" if ours.runs < table.runs and excess <= noise else "MISSED"
    # A count is exact, and a decimal is good to half its last digit.
    rounding = 0.5 * 10.0 ** Decimal(target).as_tuple().exponent
    noise = _spread_at(ours, float(target)) * math.sqrt(1 / ours.runs + 1 / table.runs)
    allowed = max(rounding, table.slack) + STANDARD_ERRORS * noise
    return "agrees" if abs(ours.value - float(target)) <= allowed + 1e-12 else "DIFFERS"


def verdict(table: Table, row: Row, figure: str, ours: Estimate) -> str:
    """As `compare`, but a failure that the table explains points to its note."""
    if figure not in row.targets:
        return ""
    result = compare(ours, row.targets[figure], table)
    if result in FAILURES:
        for number, departure in enumerate(table.departures, 1):
            if re.search(departure.cells, f"{row.label}: {figure}"):
                return f"{result.lower()}, note {number}"
    return result
