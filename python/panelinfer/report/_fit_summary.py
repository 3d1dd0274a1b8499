"""What to tell a reader about one fit and the inference drawn from it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._format import cell, label, number, number_format, percent, pvalue, share, signed_percent
from .._result import Result, format_set, headline_of, printable, title_of
from ..estimators import Fit, main_donors, subject_of
from ..inference import (
    SCALED_PLACEBOS,
    Band,
    Interval,
    LeaveOneOut,
    PlaceboTest,
    Test,
    is_of_no_effect,
)
from ..study import Backtest
from ._balance_summary import balance_sections
from ._summary import Chart, Fact, Section, Summary, section_of

_PLACEBOS_SHOWN = 5
_SHORTER = (" interval for a constant effect", "")
_SERIES_SHOWN = {
    "model_weights": "Weight on each nested model",
    "time_weights": "Weight on each pre-period",
    "slopes": "Slopes on the covariates",
    "ar_coefficients": "Autoregressive coefficients",
}


def summarise_fit(fit: Fit, others: Sequence[Result], outcome: str) -> Summary:
    tests = [other for other in others if isinstance(other, Test)]
    intervals = [other for other in others if isinstance(other, Interval)]
    bands = (other for other in others if isinstance(other, Band))
    band = next((band for band in bands if band.effects.equals(fit.effects)), None)

    finding = finding_of(fit, outcome)
    if headline := next((test for test in tests if is_of_no_effect(test)), None):
        finding += f" (p = {pvalue(headline.pvalue)})"
    before = fit.sample.times[: fit.sample.n_pre]
    span = f"{len(before):,} periods, {label(before[0])} to {label(before[-1])}"
    facts = [
        Fact(
            "Average effect" + " in logs" * fit.sample.is_log,
            number(fit.att),
            _relative_effect(fit),
        ),
        *(Fact("p-value", pvalue(test.pvalue), printable(test.method)) for test in tests),
        Fact("Pre-period RMSE", number(fit.pre_rmse), span),
    ]
    sections = [*_interval_sections(intervals), _by_period(fit, band), *_model_sections(fit)]
    charts = _fit_charts(fit, band, outcome)
    for other in others:
        match other:
            case PlaceboTest():
                sections.append(_placebo_section(other))
                charts.append(Chart("Each placebo is fitted as if it had been treated.", other))
            case LeaveOneOut():
                sections.append(section_of(other))
                charts.append(Chart("How much the counterfactual rests on any one donor.", other))
            case Backtest():
                sections.append(_backtest_section(other))
            case Band() if other is not band:
                sections.append(replace(band_section(other), note=""))
                charts.append(Chart(f"{other.method}.", other))
            case Test() | Interval() | Band():
                pass
            case _:
                sections.append(section_of(other))
    return Summary(printable(title_of(fit)), f"{finding}.", facts, sections, charts)


def finding_of(fit: Fit, outcome: str) -> str:
    subject, is_log = label(subject_of(fit)), fit.sample.is_log
    return effect_in_words(fit.effects.index, outcome, subject, fit.att, is_log=is_log)


def effect_in_words(
    times: pd.Index, outcome: str, subject: str, att: float, *, is_log: bool
) -> str:
    size = f"{abs(math.expm1(min(att, 700))):.1%}" if is_log else number(abs(att))
    if len(times) > 1:
        when, verb = f"From {label(times[0])} to {label(times[-1])}", "averaged"
    else:
        when, verb = f"In {label(times[0])}", "stood"
    return (
        f"{when}, {label(outcome) or 'the outcome'} for {subject} {verb} {size} "
        f"{'below' if att < 0 else 'above'} the counterfactual"
    )


def _relative_effect(fit: Fit) -> str:
    lift = fit.lift
    if lift is None:
        return ""
    return (
        f"a lift of {signed_percent(lift)}"
        if fit.sample.is_log
        else f"{signed_percent(lift)} of the counterfactual"
    )


def _interval_sections(intervals: Sequence[Interval]) -> list[Section]:
    """Each interval beside its own estimate and p-value, which differ from method to method."""
    sections = []
    for level in dict.fromkeys(interval.level for interval in intervals):
        rows = [interval for interval in intervals if interval.level == level]
        show = number_format(row.estimate for row in rows)
        columns = {
            "estimate": [show(row.estimate) for row in rows],
            f"{percent(level)} interval": [format_set(row.pieces, show) for row in rows],
            "p-value": [row.pvalue for row in rows],
        }
        names = [row.method.removesuffix(" interval").replace(*_SHORTER) for row in rows]
        notes = []
        if any(row.method == SCALED_PLACEBOS for row in rows) and len(rows) > 1:
            notes.append("Of these, scaled placebos hold their level on real panels.")
        if any(_SHORTER[0] in row.method for row in rows):
            notes.append("The conformal set assumes that the effect is the same in every period.")
        if not all(row.exact for row in rows):
            notes.append("Conformal bounds were found by search.")
        table = pd.DataFrame(columns, pd.Index(names, name="method"))
        sections.append(Section("Average effect", table=table, note=" ".join(notes)))
    return sections


def _by_period(fit: Fit, band: Band | None) -> Section:
    table = fit.to_frame().iloc[fit.sample.n_pre :, :2].rename_axis("period")
    table = table.map(number_format(table.to_numpy().ravel()))
    if band is None:
        return Section("Effect by period", table=table.assign(effect=fit.effects))
    section = band_section(band)
    return Section("Effect by period", table=table.join(section.table), note=section.note)


def band_section(band: Band) -> Section:
    show = number_format(band.effects)
    columns = {
        "effect": list(map(show, band.effects)),
        f"{percent(band.level)} band": [format_set(s, show) for s in band.pieces.values()],
        "p-value": band.pvalues,
    }
    table = pd.DataFrame(columns, band.effects.index).rename_axis("period")
    bounds = "" if band.exact else "; its bounds were found by search"
    return Section(printable(band.method), table=table, note=f"{printable(band.method)}{bounds}.")


def _placebo_section(test: PlaceboTest) -> Section:
    heading = (
        f"{test.method}: rank {headline_of(test)['rank']} by the ratio of post- to pre-period RMSE"
    )
    return Section(heading, table=test.to_frame().head(_PLACEBOS_SHOWN).rename_axis("unit"))


def _backtest_section(tried: Backtest) -> Section:
    table = tried.to_frame()
    columns = {
        "false positives": table["false_positive_rate"].map(share),
        "median width": table["width"],
        "power": table["power"].map(share),
        "placebos": table["placebos"],
    }
    note = (
        f"False positives should be near {percent(1 - tried.level)}. Power is against an effect of "
        f"±{number(tried.effect)}."
    )
    return Section("Backtest on the donors", table=pd.DataFrame(columns), note=note)


def _model_sections(fit: Fit) -> list[Section]:
    """The donors that matter, the regressors, and what else the estimator chose."""
    sections = []
    weights, main, details = fit.weights, main_donors(fit), fit.details
    n_used = np.count_nonzero(weights)
    if _is_uniform(weights):
        sections.append(Section(f"Donors: all {n_used:,}, with equal weights"))
    elif len(weights):
        n_rest, rest = n_used - len(main), weights.sum() - main.sum()
        note = f"{n_rest:,} more, with a total weight of {number(rest)}." if n_rest else ""
        heading = f"Donors: {n_used:,} of {len(weights):,} used"
        sections.append(Section(heading, table=main.rename_axis("donor").to_frame(), note=note))
    sections += balance_sections(fit)
    if len(fit.coefficients):
        table = fit.coefficients.rename_axis("regressor").to_frame()
        sections.append(Section("Regressors", table=table))

    chosen: dict[str, object] = {"intercept": fit.intercept} if fit.intercept else {}
    chosen |= {k: v for k, v in details.items() if np.isscalar(v) and v is not False}
    facts = [Fact(label(name).replace("_", " "), cell(value)) for name, value in chosen.items()]
    if isinstance(classes := details.get("classes"), pd.Series):
        counts = (f"{count:,} {name}" for name, count in classes.value_counts().items() if count)
        facts.append(Fact("donors by trend", ", ".join(counts)))
    if facts:
        sections.append(Section("Model", facts))
    for name, heading in _SERIES_SHOWN.items():
        if isinstance(series := details.get(name), pd.Series):
            sections.append(Section(heading, table=series[series != 0].to_frame()))
    return sections


def _is_uniform(weights: pd.Series) -> bool:
    return len(weights) > 1 and weights.min() > 0 and math.isclose(weights.min(), weights.max())


def _fit_charts(fit: Fit, band: Band | None, outcome: str) -> list[Chart]:
    levels = (
        "The outcome, and what was to be expected without the intervention. The dotted line marks "
        f"{label(fit.start)}, the first treated period."
    )
    gap = "Before the intervention the gap shows how well the model fits; after it, the effect."
    charts = [
        Chart(levels, fit, {"outcome": outcome}),
        Chart(gap, fit, {"kind": "gap", "band": band}),
    ]
    if fit.weights.any() and not _is_uniform(fit.weights):
        charts.append(Chart("The donors that make the counterfactual.", fit, {"kind": "weights"}))
    if len(fit.details.get("path", ())) > 1:
        charts.append(Chart("Donors enter as the penalty falls.", fit, {"kind": "path"}))
    return charts
