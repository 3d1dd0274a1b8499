"""Coefficients and groups estimated elsewhere, checked and lined up with a panel."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_array
from .._errors import InputError
from .._messages import named
from .._types import FloatArray, IntArray
from ..panel import Panel
from ._curves import Curves, choose_covariates, unit_blocks


class Given(NamedTuple):
    curves: Curves
    labels: pd.Index
    names: list[Hashable]


def read_coefficients(panel: Panel, time_effects: Any, slopes: Any) -> Given:
    """The curves, the groups' labels and the covariates' names."""
    if time_effects is None and slopes is None:
        raise InputError("give time_effects, slopes or both")
    n_periods = len(panel.times)
    if isinstance(slopes, Mapping):
        slopes = _from_mapping(slopes)
    frames = [table for table in (time_effects, slopes) if isinstance(table, pd.DataFrame)]
    labels = frames[0].columns if frames else None
    if labels is not None and not labels.is_unique:
        raise InputError(f"two groups have the label {labels[labels.duplicated()][0]!r}")

    if isinstance(slopes, pd.DataFrame):
        slopes = slopes.iloc[:, _positions(slopes.columns, labels, "slopes", "group")]
    names, coefficients = _read_slopes(panel, slopes)
    covariates = tuple(choose_covariates(panel, names, "slopes").values())

    if time_effects is None:
        if np.ndim(slopes) < 2:
            raise InputError(
                "the groups are identical: there are no time_effects, and common slopes"
            )
        effects = np.zeros((n_periods, coefficients.shape[2]))
    else:
        effects = check_array(
            _by_period(panel, time_effects, "time_effects"), "time_effects", ndim=2
        )
    n_groups = effects.shape[1]
    if len(effects) != n_periods:
        raise InputError(
            f"time_effects must be periods × groups, with {n_periods} rows, "
            f"but its shape is {effects.shape}"
        )
    if coefficients.shape[2] not in (1, n_groups):
        raise InputError(f"slopes has {coefficients.shape[2]} groups, but time_effects {n_groups}")
    if labels is None or len(labels) != n_groups:
        labels = pd.RangeIndex(n_groups)
    return Given(
        Curves(effects.copy(), coefficients.copy(), covariates), labels.rename("group"), names
    )


def _from_mapping(slopes: Mapping[Hashable, Any]) -> pd.Series | pd.DataFrame:
    """From each covariate's one slope or slopes by group."""
    if not any(map(pd.api.types.is_list_like, slopes.values())):
        return pd.Series(slopes)
    try:
        return pd.DataFrame(slopes).T
    except (TypeError, ValueError) as error:
        raise InputError(
            f"slopes must give each covariate a slope, or one a group: {error}"
        ) from None


def _read_slopes(panel: Panel, slopes: Any) -> tuple[list[Hashable], FloatArray]:
    """The covariates' names, and their slopes as (periods or 1) × covariates × (groups or 1)."""
    if slopes is None or (isinstance(slopes, pd.Series) and slopes.empty):
        return [], np.zeros((1, 0, 1))
    names = list(panel.covariates)
    if isinstance(slopes, pd.DataFrame) and slopes.index.nlevels == 2:
        names = list(slopes.index.unique(level=1))
        paths = [_by_period(panel, slopes.xs(name, level=1), "slopes") for name in names]
        slopes = np.stack(paths, axis=1)
    elif isinstance(slopes, pd.Series | pd.DataFrame) and not _unlabelled(slopes.index, names):
        names = list(slopes.index)
    array = check_array(slopes, "slopes", ndim=(1, 2, 3))
    shaped = array.reshape(1, -1, 1) if array.ndim == 1 else array.reshape(-1, *array.shape[-2:])
    if shaped.shape[1] != len(names) or len(shaped) not in (1, len(panel.times)):
        raise InputError(
            "slopes must be by covariate, covariates × groups or periods × covariates × groups, "
            f"for {len(panel.times)} periods and the covariates {names}, "
            f"but its shape is {array.shape}"
        )
    return names, shaped


def _unlabelled(index: pd.Index, wanted: Any) -> bool:
    """Whether `index` is only pandas' default row count, so that rows go by position."""
    return index.equals(pd.RangeIndex(len(wanted))) and not index.isin(wanted).all()


def _positions(index: pd.Index, wanted: pd.Index, argument: str, kind: str) -> IntArray:
    """Where each wanted label is in `index`, which must hold those labels and no others."""
    if _unlabelled(index, wanted):
        return np.arange(len(wanted))
    if not index.is_unique:
        raise InputError(named(argument) + f" repeats {kind} {index[index.duplicated()][0]}")
    positions = index.get_indexer(wanted)
    if positions.min() < 0:
        raise InputError(named(argument) + f" has nothing for {kind} {wanted[positions.argmin()]}")
    if len(index) > len(wanted):
        raise InputError(named(argument) + f" has the unknown {kind} {index.delete(positions)[0]}")
    return positions


def _by_period(panel: Panel, table: Any, argument: str) -> Any:
    if isinstance(table, pd.DataFrame):
        return table.iloc[_positions(table.index, panel.times, argument, "period")]
    return table


def read_groups(panel: Panel, groups: Any, labels: pd.Index) -> IntArray:
    """By unit, the position in `labels` of the group given."""
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    if isinstance(groups, pd.Series):
        groups = groups.iloc[_positions(groups.index, panel.units, "groups", "unit")]
    given = np.asarray(groups, dtype=None if hasattr(groups, "dtype") else object)
    if given.shape != (len(panel.units),):
        raise InputError(
            named("groups") + f" must give one group for each of the {len(panel.units)} units"
        )
    assignment = labels.get_indexer(given)
    if assignment[first := assignment.argmin()] < 0:
        raise InputError(
            f"groups puts unit {panel.units[first]} in group {given[first]}, "
            f"which is not one of {labels.tolist()}"
        )
    return assignment


def assign_units(
    outcome: FloatArray, curves: Curves, *, unit_effects: bool, given: IntArray | None
) -> tuple[IntArray, float]:
    """Each unit's group (the best-fitting one unless given) and the sum of squared residuals."""
    n_units = outcome.shape[1]
    assignment = np.empty(n_units, dtype=np.intp) if given is None else given
    objective = 0.0
    for units in unit_blocks(n_units, curves.time_effects.size):
        residuals = outcome[:, units] - curves.fitted(units)
        if unit_effects:
            residuals -= residuals.mean(axis=1, keepdims=True)
        losses = np.einsum("gti,gti->gi", residuals, residuals)
        if given is None:
            assignment[units] = losses.argmin(axis=0)
        objective += np.take_along_axis(losses, assignment[None, units], axis=0).sum()
    if not np.isfinite(objective):
        raise InputError("the residuals are too large for a float to hold their squares")
    return assignment, float(objective)
