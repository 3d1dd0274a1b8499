"""The result of sorting units into latent groups."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_flag, check_type
from .._errors import InputError
from .._messages import advise
from .._result import Result, frozen, label_text
from .._types import FloatArray, IntArray
from ..panel import Panel
from ._curves import Curves
from ._given import assign_units, read_coefficients, read_groups


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupFit(Result):
    """Latent groups and their coefficients, from `fit_groups` or `GroupFit.from_coefficients`.

    Attributes:
        panel: The data.
        groups: Each unit's group.
        objective: The sum of squared residuals, before any jackknife.
        slopes: A Series by covariate when common to all groups; otherwise a frame with a column
            a group and a row a covariate, or a (period, covariate) pair if they vary over time.
        time_effects: Periods × groups, or None if the model has none.
        slopes_se: Standard errors of `slopes`, clustered by unit; None for given coefficients.
        time_effects_se: The same for `time_effects`.
        model: "time_effects" or "slopes"; given coefficients with both by group are "general".
        method: "kmeans", "classo" or "given".
        unit_effects: Whether each unit has a level of its own.
        jackknife: Whether the slopes were corrected by the half-panel jackknife.
        penalty: C-Lasso's λ; None for other methods.
        criteria: When the number of groups was chosen, the objective and the information
            criterion of each number tried; otherwise None.
    """

    panel: Panel
    groups: pd.Series
    objective: float
    slopes: pd.Series | pd.DataFrame
    time_effects: pd.DataFrame | None
    slopes_se: pd.Series | pd.DataFrame | None = None
    time_effects_se: pd.DataFrame | None = None
    model: str
    method: str
    unit_effects: bool
    jackknife: bool = False
    penalty: float | None = None
    criteria: pd.DataFrame | None = None
    _curves: Curves
    _labels: pd.Index
    _assignment: IntArray

    @classmethod
    def from_coefficients(
        cls,
        panel: Panel,
        *,
        time_effects: Any = None,
        slopes: Any = None,
        unit_effects: bool = False,
        groups: Any = None,
    ) -> "GroupFit":
        """Take estimates made elsewhere, so that `membership_set` can use them.

        Series and frames are matched to the panel by label, arrays by position. A frame's columns
        name the groups, which are otherwise numbered from 0 in the order given.

        Args:
            panel: The data, with no missing cell.
            time_effects: Periods × groups, or None for none.
            slopes: One for each covariate if the groups share them, covariates × groups, or
                periods × covariates × groups (as a frame, with rows of (period, covariate)).
                A dict gives covariates one slope, or one a group. An array covers all the panel's
                covariates; with None no covariate is used.
            unit_effects: Whether each unit has a level of its own.
            groups: Each unit's group. By default, the one that fits it best.
        """
        check_type(panel, "panel", Panel)
        unit_effects = check_flag(unit_effects, "unit_effects")
        if unit_effects and len(panel.times) < 2:
            raise InputError(advise("`unit_effects` needs at least 2 periods"))
        curves, labels, names = read_coefficients(panel, time_effects, slopes)
        if pair := curves.identical_pair(unit_effects=unit_effects):
            first, second = labels[list(pair)]
            apart = ", apart from a level that the unit effects absorb" if unit_effects else ""
            raise InputError(f"groups {first} and {second} are identical{apart}")
        given = None if groups is None else read_groups(panel, groups, labels)
        assignment, objective = assign_units(
            panel.values, curves, unit_effects=unit_effects, given=given
        )
        common = time_effects is not None and curves.coefficients.shape[::2] == (1, 1)
        table = curves.slopes if len(curves.coefficients) > 1 else curves.slopes[0]
        return cls(
            panel=panel,
            groups=label_groups(panel, assignment, labels),
            objective=objective,
            slopes=label_slopes(panel, table[:, 0] if common else table, names, labels),
            time_effects=(
                None if time_effects is None else label_effects(panel, curves.time_effects, labels)
            ),
            model="time_effects" if common else "slopes" if time_effects is None else "general",
            method="given",
            unit_effects=unit_effects,
            _curves=curves,
            _labels=labels,
            _assignment=frozen(assignment),
        )

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self._labels)

    @property
    def sizes(self) -> pd.Series:
        """The number of units in each group."""
        counts = np.bincount(self._assignment, minlength=self.n_groups)
        return pd.Series(counts, index=self._labels, name="units")

    def to_frame(self) -> pd.DataFrame:
        """Each unit's group."""
        return self.groups.to_frame()

    def _fields(self) -> dict[str, Any]:
        names = ["model", "method", "unit_effects", "jackknife", "penalty", "n_groups", "objective"]
        names += ["sizes", "groups", "slopes", "slopes_se", "time_effects", "time_effects_se"]
        names += ["criteria"]
        return {name: getattr(self, name) for name in names}

    def _title(self) -> str:
        groups = f"{self.n_groups} latent group{'s' if self.n_groups > 1 else ''}"
        n_periods, n_units = self.panel.values.shape
        return f"{groups} among {n_units:,} units over {n_periods:,} periods"

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "model": self.model + (", with unit effects" if self.unit_effects else ""),
            "method": self.method + (", with jackknifed slopes" if self.jackknife else ""),
            "objective": self.objective,
        }
        if self.penalty is not None:
            facts["penalty"] = self.penalty
        if self.criteria is not None:
            tried = self.criteria.index
            edge = " (the most tried)" if self.n_groups == tried[-1] else ""
            choice = f"{self.criteria.columns[-1]} among {tried[0]} to {tried[-1]} groups{edge}"
            facts["chosen by"] = choice
        if isinstance(self.slopes, pd.Series):
            for name, text in _with_errors(self.slopes, self.slopes_se).items():
                facts[f"slope on {name}"] = text
        return facts

    def _table(self) -> pd.DataFrame:
        columns = [self.sizes]
        if (
            self.time_effects is not None
            and self.time_effects_se is not None
            and self.model == "slopes"
        ):
            intercepts = self.time_effects.iloc[0].rename("intercept")
            columns.append(_with_errors(intercepts, self.time_effects_se.iloc[0]))
        elif self.time_effects is not None:
            ends = sorted({0, len(self.time_effects) - 1})
            for period, effects in self.time_effects.iloc[ends].iterrows():
                columns.append(effects.rename(f"effect in {label_text(period)}"))
        if isinstance(self.slopes, pd.DataFrame) and self.slopes.index.nlevels == 1:
            for row in range(len(self.slopes)):
                errors = None if self.slopes_se is None else self.slopes_se.iloc[row]
                columns.append(_with_errors(self.slopes.iloc[row], errors))
        return pd.concat(columns, axis=1)


