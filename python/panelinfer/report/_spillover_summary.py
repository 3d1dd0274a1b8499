"""What to tell a reader about effects with spillovers."""

from collections.abc import Sequence
from dataclasses import replace

from .._format import label, number
from .._messages import counted
from .._result import Result, headline_of, printable, title_of
from ..inference import Band, Spillover
from ._fit_summary import band_section, effect_in_words
from ._summary import Chart, Fact, Section, Summary, section_of


def summarise_spillover(result: Spillover, others: Sequence[Result], outcome: str) -> Summary:
    n_treated, n_exposed, att = len(result.treated), len(result.exposed), result.att
    subject = label(result.treated[0]) if n_treated == 1 else f"the {n_treated:,} treated units"
    direct = headline_of(result)["average effect"]
    assert isinstance(direct, float)
    finding = effect_in_words(
        result.effects.index, outcome, subject, direct, is_log=result.lift is not None
    )
    facts = [Fact("Average effect", number(direct))]
    if n_exposed:
        finding += f", allowing for spillovers to {counted(n_exposed, 'unit')}"
        facts.append(Fact("Average spillover", number(att.iloc[n_treated:].mean())))

    pvalues = result.pvalues.rename(columns=lambda name: f"p-value of {name.replace('_', ' ')}")
    sections = [
        Section("Tests by period", table=pvalues.rename_axis("period")),
        Section("Average effect by unit", table=att.rename_axis("unit").to_frame("effect")),
        Section("Effect by period and unit", table=result.effects, is_brief=False),
    ]
    charts = [
        Chart("The effect in each treated period.", result),
        Chart("The average effect on each unit.", result, {"kind": "averages"}),
    ]
    for other in others:
        if isinstance(other, Band):
            sections.insert(0, replace(band_section(other), note=""))
            charts.insert(0, Chart("The effect, with its band.", other))
        else:
            sections.append(section_of(other))
    return Summary(printable(title_of(result)), f"{finding}.", facts, sections, charts)
