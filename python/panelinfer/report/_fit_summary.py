"""What to tell a reader about one fit and the inference drawn from it."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._result import Result, printable
from ..estimators import Fit
from ..inference import Band, Test
from ._format import cell, confidence_set, label, number, number_format, percent, pvalue
from ._summary import Chart, Fact, Section, Summary, section_of


def summarise_fit(fit: Fit, others: Sequence[Result], outcome: str) -> Summary:
    facts = [Fact("Average effect", number(fit.att), _relative_effect(fit))]
    sections, charts = [], []
    band = next((other for other in others if _is_band_of(other, fit)), None)
    for other in others:
        if isinstance(other, Test):
            facts.append(Fact("p-value", pvalue(other.pvalue), other.method))
        elif other is not band:
            sections.append(section_of(other))
    before = _span(fit.sample.times[: fit.sample.n_pre])
    facts.append(Fact("Pre-period RMSE", number(fit.pre_rmse), before))
    return Summary(
        printable(fit._title()),
        _finding(fit, others, outcome),
        facts,
        [_by_period(fit, band), *_model_sections(fit), *sections],
        [*_fit_charts(fit, band, outcome), *charts],
    )


def _is_band_of(result: Result, fit: Fit) -> bool:
    return isinstance(result, Band) and result.effects.equals(fit.effects)


def _finding(fit: Fit, others: Sequence[Result], outcome: str) -> str:
    times = fit.effects.index
    if len(times) > 1:
        when, verb = f"From {label(times[0])} to {label(times[-1])}", "averaged"
    else:
        when, verb = f"In {label(times[0])}", "stood"
    side = "below" if fit.att < 0 else "above"
    text = (
        f"{when}, {label(outcome) or 'the outcome'} for {label(fit._subject())} {verb} "
        f"{number(abs(fit.att))} {side} the counterfactual"
    )
    test = next((other for other in others if isinstance(other, Test)), None)
    return text + (f" (p = {pvalue(test.pvalue)})." if test else ".")


def _relative_effect(fit: Fit) -> str:
    """The effect as a share, which means something only for an outcome that stays positive."""
    predicted = fit.counterfactual.iloc[fit.sample.n_pre :]
    if min(fit.sample.y.min(), predicted.min()) <= 0:
        return ""
    return f"{fit.att / predicted.mean():+.1%} of the counterfactual"


def _span(times: pd.Index) -> str:
    return f"{len(times):,} periods, {label(times[0])} to {label(times[-1])}"


def _by_period(fit: Fit, band: Band | None) -> Section:
    table = fit.to_frame().iloc[fit.sample.n_pre :, :2].rename_axis("period")
    if band is None:
        return Section("Effect by period", table=table.assign(effect=fit.effects))
    section = band_section(band, "Effect by period")
    return Section(section.heading, table=table.join(section.table), note=section.note)


def band_section(band: Band, heading: str) -> Section:
    sets = band.pieces.values()
    show = number_format([*band.effects, *band.lower, *band.upper])
    columns = {
        "effect": list(map(show, band.effects)),
        f"{percent(band.level)} band": [confidence_set(pieces, show) for pieces in sets],
        "p-value": band.pvalues,
    }
    table = pd.DataFrame(columns, band.effects.index).rename_axis("period")
    bounds = "" if band.exact else "; its bounds were found by search"
    return Section(heading, table=table, note=f"{band.method}{bounds}.")


def _model_sections(fit: Fit) -> list[Section]:
    """The donors that matter, the regressors, and what else the estimator chose."""
    sections = []
    weights, main = fit.weights, fit._main_donors()
    n_used = np.count_nonzero(weights)
    if _is_uniform(weights):
        sections.append(Section(f"Donors: all {n_used:,}, with equal weights"))
    elif len(weights):
        rest = weights[weights != 0].drop(main.index)
        note = f"The other {len(rest):,} sum to {number(rest.sum())}." if len(rest) else ""
        heading = f"Donors: {n_used:,} of {len(weights):,} have weight"
        sections.append(Section(heading, table=main.rename_axis("donor").to_frame(), note=note))
    if len(fit.coefficients):
        table = fit.coefficients.rename_axis("regressor").to_frame()
        sections.append(Section("Regressors", table=table))
    chosen = {"intercept": fit.intercept} if fit.intercept else {}
    chosen |= {k: v for k, v in fit.details.items() if np.isscalar(v) and v is not False}
    if chosen:
        facts = [Fact(label(name).replace("_", " "), cell(value)) for name, value in chosen.items()]
        sections.append(Section("Model", facts))
    return sections


def _is_uniform(weights: pd.Series) -> bool:
    return len(weights) > 1 and weights.min() > 0 and math.isclose(weights.min(), weights.max())


def _fit_charts(fit: Fit, band: Band | None, outcome: str) -> list[Chart]:
    start = f"The dotted line marks {label(fit.start)}, the first treated period."
    charts = [
        Chart(
            f"The outcome, and what was to be expected without the intervention. {start}",
            fit,
            {"outcome": outcome},
        ),
        Chart(
            "Before the intervention the gap shows how well the model fits; after it, the effect.",
            fit,
            {"kind": "gap", "band": band},
        ),
    ]
    if fit.weights.any() and not _is_uniform(fit.weights):
        charts.append(
            Chart("The donors that make up the counterfactual.", fit, {"kind": "weights"})
        )
    if len(fit.details.get("path", ())) > 1:
        charts.append(Chart("Donors enter as the penalty falls.", fit, {"kind": "path"}))
    return charts
