"""One effect, with an interval, from units that are treated at different times."""

from typing import Any

from .._checks import (
    check_choice,
    check_integer,
    check_level,
    check_product,
    check_seed,
    check_type,
)
from .._errors import DataWarning, InputError, warn
from .._executor import check_executor
from .._messages import advise, counted, first_few, quoted
from .._result import index_texts
from .._types import Seed
from ..estimators import METHODS, Selection, SyntheticDiD, resolve_method
from ..panel import Panel, without_treatment
from ._cohort_study import CohortStudy
from ._imputation import Imputation
from ._imputed_study import ImputedStudy
from ._layout import lay_out
from ._results import Fitted, Staggered
from ._spread import Resampling

STANDARD_ERRORS = ("placebo", "jackknife", "bootstrap", "clustered")


def fit_staggered(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    method: Any = "sdid",
    donors: Any = None,
    covariates: Any = None,
    begin: Any = None,
    end: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
    se: str | None = None,
    n_draws: int = 200,
    seed: Seed = 0,
    level: float = 0.9,
    executor: Any = None,
) -> Staggered:
    """Estimate the effect overall, by cohort and by time since the start, each with an interval.

    Args:
        panel: The data. If it has a treatment column, that stands in for `treated` and `start`.
        treated: The treated units. Any others that the treatment column marks are left out.
        start: Their first treated period: one for all, a list in the order of `treated`, or a dict
            or Series by unit, which may stand in for `treated`.
        method: "sdid" fits each cohort's mean from the never treated. "imputation", or an
            `Imputation`, also takes missing cells and a treatment that switches off. Any other
            method of `fit` fits each treated unit from the never treated.
        donors: The never-treated units to compare with: by default all.
        covariates: The panel's covariates to adjust for. The default is all of them for "sdid" and
            imputation, and none for other methods.
        begin: The first period to use.
        end: The last period to use.
        skip: Periods to leave out, as for `fit`. They do not count as time since the start.
        exclude_donors: Never-treated units to leave out.
        log: Whether to fit logarithms. Effects are then in logarithms, and `lift` is a share.
        se: "placebo" (not for imputation), "jackknife", "bootstrap" ("sdid" and imputation) or
            "clustered" (imputation without factors). The default suits the method and the number
            of treated units.
        n_draws: The number of placebos or bootstrap draws. If there are more units than this, the
            jackknife leaves out groups of them.
        seed: For those draws.
        level: The confidence level.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to spread the fits and their
            placebos over. Imputation uses threads instead.
    """
    check_type(panel, "panel", Panel)
    if isinstance(method, str) and check_choice(method, "method", ["imputation", *METHODS]):
        method = METHODS.get(method, Imputation())
    if method is Imputation:
        raise InputError(advise("`method` must be an instance, not a class: write Imputation()"))
    if is_imputed := isinstance(method, Imputation):
        if executor is not None:
            raise InputError(advise("`executor` is not for imputation, which uses threads"))
    else:
        method = resolve_method(method)
        if covariates is None and not isinstance(method, SyntheticDiD):
            covariates = ()
    check_executor(executor)
    level = check_level(level)
    plan = Resampling(
        None if se is None else check_choice(se, "se", STANDARD_ERRORS),
        check_integer(n_draws, "n_draws", low=2, high=10**6),
        int(check_seed(seed).integers(2**63)),
        executor,
    )
    # A selection refuses a treatment column that switches off, which imputation can use.
    selection = Selection(
        without_treatment(panel) if is_imputed else panel,
        begin=begin,
        end=end,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
    )
    layout = lay_out(panel, selection, treated, start, donors, covariates)
    size = sum(panel.values.shape)
    check_product(n_draws, "n_draws", size, "periods and units", most=max(2 * 10**7, 1000 * size))
    study: Fitted = (
        ImputedStudy(panel, layout, method, plan)
        if is_imputed
        else CohortStudy(layout, method, plan)
    )
    found = study.findings
    result = Staggered(found.estimates.overall(found.method, level), study, layout)
    if found.dropped:
        listed = (f"{quoted(layout.units[unit])} ({why})" for unit, why in found.dropped.items())
        count = len(found.dropped)
        warn(f"dropped {counted(count, 'unit')}: {first_few(listed, count)}", DataWarning)
    if count := len(found.dropped_periods):
        warn(
            f"dropped {counted(count, 'period')} with no untreated unit to compare with: "
            + first_few(index_texts(result.dropped_periods), count),
            DataWarning,
        )
    return result
