"""What to tell a reader about the markets chosen for an experiment."""

import math

import pandas as pd

from .._format import label, number, percent, share, sized
from .._messages import counted
from .._result import printable, title_of
from ..batch import Markets, promise
from ._summary import Chart, Fact, Section, Summary

_N_SHOWN = 8


def summarise_markets(markets: Markets, outcome: str) -> Summary:
    ranking, windows = markets.ranking, markets.windows
    best, later = ranking.iloc[0], windows[windows["held_out"]]
    promised = promise(best, relative=markets.relative)
    finding = f"Treat {label(best['markets'])} for {counted(markets.duration, 'period')}. "
    on = f" on {label(outcome)}" if outcome else ""
    if math.isnan(markets.mde):
        finding += f"None of the effects tried{on} would be detected often enough."
    else:
        finding += f"Expect to detect an effect{on} of {promised}."
    if markets.power < markets.target:
        finding += f" There are too few later windows to vouch for {percent(markets.target)}."
    budget = "" if markets.budget is None else f"the budget is {number(markets.budget)}"
    test = "scaled placebos" if markets.test == "analyze" else "conformal"
    facts = [
        Fact("Smallest detectable effect", promised),
        Fact("Investment", number(best["investment"]), budget),
        Fact("Share of the total", _share(best["share"])),
        Fact(
            "False-positive rate",
            share(best["false_positive_rate"]),
            f"nominally {percent(1 - markets.level)}",
        ),
        Fact("Sets searched", f"{markets.n_searched:,}"),
        Fact("Chosen on", *_span(windows[~windows["held_out"]])),
        Fact("Judged on", *(_span(later) if len(later) else ("the same window", ""))),
        Fact("Test", f"{markets.method}, {test}"),
    ]
    calls = [Fact("Python", printable(markets.call()))]
    if command := markets.command():
        calls.append(Fact("Shell", printable(command)))
    note = "If it runs in other periods, change the start and the end."
    if markets.test != "analyze":
        note += " The plan is for the conformal test, so its power does not hold for analyze."
    table, heading = (
        _table(ranking, markets.relative),
        "Ranked on earlier windows, judged on later ones",
    )
    sections = [
        Section("After the experiment, run", calls, note=note),
        Section(heading, table=table.iloc[:_N_SHOWN], is_on_page=False),
        Section(heading, table=table, is_brief=False),
    ]
    if ranking["error"].notna().any():
        failed = table.iloc[:, :1].assign(error=ranking["error"].to_numpy()).dropna()
        sections.append(Section("Sets that failed", table=failed))
    charts = [
        Chart("The power to expect, from the later windows.", markets),
        Chart(
            "What each set detects, and the investment that this takes.",
            markets,
            {"kind": "investment"},
        ),
    ]
    return Summary(title_of(markets), finding, [x for x in facts if x.value], sections, charts)


def _share(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.1%}"


def _span(windows: pd.DataFrame) -> tuple[str, str]:
    periods = f"{label(windows['start'].iloc[0])} to {label(windows['end'].iloc[-1])}"
    return counted(len(windows), "window"), periods


def _table(ranking: pd.DataFrame, relative: bool) -> pd.DataFrame:
    columns = {
        "periods": ranking["duration"],
        "detectable": [
            "none" if math.isnan(x) else sized(x, relative=relative) for x in ranking["mde"]
        ],
        "investment": ranking["investment"],
        "share": ranking["share"].map(_share),
        "false pos.": ranking["false_positive_rate"].map(share),
    }
    names = [f"{rank}. {label(units)}" for rank, units in ranking["markets"].items()]
    return pd.DataFrame(columns).set_axis(pd.Index(names, name="markets"))
