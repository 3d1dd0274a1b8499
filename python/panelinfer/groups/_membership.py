"""Confidence sets for group membership (Dzemski and Okui, 2018)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, check_flag, check_level, check_number, check_type
from .._errors import InputError
from .._executor import check_executor
from .._messages import named
from .._result import frozen
from .._types import BoolArray, IntArray
from ..kernels.internal import (
    MAX_DIMENSION,
    QLR_DIMENSION,
    GroupModel,
    MembershipTest,
    max_quantile,
    membership,
)
from ._autocorrelation import is_dynamic, shows_autocorrelation, unit_autocorrelations
from ._fit import GroupFit, assignment_of, labels_of
from ._membership_result import MembershipSet
from ._unit_tests import for_all_units, group_model

_MOST_GROUPS = {"sns": math.inf, "max": MAX_DIMENSION + 1, "qlr": QLR_DIMENSION + 1}


def membership_set(
    groups: GroupFit,
    *,
    level: float = 0.9,
    method: str = "max",
    errors: str = "auto",
    joint: bool = True,
    short_panel: bool = True,
    selection: float = 0.0,
    jackknife: bool = True,
    regularization: float = 0.012,
    as_published: bool = False,
    executor: Any = None,
) -> MembershipSet:
    """For each unit, the groups that the data do not rule out.

    A group is ruled out when some rival explains the unit significantly better. The estimated group
    always stays. Errors may differ by unit in size, and in their correlation over time.

    Args:
        groups: From `fit_groups` or `GroupFit.from_coefficients`.
        level: The confidence level.
        method: "max" compares the largest of the rivals' t-statistics with a critical value that
            allows for their correlation (up to 25 groups). "sns" uses Bonferroni's bound instead,
            and is more cautious. "qlr" pools the evidence of all rivals (up to 13 groups).
        errors: "ar1" estimates each unit's serial correlation and removes it before testing.
            "independent" assumes that there is none. "auto" is "ar1" if the residuals show
            positive autocorrelation and no covariate is the lagged outcome. The result's `errors`
            says which was used.
        joint: Whether the sets cover every unit's group at once, or each its own unit's.
        short_panel: Whether "max" and "qlr" use the t and F laws, as "sns" always does, in place
            of the normal and chi-squared, which cover too seldom unless the panel is long.
        selection: The error probability (the paper's β), below (1 − level)/3, spent on finding
            units whose group is obvious, which a joint set then need not allow for. 0 finds none.
        jackknife: Whether to correct the statistics by the half-panel jackknife if the fit has
            unit effects. It removes the bias that a lagged outcome among the covariates brings.
        regularization: The determinant below which a correlation matrix of the statistics gets a
            ridge (the paper's ε).
        as_published: Follow the paper's tables: no short-panel factor for "qlr", a normal
            threshold for `selection`, and independent errors unless `errors` is "ar1".
        executor: A `concurrent.futures.Executor` or a Dask `Client` to share the units among.
            Without one, the work runs on this machine's threads.
    """
    check_type(groups, "groups", GroupFit)
    level = check_level(level)
    method = check_choice(method, "method", _MOST_GROUPS)
    errors = check_choice(errors, "errors", ("auto", "independent", "ar1"))
    joint = check_flag(joint, "joint")
    short_panel = check_flag(short_panel, "short_panel")
    selection = _check_selection(selection, level, joint)
    jackknife = check_flag(jackknife, "jackknife") and groups.unit_effects
    regularization = check_number(regularization, "regularization", low=1e-6, high=1)
    as_published = check_flag(as_published, "as_published")
    check_executor(executor)
    _check_size(groups, method, jackknife)

    if errors == "auto":
        corrects = not (as_published or is_dynamic(groups)) and shows_autocorrelation(groups)
        errors = "ar1" if corrects else "independent"
    rho = unit_autocorrelations(groups, executor) if errors == "ar1" else None
    model = group_model(groups, jackknife=jackknife, autocorrelations=rho)
    own = assignment_of(groups)
    n_periods, n_units = model.outcome.shape
    uses_t = short_panel or method == "sns"
    scaled = uses_t and not (as_published and method == "qlr")
    test = MembershipTest(
        method,
        df=n_periods - 1 if uses_t else math.inf,
        factor=math.sqrt(n_periods / (n_periods - 1)) if scaled else 1,
        regularization=regularization,
    )
    error = 1 - level - 2 * selection
    n_tested = n_units if joint else 1

    def unrejected(tail: float) -> BoolArray:
        twin = membership.membership_included
        return for_all_units(
            twin, model, test, tail, own=own, executor=executor, description="membership"
        )

    has_rivals = groups.n_groups > 1
    included = unrejected(error / n_tested) if has_rivals else np.ones((n_units, 1), dtype=bool)
    if selection and has_rivals:
        twin = membership.membership_margins
        margins = for_all_units(twin, model, own=own, executor=executor, description="selection")
        clear = margins <= -2 * _selection_critical_value(model, selection, as_published)
        while 0 < (n_left := _count_unobvious(included, clear)) < n_tested:
            n_tested = n_left
            included &= unrejected(error / n_tested)
    units = groups.panel.units
    return MembershipSet(
        fit=groups,
        included=pd.DataFrame(frozen(included), index=units, columns=labels_of(groups), copy=False),
        cardinality=pd.Series(
            frozen(_count_groups(included)), units, name="cardinality", copy=False
        ),
        level=level,
        method=method,
        joint=joint,
        selection=selection,
        n_tested=n_tested,
        threshold=error / n_tested,
        errors=errors,
        autocorrelation=(
            None
            if rho is None
            else pd.Series(frozen(rho), units, name="autocorrelation", copy=False)
        ),
        _test=test,
        _jackknife=jackknife,
    )


def _selection_critical_value(model: GroupModel, selection: float, as_published: bool) -> float:
    n_periods, n_units = model.outcome.shape
    tail = selection / ((model.time_effects.shape[1] - 1) * n_units)
    if as_published:
        return float(max_quantile([[1]], tail=tail))
    factor = math.sqrt(n_periods / (n_periods - 1))
    return factor * float(max_quantile([[1]], tail=tail, df=n_periods - 1))


def _count_unobvious(included: BoolArray, clear: BoolArray) -> int:
    # Of two groups one fits no worse than the other, so a unit is obvious only with one left.
    return len(clear) - int(np.count_nonzero(clear & (_count_groups(included) == 1)))


def _count_groups(included: BoolArray) -> IntArray:
    # Summing bytes is several times faster than summing the truth values as integers.
    narrow = np.min_scalar_type(included.shape[1])
    return included.view(np.uint8).sum(axis=1, dtype=narrow).astype(np.intp)


def _check_selection(selection: object, level: float, joint: bool) -> float:
    number = check_number(selection, "selection", low=0)
    if number and not joint:
        raise InputError("selection applies to joint sets only, but joint is False")
    if number and not 1e-50 <= number < (1 - level) / 3:
        raise InputError(
            named("selection")
            + f" must be 0, or from 1e-50 to below (1 − level)/3 = {(1 - level) / 3:.3g}, not "
            f"{number:g}"
        )
    return number


def _check_size(groups: GroupFit, method: str, jackknife: bool) -> None:
    if groups.n_groups > _MOST_GROUPS[method]:
        others = " or ".join(
            repr(name) for name, most in _MOST_GROUPS.items() if groups.n_groups <= most
        )
        raise InputError(
            f"method {method!r} takes at most {_MOST_GROUPS[method]} groups, "
            f"but there are {groups.n_groups}; use {others}"
        )
    # Over two periods a demeaned moment repeats itself, so it has no variance to estimate.
    n_periods, needed = len(groups.panel.times), 2 + groups.unit_effects + jackknife
    if n_periods < needed:
        case = " with unit effects" * groups.unit_effects + " and the jackknife" * jackknife
        raise InputError(
            f"a membership set{case} needs at least {needed} periods, but there are {n_periods}"
        )
