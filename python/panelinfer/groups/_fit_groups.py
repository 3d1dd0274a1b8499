"""Estimating latent groups."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._checks import check_choice, check_flag, check_integer, check_number, check_seed, check_type
from .._errors import ConvergenceError, InferenceWarning, InputError, warn
from .._messages import advise, message_of, named, option
from .._progress import progress
from .._result import frozen
from .._types import Seed
from ..kernels.internal import GroupingProblem
from ..panel import Panel
from ._classo import classify
from ._criteria import CRITERIA, compare
from ._curves import Curves, choose_covariates, magnitude
from ._estimates import estimate
from ._fit import GroupFit, label_effects, label_groups, label_slopes
from ._problem import pose
from ._search import MOST_GROUPS, Partition, search

_MOST_STARTS = 100_000


def fit_groups(
    panel: Panel,
    n_groups: int | Iterable[int],
    *,
    model: str | None = None,
    method: str = "kmeans",
    covariates: Sequence[Hashable] | None = None,
    unit_effects: bool | None = None,
    intercept: bool = False,
    jackknife: bool | None = None,
    criterion: str = "icl",
    penalty: float | None = None,
    n_starts: int | None = None,
    seed: Seed = 0,
) -> GroupFit:
    """Sort the units into latent groups, and estimate each group's coefficients.

    Groups are numbered from 0 by rising mean time effect (with unit effects, by the last period's
    effect), or by rising slope on the first covariate.

    Args:
        panel: The data, with no missing cell in the outcome or the covariates used.
        n_groups: The number of groups, at most 100, or several (a range) to choose among.
        model: "time_effects" gives each group its own path over time, with slopes common to all
            (Bonhomme and Manresa, 2015). "slopes" gives each group its own slopes. The default is
            "time_effects", or "slopes" for C-Lasso, which fits no other.
        method: "kmeans" searches for the least-squares partition. "classo" is the classifier-Lasso
            (Su, Shi and Phillips, 2016), followed by least squares in each group.
        covariates: The names of the panel's covariates to use. By default, all.
        unit_effects: Whether each unit has a level of its own. By default only for C-Lasso.
        intercept: Whether each group has a constant, in the slopes model without unit effects.
            It is reported as a time effect that is the same in every period.
        jackknife: Whether to correct the slopes by the half-panel jackknife, for the bias that
            unit effects cause when a covariate is a lagged outcome. By default only for C-Lasso
            with unit effects.
        criterion: What chooses among several `n_groups`: "icl" (the integrated classification
            likelihood), "bic" (Bonhomme and Manresa's) or "ssp" (Su, Shi and Phillips's).
        penalty: C-Lasso's λ, for series scaled to a mean square of 1. By default whichever
            of 0.25, 0.5, 1 and 2 times T^(−1/3) gives the groups that fit best.
        n_starts: The number of random starts of the k-means search. By default they go on until
            enough agree on the best fit, within a budget of work.
        seed: An integer or a NumPy generator, for the starts.
    """
    check_type(panel, "panel", Panel)
    candidates = _check_candidates(n_groups, len(panel.units))
    classo = check_choice(method, "method", ("kmeans", "classo")) == "classo"
    model = ("slopes" if classo else "time_effects") if model is None else model
    time_effects = check_choice(model, "model", ("time_effects", "slopes")) == "time_effects"
    intercept = check_flag(intercept, "intercept")
    unit_effects = classo and not intercept if unit_effects is None else unit_effects
    unit_effects = check_flag(unit_effects, "unit_effects")
    jackknife = check_flag(classo and unit_effects if jackknife is None else jackknife, "jackknife")
    check_choice(criterion, "criterion", CRITERIA)
    if penalty is not None:
        penalty = check_number(penalty, "penalty", low=0, high=1e12, strict=True)
    if n_starts is not None:
        n_starts = check_integer(n_starts, "n_starts", low=1, high=_MOST_STARTS)
    rng = check_seed(seed)
    chosen = choose_covariates(panel, covariates, "covariates")

    n_periods, n_slopes = len(panel.times), len(chosen) + intercept
    refusals = {
        advise('`method="classo"` fits `model="slopes"` only'): classo and time_effects,
        advise('penalty applies to `method="classo"` only'): penalty is not None and not classo,
        advise('`n_starts` applies to `method="kmeans"` only'): n_starts is not None and classo,
        "the time or unit effects already hold an intercept": (
            intercept and (time_effects or unit_effects)
        ),
        advise('`model="slopes"` needs at least one covariate'): not time_effects and not n_slopes,
        advise("`unit_effects` needs at least 2 periods"): unit_effects and n_periods < 2,
        advise(
            "jackknife corrects slopes for unit effects, so it needs a covariate and `unit_effects`"
        ): (jackknife and not (unit_effects and chosen)),
        "jackknife needs at least 4 periods": jackknife and n_periods < 4,
        advise('`method="classo"` fits each unit alone, which needs ')
        + f"{n_slopes + unit_effects} periods": (classo and n_periods < n_slopes + unit_effects),
    }
    for message, applies in refusals.items():
        if applies:
            raise InputError(message)

    constant = [np.broadcast_to(1.0, panel.values.shape)] * intercept
    titles = [f"covariate {name!r}" for name in chosen] + ["the intercept"] * intercept
    problem = pose(
        [*chosen.values(), *constant, panel.values],
        [*titles, "the outcome"],
        time_effects=time_effects,
        unit_effects=unit_effects,
    )
    # A stream for each number of groups, so that its fit is the same alone and in a range.
    entropy = int(rng.integers(2**62))

    def sort(number: int) -> tuple[Partition, float | None]:
        stream = np.random.default_rng([entropy, number])
        if classo:
            return classify(problem, number, penalty, stream)
        return search(problem, number, n_starts, stream), None

    partition, penalty, criteria = _best_number(problem, candidates, criterion, sort)
    assignment = partition.assignment.astype(np.intp)

    found = estimate(problem, assignment, titles, jackknife=jackknife)
    order = found.order(time_effects=time_effects, unit_effects=unit_effects)
    assignment = order.argsort()[assignment]
    slopes, slopes_se, effects, effects_se, objective = found.reordered(order)
    if intercept:
        effects, effects_se = effects + slopes[-1], effects_se + slopes_se[-1]
        slopes, slopes_se = slopes[:-1], slopes_se[:-1]
    labels = pd.RangeIndex(effects.shape[1], name="group")
    curves = Curves(frozen(effects), frozen(slopes[None]), tuple(chosen.values()))
    level = magnitude(panel.values) if unit_effects else 0.0
    if curves.identical_pair(unit_effects=unit_effects, level=level):
        raise InputError(
            f"two of the {len(labels)} groups are identical: the units follow fewer distinct "
            "curves than that, so ask for fewer groups"
        )
    if time_effects:
        slopes, slopes_se = slopes[:, 0], slopes_se[:, 0]
    has_effects = time_effects or intercept
    return GroupFit(
        panel=panel,
        groups=label_groups(panel, assignment, labels),
        objective=objective,
        slopes=label_slopes(panel, slopes, list(chosen), labels),
        time_effects=label_effects(panel, effects, labels) if has_effects else None,
        slopes_se=label_slopes(panel, slopes_se, list(chosen), labels),
        time_effects_se=label_effects(panel, effects_se, labels) if has_effects else None,
        model=model,
        method=method,
        unit_effects=unit_effects,
        jackknife=jackknife,
        penalty=penalty,
        criteria=criteria,
        _curves=curves,
        _labels=labels,
        _assignment=frozen(assignment),
    )


def _check_candidates(n_groups: object, n_units: int) -> list[int]:
    several = isinstance(n_groups, Iterable) and pd.api.types.is_list_like(n_groups)
    candidates = set()
    for value in n_groups if several else [n_groups]:  # type: ignore[attr-defined]
        if (number := check_integer(value, "n_groups", low=1)) > n_units:
            raise InputError(
                named("n_groups") + f" asks for more groups ({number}) than units ({n_units})"
            )
        candidates.add(check_integer(number, "n_groups", high=MOST_GROUPS))
    if not candidates:
        raise InputError(advise("`n_groups` is empty"))
    return sorted(candidates)


def _best_number(
    problem: GroupingProblem,
    candidates: list[int],
    criterion: str,
    sort: Callable[[int], tuple[Partition, float | None]],
) -> tuple[Partition, float | None, pd.DataFrame | None]:
    """What `sort` gives for the best number of groups, and any table that chose it."""
    if len(candidates) == 1:
        return *sort(candidates[0]), None
    found = {}
    with progress(len(candidates), "numbers of groups") as advance:
        for n_groups in candidates:
            try:
                found[n_groups] = sort(n_groups)
            except ConvergenceError as error:
                if n_groups == candidates[-1] and not found:
                    raise
                warn(
                    option("n_groups", n_groups)
                    + " is left out of the choice: "
                    + message_of(error),
                    InferenceWarning,
                )
            advance(1)
    criteria = compare(problem, criterion, [partition for partition, _ in found.values()])
    return *found[criteria[criterion].idxmin()], criteria
