"""The result of `membership_set`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._backend import kernel
from .._errors import InputError
from .._executor import check_executor
from .._messages import advise
from .._result import Result, frozen
from .._types import FloatArray
from ..kernels.internal import membership
from ..panel import locate_units
from ._fit import GroupFit, assignment_of
from ._unit_tests import for_all_units, group_model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MembershipSet(Result):
    """For each unit, the groups it may belong to.

    Attributes:
        fit: The groups that were tested.
        included: Units × groups: whether the group is in the unit's set.
        cardinality: The size of each unit's set.
        level: The confidence level.
        method: "sns", "max" or "qlr".
        joint: Whether the level holds for all units at once.
        selection: The error probability spent on finding obvious units.
        n_tested: The number of units that share the error probability: 1 for unit-wise sets, and
            otherwise all those that selection did not find obvious.
        threshold: The p-value below which a group other than the estimated one is left out.
        errors: "ar1" if the tests were corrected for serial correlation, otherwise "independent".
        autocorrelation: By unit, the coefficient that the correction used; None without one.
    """

    fit: GroupFit
    included: pd.DataFrame
    cardinality: pd.Series
    level: float
    method: str
    joint: bool
    selection: float
    n_tested: int
    threshold: float
    errors: str = "independent"
    autocorrelation: pd.Series | None = None
    _test: membership.MembershipTest
    _jackknife: bool

    @property
    def certain(self) -> pd.Series:
        """The group of each unit whose set holds no other."""
        return self.fit.groups[self.cardinality.to_numpy() == 1]

    @property
    def counts(self) -> pd.Series:
        """The number of units with a set of each size."""
        sizes = pd.RangeIndex(1, self.fit.n_groups + 1, name="cardinality")
        counts = np.bincount(self.cardinality, minlength=sizes.stop)[1:]
        return pd.Series(counts, index=sizes, name="units")

    @cached_property
    def pvalues(self) -> pd.DataFrame:
        """Units × groups: the p-value of membership, not adjusted for the number of units.

        Computed on first use, since the sets need few of them.
        """
        return self.compute_pvalues()

    def compute_pvalues(self, *, executor: Any = None) -> pd.DataFrame:
        """`pvalues`, computed afresh on `executor`: a `concurrent.futures` one or a Dask Client."""
        check_executor(executor)
        twin = membership.membership_pvalues
        return self._by_unit_and_group(twin, "p-values", without_rival=1, executor=executor)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Units × groups: the largest rival's t-statistic, or the QLR statistic; on first use."""
        twin = membership.membership_statistics
        return self._by_unit_and_group(twin, "statistics", without_rival=0)

    def evidence(self, unit: Hashable) -> pd.DataFrame:
        """Why a group is in or out for `unit`: each rival's t-statistic against it.

        A row is a group under test and a column a rival. Large values count against the row.
        """
        if pd.api.types.is_list_like(unit) and not isinstance(unit, tuple):
            raise InputError(advise("`unit` must be one label, not a list"))
        (position,) = locate_units(self.fit.panel.units, [unit], "unit")
        n_groups, labels = self.fit.n_groups, self.included.columns
        table = np.zeros((n_groups, n_groups))
        if n_groups > 1:
            moments = kernel(membership.membership_moments)(
                self._model().of_units(slice(position, position + 1))
            )
            table[~np.eye(n_groups, dtype=bool)] = moments[: n_groups - 1].T.ravel()
        return pd.DataFrame(table, index=labels, columns=labels.rename("rival"))

    def to_frame(self) -> pd.DataFrame:
        """By unit: the estimated group, the size of the set, and whether each group is in it."""
        flags = self.included.rename(columns="includes_{}".format).rename_axis(columns=None)
        return pd.concat([self.fit.groups, self.cardinality, flags], axis=1)

    def _model(self) -> membership.GroupModel:
        return group_model(
            self.fit, jackknife=self._jackknife, autocorrelations=self.autocorrelation
        )

    def _by_unit_and_group(
        self,
        twin: Callable[..., FloatArray],
        description: str,
        *,
        without_rival: float,
        executor: Any = None,
    ) -> pd.DataFrame:
        if self.fit.n_groups == 1:
            values = np.full(self.included.shape, float(without_rival))
        else:
            values = for_all_units(
                twin, self._model(), self._test, executor=executor, description=description
            )
        return pd.DataFrame(frozen(values), self.included.index, self.included.columns, copy=False)

    def _fields(self) -> dict[str, Any]:
        names = ("method", "level", "joint", "selection", "n_tested", "threshold", "counts")
        labels = np.fromiter(self.included.columns, dtype=object)
        sets = (labels[row].tolist() for row in self.included.to_numpy())
        return {name: getattr(self, name) for name in names} | {
            "errors": self.errors,
            "autocorrelation": self.autocorrelation,
            "groups": self.fit.groups,
            "cardinality": self.cardinality,
            "sets": dict(zip(self.included.index, sets, strict=True)),
        }

    def _title(self) -> str:
        kind = "Joint" if self.joint else "Unit-wise"
        return f"{kind} {100 * self.level:.10g}% membership sets ({self.method.upper()})"

    def _facts(self) -> dict[str, object]:
        counts, n_units = self.counts, len(self.cardinality)
        facts: dict[str, object] = {
            "certain": f"{counts[1]:,} of {n_units:,} units",
            "units by set size": ", ".join(f"{size}: {n:,}" for size, n in counts.items() if n),
            "p-value threshold": self.threshold,
        }
        if self.selection:
            facts["allowed for"] = f"{self.n_tested:,} units that are not obvious"
        if self.autocorrelation is not None:
            low, high = (f"{rho:.2f}" for rho in self.autocorrelation.agg(["min", "max"]))
            span = low if low == high else f"from {low} to {high}"
            facts["errors"] = f"corrected for serial correlation, AR(1) with ρ {span}"
        return facts

    def _table(self) -> pd.DataFrame:
        """By estimated group: its units, and how many are certain or may be in each group."""

        def count(chosen: pd.Series) -> Any:
            return np.bincount(
                assignment_of(self.fit)[chosen.to_numpy()], minlength=self.fit.n_groups
            )

        columns = {f"may be in {label}": count(flags) for label, flags in self.included.items()}
        return pd.DataFrame(
            {"units": self.fit.sizes, "certain": count(self.cardinality == 1), **columns}
        )