def _with_errors(estimates: pd.Series, errors: pd.Series | None) -> pd.Series:
    texts = [f"{estimate:.4g}" for estimate in estimates]
    if errors is not None:
        texts = [f"{text} (se {error:.2g})" for text, error in zip(texts, errors, strict=True)]
    return pd.Series(texts, index=estimates.index, name=estimates.name, dtype=object)


def label_groups(panel: Panel, assignment: IntArray, labels: pd.Index) -> pd.Series:
    return pd.Series(labels.take(assignment), index=panel.units, name="group")


def label_effects(panel: Panel, effects: FloatArray, labels: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(effects, index=panel.times, columns=labels, copy=True)


def label_slopes(
    panel: Panel, slopes: FloatArray, names: Sequence[Hashable], labels: pd.Index
) -> pd.Series | pd.DataFrame:
    """Label slopes by covariate, covariates × groups, or periods × covariates × groups."""
    index = pd.Index(names, name="covariate", tupleize_cols=False)
    if slopes.ndim == 1:
        return pd.Series(slopes, index=index, name="slope", copy=True)
    if slopes.ndim == 3:
        index = pd.MultiIndex.from_product([panel.times, index])
    return pd.DataFrame(slopes.reshape(-1, len(labels)), index=index, columns=labels, copy=True)


def assignment_of(fit: GroupFit) -> IntArray:
    """By unit, the position of its group."""
    return fit._assignment


def labels_of(fit: GroupFit) -> pd.Index:
    return fit._labels


def curves_of(fit: GroupFit) -> Curves:
    return fit._curves
