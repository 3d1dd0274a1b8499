"""Reading a panel from a file."""

import os
from collections.abc import Sequence

import pandas as pd

from ._panel import Panel


def read_panel(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    time: str | None = None,
    outcome: str | None = None,
    covariates: Sequence[str] = (),
) -> Panel:
    """Read a CSV file: long, or wide if `unit` is omitted."""
    frame = pd.read_csv(path)
    if unit is None:
        return Panel.from_wide(frame.set_index(time or frame.columns[0]))
    return Panel.from_long(frame, unit=unit, time=time, outcome=outcome, covariates=covariates)
