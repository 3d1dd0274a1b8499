"""One study's data, as estimators see it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array, check_type
from .._errors import InputError
from .._messages import advise, named
from .._result import frozen, label_text
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, check_magnitude, orthonormal_basis
from ..panel import Panel, adoption, locate_end, locate_start, locate_units, require_complete
from ._regressors import align_regressors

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

    def combine(self, weights: FloatArray, covariate: FloatArray | None = None) -> FloatArray:
        """`x @ weights`, or the same of a covariate, reading only the donors that have weight."""
        used = weights.nonzero()[0]
        values = self._panel.values if covariate is None else covariate
        design = Design(values, self._rows, self._donors[used], self.y[:, None][:, :0])
        total, first = np.zeros(self.n_periods), 0
        for block in design.blocks():
            total += block @ weights[used[first : first + block.shape[1]]]
            first += block.shape[1]
        return total

    def resolution(self, periods: IntArray | slice = slice(None)) -> float:
        """The size below which a residual in these periods is rounding error."""
        return float(resolution(self.y[periods]))

    def __repr__(self) -> str:
        return f"Sample({self.n_pre} + {self.n_post} periods, {self.n_donors} donors)"


def resolution(series: FloatArray) -> FloatArray:
    """For a series, or each column: the size below which a residual is rounding error."""
    squares = series.dot(series) if series.ndim == 1 else np.einsum("ij,ij->j", series, series)
    return _ROUNDING * squares**0.5


def derived(sample: Sample, **changes: Any) -> Sample:
    """The sample with other fields: y, n_pre, regressors, panel, rows, treated or donors."""
    # Bands call this for every period, and `replace` takes three times as long.
    fields, changed = vars(sample), object.__new__(Sample)
    renamed = {name if name in fields else f"_{name}": value for name, value in changes.items()}
    vars(changed).update(fields, **renamed)
    return changed


def design_of(
    sample: Sample, periods: IntArray | slice = slice(None), *, intercept: bool
) -> Design:
    """The donors in these periods, with the regressors and any intercept projected out."""
    basis = orthonormal_basis(sample.regressors[periods], intercept=intercept)
    return Design(sample.panel.values, sample.rows[periods], sample.donor_columns, basis)


def build_sample(
    panel: Panel, *, treated: Any, start: Any, donors: Any, end: Any, regressors: Any
) -> Sample:
    """Resolve a user's labels, and check that the cells they need are there."""
    check_type(panel, "panel", Panel)
    times = panel.times
    n_periods = len(times) if end is None else locate_end(times, end)
    adopted = adoption(panel)
    treated_at, n_pre = _treatment(panel, treated, start, adopted, n_periods)
    if n_pre < 2:
        raise InputError(
            named("start")
            + f" {label_text(times[n_pre])} leaves {n_pre} periods before the intervention; a fit "
            "needs 2"
        )
    if n_pre >= n_periods:
        raise InputError(
            named("end")
            + f" {label_text(end)} is before the first treated period, {label_text(times[n_pre])}"
        )

    if donors is None:
        eligible = np.ones(len(panel.units), bool) if adopted is None else adopted >= n_periods
        eligible[treated_at] = False
        donors_at = eligible.nonzero()[0]
        if not donors_at.size:
            raise InputError("there are no donors: every unit of the panel is treated")
    else:
        donors_at = locate_units(panel.units, donors, "donors")
        if (both := donors_at[np.isin(donors_at, treated_at)]).size:
            raise InputError(named("donors") + f" includes the treated unit {panel.units[both[0]]}")
    used = np.concatenate([treated_at, donors_at])
    require_complete(panel, n_periods=n_periods, columns=used, treated=treated_at)

    y = panel.values[:n_periods, treated_at].sum(axis=1) / len(treated_at)
    check_magnitude(y, "the treated unit's outcome")
    extra, names = align_regressors(regressors, times, n_pre=n_pre, n_periods=n_periods)
    return Sample(
        frozen(y), n_pre, extra, names, panel, np.arange(n_periods), treated_at, donors_at
    )


def _treatment(
    panel: Panel, treated: Any, start: Any, adopted: IntArray | None, n_periods: int
) -> tuple[IntArray, int]:
    """The treated units and their first treated period, as given or from the treatment column."""
    if treated is not None and start is not None:
        return locate_units(panel.units, treated, "treated"), locate_start(panel.times, start)
    if adopted is None:
        missing = "treated" if treated is None else "start"
        raise InputError(named(missing) + " is needed, since the panel has no treatment column")
    if treated is None:
        units = np.flatnonzero(adopted < n_periods)
        if not units.size:
            raise InputError("the treatment column marks no unit as treated in these periods")
    else:
        units = locate_units(panel.units, treated, "treated")
    if start is not None:
        return units, locate_start(panel.times, start)
    first, last = units[adopted[units].argmin()], units[adopted[units].argmax()]
    if adopted[last] == len(panel.times):
        raise InputError(f"the treatment column never marks {panel.units[last]}; give start")
    if adopted[first] != adopted[last]:
        raise InputError(
            f"{panel.units[first]} is treated from {label_text(panel.times[adopted[first]])} "
            f"but {panel.units[last]} from {label_text(panel.times[adopted[last]])}"
            + advise(
                "; choose units with treated, or use `fit_many()` (panelinfer batch) for "
                "staggered adoption"
            )
        )
    return units, int(adopted[first])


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
