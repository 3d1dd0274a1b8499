"""One study's data, as estimators see it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array
from .._errors import InputError
from .._messages import named
from .._result import label_text
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, orthonormal_basis
from ..panel import Panel

# Relative to the treated series, residuals this small are rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The treated series `y`, its donors `x` and any `regressors`, a row a period.

    The first `n_pre` periods precede the intervention. `fit` makes the sample.
    """

    y: FloatArray
    n_pre: int
    regressors: FloatArray
    _regressor_names: tuple[Hashable, ...]
    # The donors stay in the panel, which may fill most of memory; these are positions in it.
    _panel: Panel
    _rows: IntArray
    _treated: IntArray
    _donors: IntArray
    _shares: FloatArray | None = None
    _is_log: bool = False

    @property
    def n_periods(self) -> int:
        """The number of periods."""
        return len(self.y)

    @property
    def n_post(self) -> int:
        """The number of treated periods."""
        return len(self.y) - self.n_pre

    @property
    def n_donors(self) -> int:
        """The number of donors."""
        return len(self._donors)

    @property
    def x(self) -> FloatArray:
        """A new periods × donors array of the donors' outcomes."""
        return self._panel.values[self._rows[:, None], self._donors]

    @property
    def donors(self) -> pd.Index:
        """The donors' labels."""
        return self._panel.units.take(self._donors)

    @property
    def times(self) -> pd.Index:
        """The periods' labels."""
        return self._panel.times.take(self._rows)

    def without(self, effect: ArrayLike) -> "Sample":
        """The sample with `effect`, a number or one for each treated period, taken out of `y`."""
        y = self.y.copy()
        y[self.n_pre :] -= np.asarray(effect)
        return replace(self, y=y)

    @property
    def panel(self) -> Panel:
        """The panel that the sample is drawn from, with any covariates."""
        return self._panel

    @property
    def rows(self) -> IntArray:
        """The periods' positions in the panel, which may skip some."""
        return self._rows

    @property
    def treated_columns(self) -> IntArray:
        """The treated units' positions in the panel."""
        return self._treated

    @property
    def treated_shares(self) -> FloatArray:
        """Each treated unit's weight in `y`. They sum to one."""
        count = len(self._treated)
        return np.full(count, 1 / count) if self._shares is None else self._shares

    @property
    def is_log(self) -> bool:
        """Whether the outcomes, in `panel` too, are the logarithms of those given."""
        return self._is_log

    @property
    def donor_columns(self) -> IntArray:
        """The donors' positions in the panel."""
        return self._donors

    @property
    def regressor_names(self) -> tuple[Hashable, ...]:
        """The regressors' labels."""
        return self._regressor_names

    def take(self, periods: IntArray, n_pre: int) -> "Sample":
        """The sample of these periods alone, of which the first `n_pre` count as untreated."""
        y, regressors = self.y[periods], self.regressors.take(periods, axis=0)
        return derived(self, y=y, n_pre=n_pre, regressors=regressors, rows=self._rows[periods])

    def combine(self, weights: FloatArray) -> FloatArray:
        """`x @ weights`, reading only the donors that have weight."""
        return weighted_donors(self, self._panel.values, weights)

    def __repr__(self) -> str:
        return f"Sample({self.n_pre} + {self.n_post} periods, {self.n_donors} donors)"


def weighted_donors(sample: Sample, values: FloatArray, weights: FloatArray) -> FloatArray:
    """The donors' weighted sum by period, of the outcome or of a covariate."""
    used = weights.nonzero()[0]
    design = Design(values, sample._rows, sample._donors[used], sample.y[:, None][:, :0])
    total, first = np.zeros(sample.n_periods), 0
    for block in design.blocks():
        total += block @ weights[used[first : first + block.shape[1]]]
        first += block.shape[1]
    return total


def resolution_of(sample: Sample, periods: IntArray | slice = slice(None)) -> float:
    """The size below which a residual in these periods is rounding error."""
    return float(resolution(sample.y[periods]))


def resolution(series: FloatArray) -> FloatArray:
    """For a series, or each column: the size below which a residual is rounding error."""
    squares = series.dot(series) if series.ndim == 1 else np.einsum("ij,ij->j", series, series)
    return _ROUNDING * squares**0.5


def derived(sample: Sample, **changes: Any) -> Sample:
    """The sample with other fields: y, n_pre, regressors, panel, rows, treated, donors, shares."""
    # Bands call this for every period, and `replace` takes three times as long.
    fields, changed = vars(sample), object.__new__(Sample)
    renamed = {name if name in fields else f"_{name}": value for name, value in changes.items()}
    vars(changed).update(fields, **renamed)
    return changed


def unequal_shares(sample: Sample) -> FloatArray | None:
    return sample._shares


def mean_of_units(
    panel: Panel, rows: IntArray, sets: IntArray, shares: FloatArray | None = None
) -> FloatArray:
    """Periods × sets: the mean outcome of each row of the panel's columns, weighted by `shares`."""
    by_unit, first, last = panel.values.T, rows[0], rows[-1]
    total = None
    for k, members in enumerate(sets.T):
        part = by_unit[members, first : last + 1]
        part = part.take(rows - first, axis=1) if part.shape[1] > len(rows) else part
        part = part if shares is None else shares[k] * part
        total = part if total is None else total + part
    assert total is not None
    return (total / sets.shape[1] if shares is None and sets.shape[1] > 1 else total).T


def design_of(
    sample: Sample, periods: IntArray | slice = slice(None), *, intercept: bool
) -> Design:
    """The donors in these periods, with the regressors and any intercept projected out."""
    basis = orthonormal_basis(sample.regressors[periods], intercept=intercept)
    return Design(sample.panel.values, sample.rows[periods], sample.donor_columns, basis)


def check_effect(effect: object, sample: Sample) -> FloatArray:
    """A null effect as a number or an array by treated period. A Series is matched by label."""
    if isinstance(effect, pd.Series) and not effect.index.equals(pd.RangeIndex(len(effect))):
        times = sample.times[sample.n_pre :]
        if not (
            effect.index.is_unique and len(effect) == len(times) == times.isin(effect.index).sum()
        ):
            first, last = label_text(times[0]), label_text(times[-1])
            raise InputError(
                named("effect") + f" must be labelled by the periods {first} to {last}"
            )
        effect = effect.loc[times]
    values = check_array(effect, "effect", ndim=(0, 1))
    if values.ndim and len(values) != sample.n_post:
        raise InputError(
            named("effect") + f" has {len(values)} values for {sample.n_post} treated periods"
        )
    return values
