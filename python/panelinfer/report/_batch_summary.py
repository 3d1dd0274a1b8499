"""What to tell a reader about many fits, and about power."""

import math

import pandas as pd

from .._format import how_many, label, number, percent, rejects, share, signed_percent, sized
from .._messages import counted
from .._result import title_of
from ..batch import Batch, Power, promise
from ._summary import Chart, Fact, Section, Summary

_SIZES = (0.1, 0.05, 0.01)
_HEADINGS = {
    "att": "effect",
    "pvalue": "p-value",
    "adjusted_pvalue": "adjusted p-value",
    "pre_rmse": "RMSE before",
    "n_units": "units",
}


def is_from_fit_many(result: object) -> bool:
    columns = {"att", "pvalue", "adjusted_pvalue", "pre_rmse", "error", "warning"}
    return isinstance(result, pd.DataFrame) and columns <= set(result.columns)


def summarise_batch(result: Batch | pd.DataFrame, outcome: str) -> Summary:
    units = result.units if isinstance(result, Batch) else result
    fitted = units.dropna(subset="att")
    att = fitted["att"]
    found = {
        name: [int(rejects(fitted[column], size).sum()) for size in _SIZES]
        for name, column in (("unadjusted", "pvalue"), ("adjusted", "adjusted_pvalue"))
    }
    finding = (
        f"Over {counted(len(fitted), 'unit')}, the effect on {label(outcome) or 'the outcome'} "
        f"averaged {number(att.mean())}. The p-value is at most {_SIZES[0]} for "
        f"{how_many(found['unadjusted'][0])} of them, and for {how_many(found['adjusted'][0])} "
        "once the number of tests is allowed for."
    )
    facts = [
        Fact("Mean effect", number(att.mean()), f"from {number(att.min())} to {number(att.max())}"),
        Fact("Median pre-period RMSE", number(fitted["pre_rmse"].median())),
        Fact("Units fitted", f"{len(fitted):,} of {len(units):,}"),
    ]
    if "lift" in units:
        facts.insert(
            1, Fact("As a lift", signed_percent(math.expm1(att.mean())), "the effects are in logs")
        )
    by_pvalue = fitted.sort_values("pvalue", kind="stable").rename(columns=_HEADINGS)
    sections = [
        Section("Significant units", table=pd.DataFrame(found, pd.Index(_SIZES, name="p at most"))),
        Section("Units, by p-value", table=by_pvalue.drop(columns=["error", "warning"])),
    ]
    for column, heading in (("error", "Units that failed"), ("warning", "Units with a warning")):
        if units[column].notna().any():
            sections.append(Section(heading, table=units[[column]].dropna()))
    charts = [Chart("Each unit's average effect.", result, {"kind": "units"})]
    if not isinstance(result, Batch):
        return Summary(
            f"Effects on {counted(len(units), 'unit')}", finding, facts, sections, charts
        )
    table = result.event_study.loc[0:].rename_axis("period").rename(columns=_HEADINGS)
    sections.insert(1, Section("Effect by periods since the start", table=table))
    charts.insert(0, Chart("The gap before the start shows how well the models fit.", result))
    return Summary(title_of(result), finding, facts, sections, charts)


def summarise_power(power: Power, outcome: str) -> Summary:
    ranking, target = power.ranking, percent(power.target)
    subject = label(ranking.index[0])
    if len(ranking) > 1:
        subject += f", the best of {len(ranking):,} candidates,"
    finding = f"With {subject} treated for {counted(power.duration, 'period')}, "
    on = f" on {label(outcome)}" if outcome else ""
    if math.isnan(power.mde):
        mde = "none of those tried"
        finding += f"none of the effects tried{on} reaches {target} power."
    else:
        mde = sized(power.mde, relative=power.relative)
        finding += f"an effect of {mde}{on} is detected in at least {target} of past windows."
    starts = power.pvalues.index
    facts = [
        Fact("Smallest detectable effect", mde, f"with {target} power"),
        Fact(
            "False-positive rate",
            share(power.false_positive_rate),
            f"nominally {percent(1 - power.level)}",
        ),
        Fact("Windows", f"{len(starts):,}", f"starting {label(starts[0])} to {label(starts[-1])}"),
    ]
    effects = [sized(effect, relative=power.relative) for effect in power.curve.index]
    curve = pd.DataFrame({"power": list(map(share, power.curve))}, effects)
    sections = [Section(f"Power for {label(ranking.index[0])}", table=curve.rename_axis("effect"))]
    charts = [Chart("How often the test finds an effect that is added to past windows.", power)]
    if len(ranking) > 1:
        sections.insert(0, _candidates("On all windows, best first", ranking, power.relative))
    if (held_out := power.held_out) is not None:
        name, best = label(held_out.index[0]), held_out.iloc[0]
        promised = promise(best, relative=power.relative)
        if len(ranking) == 1:
            finding += f" In a window yet to come, expect to detect {promised}."
        else:
            finding += (
                f" That flatters the winner, so plan on this: the earlier windows choose {name}, "
                f"which by the later ones detects {promised}."
            )
            heading = "Chosen on earlier windows, judged on later ones"
            sections.insert(0, _candidates(heading, held_out, power.relative))
        facts.insert(0, Fact("To plan on", promised, "from the later windows"))
        caption = "The power to expect, from windows that played no part in the ranking."
        charts.insert(0, Chart(caption, power, {"held_out": True}))
    return Summary(title_of(power), finding, facts, sections, charts)


def _candidates(heading: str, ranking: pd.DataFrame, relative: bool) -> Section:
    sizes = ["none" if math.isnan(x) else sized(x, relative=relative) for x in ranking["mde"]]
    table = pd.DataFrame({"detectable": sizes}, ranking.index)
    last = {"power": "power"} if "power" in ranking else {"mean power": "mean_power"}
    for name, column in ({"false positives": "false_positive_rate"} | last).items():
        table[name] = ranking[column].map(share)
    table["RMSE"], table["bias"] = ranking["rmse"], ranking["bias"]
    if ranking["error"].notna().any():
        table["error"] = ranking["error"]
    return Section(heading, table=table)
