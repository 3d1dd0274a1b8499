"""What to tell a reader about a staggered study."""

from collections.abc import Sequence

import pandas as pd

from .._format import label, number, number_format, percent, pvalue, signed_percent
from .._messages import counted
from .._result import Result, format_set, title_of
from ..staggered import Pretrend, Staggered, lift_of
from ._summary import Chart, Fact, Section, Summary, section_of

# The terminal shows these periods since the start.
_NEAR = slice(-3, 7)


def summarise_staggered(study: Staggered, others: Sequence[Result], outcome: str) -> Summary:
    interval, level, cohorts = study.interval, percent(study.interval.level), study.cohorts
    show = number_format([study.att, interval.lower, interval.upper])
    size = show(study.att) if study.lift is None else signed_percent(study.lift)
    finding = (
        f"Over {counted(study.n_treated, 'treated unit')} in {counted(len(cohorts), 'cohort')}, "
        f"the effect on {label(outcome) or 'the outcome'} averaged {size} "
        f"(p = {pvalue(interval.pvalue)}). At the {level} level, that "
        f"{'cannot' if 0 in interval else 'can'} be told from no effect."
    )
    name = "Average effect" + " in logs" * (study.lift is not None)
    facts = [Fact(name, show(study.att), f"{level} interval {format_set(interval.pieces, show)}")]
    if study.lift is not None:
        bounds = format_set([(lift_of(interval.lower), lift_of(interval.upper))], signed_percent)
        facts.append(Fact("In percent", size, f"{level} interval {bounds}"))
    facts.append(Fact("p-value", pvalue(interval.pvalue), interval.method.rpartition(", ")[2]))
    for check in (other for other in others if isinstance(other, Pretrend)):
        method = check.method[0].lower() + check.method[1:]
        facts.append(Fact("Pre-trend p-value", pvalue(check.pvalue), method))
        if check.pvalue <= 1 - interval.level:
            finding += " But the check of pre-trends finds a gap before the starts too."

    events = _shown(study.event_study.rename_axis("period"), level)
    heading, near = "Effect by periods since the start", events.loc[_NEAR]
    part = f" ({len(near)} of {len(events):,})" * (len(near) < len(events))
    sections = [
        Section(heading + part, table=near, is_on_page=False),
        Section("Effect by cohort", table=_shown(cohorts, level)),
        Section(heading, table=events.loc[0:], is_brief=False),
    ]
    if len(before := events.loc[:-1]):
        sections.append(Section("Errors of the fit before the start", table=before, is_brief=False))
    details = study.details
    if "slopes" in details:
        slopes = [Fact(label(name), number(slope)) for name, slope in details["slopes"].items()]
        sections.append(Section("Slopes of the covariates", slopes))
    if "cv_errors" in details:
        errors = details["cv_errors"].rename_axis("factors").to_frame("squared error")
        sections.append(Section("Cross-validation", table=errors, is_brief=False))
    if len(dropped := study.dropped):
        table = dropped.to_frame("warning")
        sections.append(Section(f"Dropped units ({len(dropped):,})", table=table, is_brief=False))
    if len(periods := study.dropped_periods):
        sections.append(Section("Dropped periods", note=label(tuple(periods)), is_brief=False))
    sections += [section_of(other) for other in others if not isinstance(other, Pretrend)]
    charts = [
        Chart("The effect by time since the start. Few units lie behind its two ends.", study),
        Chart("The units' treatment, and their missing cells.", study, {"kind": "treatment"}),
        Chart("The effect by the period in which it started.", study, {"kind": "cohorts"}),
    ]
    return Summary(title_of(study), finding, facts, sections, charts)


def _shown(table: pd.DataFrame, level: str) -> pd.DataFrame:
    show = number_format(table["effect"])
    bounds = zip(table["lower"], table["upper"], strict=True)
    columns = {
        "effect": table["effect"].map(show),
        f"{level} interval": [format_set([pair], show) for pair in bounds],
        "p-value": table["pvalue"],
        "units": table["n_units"],
    }
    return pd.DataFrame(columns)
