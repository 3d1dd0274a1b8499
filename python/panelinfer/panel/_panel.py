"""The panel: one outcome, and any covariates, for each unit in each period."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array, suggestion
from .._errors import InputError
from .._result import frozen
from .._types import FloatArray


class Panel:
    """Outcomes as a periods × units array, with labels. A float64 array is not copied."""

    def __init__(
        self,
        values: ArrayLike,
        units: Any = None,
        times: Any = None,
        *,
        covariates: Mapping[Hashable, ArrayLike] | None = None,
    ) -> None:
        self._values = frozen(check_array(values, "values", ndim=2, finite=False))
        self._times = _labels(times, "times", self._values.shape[0])
        self._units = _labels(units, "units", self._values.shape[1])
        self._covariates = {
            name: frozen(check_array(array, f"covariate {name!r}", ndim=2, finite=False))
            for name, array in (covariates or {}).items()
        }
        for name, array in self._covariates.items():
            if array.shape != self._values.shape:
                raise InputError(f"covariate {name!r} must have the shape {self._values.shape}")

    @property
    def values(self) -> FloatArray:
        """The outcomes, periods × units, read-only. Missing cells are NaN."""
        return self._values

    @property
    def units(self) -> pd.Index:
        """The units, in order of first appearance."""
        return self._units

    @property
    def times(self) -> pd.Index:
        """The periods, in time order."""
        return self._times

    @property
    def covariates(self) -> dict[Hashable, FloatArray]:
        """Each covariate by name, shaped as `values`."""
        return dict(self._covariates)

    @classmethod
    def from_wide(cls, frame: pd.DataFrame) -> "Panel":
        """A panel from a table with a row a period and a column a unit."""
        frame = frame.sort_index()
        return cls(frame.to_numpy(), frame.columns, frame.index)

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame,
        *,
        unit: Hashable,
        time: Hashable,
        outcome: Hashable,
        covariates: Sequence[Hashable] = (),
    ) -> "Panel":
        """A panel from a table with a row for each unit and period."""
        for name in (unit, time, outcome, *covariates):
            if name not in frame.columns:
                raise InputError(f"there is no column {name!r}{suggestion(name, frame.columns)}")
        if (repeated := frame.duplicated([unit, time])).any():
            row = frame[repeated].iloc[0]
            raise InputError(f"unit {row[unit]} appears twice in period {row[time]}")
        columns, units = pd.factorize(frame[unit])
        rows, times = pd.factorize(frame[time], sort=True)

        def spread(name: Hashable) -> FloatArray:
            array = np.full((len(times), len(units)), np.nan)
            array[rows, columns] = check_array(frame[name], str(name), ndim=1, finite=False)
            return array

        return cls(spread(outcome), units, times, covariates={c: spread(c) for c in covariates})

    def __repr__(self) -> str:
        return f"Panel({len(self.times)} periods × {len(self.units)} units)"


def _labels(labels: Any, name: str, size: int) -> pd.Index:
    index = pd.RangeIndex(size) if labels is None else pd.Index(labels)
    if len(index) != size:
        raise InputError(f"{name} has {len(index)} labels, but values has {size} {name}")
    if not index.is_unique:
        raise InputError(f"{name} repeats {index[index.duplicated()][0]!r}")
    return index
