"""The checks of `analyze`, each told in a sentence."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._errors import PanelInferError
from .._format import label, number, percent, pvalue, rejects
from .._messages import counted
from ..estimators import Fit, at_origin, jobs_on, refit_columns, resolve_method, share_outside
from ..inference import (
    FewPlacebos,
    Interval,
    ScaledPlacebos,
    floored,
    for_placebos,
    heaviest_donors,
    later_gaps,
    placebo_reference,
)
from ._analysis import Check

_DONORS_LEFT_OUT = 5
_RIVALS = ("sc", "demeaned_sc", "forward")
# A unit that is harder to forecast than this share of the others stands out.
_POOR = 0.9


def run_checks(placebos: ScaledPlacebos | FewPlacebos, interval: Interval) -> Iterator[Check]:
    fit = placebos.fit
    if isinstance(placebos, FewPlacebos):
        yield _few_units(fit, interval)
    else:
        yield _forecasts(placebos)
    if fit.estimator.traits.uses_donors:
        yield _range(fit)
    # A check whose refits the estimator refuses is left out.
    with contextlib.suppress(PanelInferError):
        if isinstance(placebos, ScaledPlacebos):
            yield from _early_effect(placebos, interval.level)
    with contextlib.suppress(PanelInferError):
        yield from _one_donor(fit, interval)
    yield from _rivals(fit, interval)


def _few_units(fit: Fit, interval: Interval) -> Check:
    donors = counted(fit.sample.n_donors, "donor")
    return Check(
        "units",
        False,
        f"With {donors} there are too few placebos to rank at {percent(interval.level)}, so the "
        "interval is a t interval from placebos now and at earlier starts.",
    )


def _forecasts(placebos: ScaledPlacebos) -> Check:
    own, others = placebos.scales[0], placebos.scales[1:]
    ratio, is_poor = own / np.median(others), (others < own).mean() >= _POOR
    text = f"Forecast errors before the start are {ratio:,.1f} times a typical donor's"
    if not (is_poor and ratio > 1.5):
        return Check("fit", True, f"{text}.")
    return Check("fit", False, f"{text}: few units are as hard to predict.")


def _range(fit: Fit) -> Check:
    share = float(share_outside(fit.sample, fit.sample.y))
    if abs(share) <= 0.5:
        return Check("range", True, "Before the start, the outcome lies within the donors' range.")
    side = "above" if share > 0 else "below"
    text = (
        f"The outcome lies {side} every donor's in {abs(share):.0%} of the periods before the start"
    )
    return Check("range", False, f"{text}, so the estimate extrapolates.")


def _early_effect(placebos: ScaledPlacebos, level: float) -> Iterator[Check]:
    """The same test for a start just before the real one, scaled by still earlier forecasts."""
    sample = placebos.fit.sample
    origin = sample.n_pre - min(sample.n_post, max(1, sample.n_pre // 5))
    if origin < 3:
        return
    jobs = at_origin(placebos.jobs, origin, sample.n_pre)
    (gaps,) = refit_columns(
        for_placebos(placebos.fit), [jobs], later_gaps, description="early start"
    )
    effects, scales = gaps.mean(axis=0), floored(placebos.forecasts.rmse(origin), placebos.rounding)
    reference = placebo_reference(effects[1:] * scales[0] / scales[1:], placebos.rounding)
    found = reference.pvalues(abs(effects[:1]))
    start, shown = label(sample.times[origin]), f"{number(effects[0])}, p = {pvalue(found[0])}"
    if not rejects(pd.Series(found), 1 - level)[0]:
        yield Check("early effect", True, f"A false start in {start} finds no effect ({shown}).")
    else:
        text = f"A false start in {start} finds an effect too ({shown})"
        yield Check(
            "early effect", False, f"{text}: it may have begun early, or have another cause."
        )


def _one_donor(fit: Fit, interval: Interval) -> Iterator[Check]:
    sample, weights = fit.sample, fit.model.weights
    if (
        weights is None
        or not weights.any()
        or sample.n_donors < 2
        or not fit.estimator.traits.uses_donors
    ):
        return
    heaviest = heaviest_donors(weights)[:_DONORS_LEFT_OUT]
    jobs = jobs_on(sample, without=heaviest[:, None])
    (gaps,) = refit_columns(fit.estimator, [jobs], later_gaps, description="donors")
    changes = gaps.mean(axis=0) - fit.att
    at = int(abs(changes).argmax())
    change, reach = changes[at], (interval.upper - interval.lower) / 2
    donor, moved = label(sample.donors[heaviest[at]]), number(fit.att + change)
    if abs(change) <= reach / 2:
        text = f"No one donor decides it: leaving out {donor} moves it most, to {moved}."
        yield Check("one donor", True, text)
    else:
        text = f"The estimate leans on {donor}: without it, it is {moved}."
        yield Check("one donor", False, text)


def _rivals(fit: Fit, interval: Interval) -> Iterator[Check]:
    sample, found = fit.sample, {}
    for name in _RIVALS:
        if (rival := resolve_method(name)).traits.name != fit.estimator.traits.name:
            with contextlib.suppress(PanelInferError):
                found[name] = Fit(rival, sample, rival.train(sample, np.arange(sample.n_pre))).att
    if found:
        listed = ", ".join(f"{name} {number(att)}" for name, att in found.items())
        agree = all(att in interval for att in found.values())
        verdict = "fall inside the interval" if agree else "do not all fall inside the interval"
        yield Check("other methods", agree, f"Other methods {verdict}: {listed}.")
