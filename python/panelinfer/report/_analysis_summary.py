"""What to tell a reader about an analysis, on one screen, and about a backtest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._format import number_format, percent, pvalue, signed_percent
from .._messages import counted
from .._result import Result, format_set, printable
from ..inference import Interval
from ..study import Analysis
from ._fit_summary import finding_of, summarise_fit
from ._summary import ALERT, Fact, Section, Summary

# The terminal shows the band in this many periods, from the first to the last.
_PERIODS_SHOWN = 4


def summarise_analysis(found: Analysis, others: Sequence[Result], outcome: str) -> Summary:
    fit, interval, level = found.fit, found.interval, percent(found.interval.level)
    verdict = "cannot be told from" if 0 in interval else "is more than"
    finding = (
        f"{finding_of(fit, outcome)} (p = {pvalue(interval.pvalue)}). "
        f"At the {level} level, that {verdict} the variation among untreated units."
    )
    names = {
        "average": "Average effect" + " in logs" * fit.sample.is_log,
        "lift": "In percent",
        "total": f"Total over {counted(fit.sample.n_post, 'period')}",
    }
    effect, facts = found.effect, []
    for row in (row for row in names if row in effect.index):
        estimate, lower, upper = effect.loc[row]
        show = signed_percent if row == "lift" else number_format([estimate, lower, upper])
        facts.append(
            Fact(
                names[row], show(estimate), f"{level} interval {format_set([(lower, upper)], show)}"
            )
        )
    facts.append(Fact("p-value", pvalue(interval.pvalue), _source(interval)))

    checks = [
        Fact("ok" if check.passed else ALERT, printable(check.text)) for check in found.checks
    ]
    whole = summarise_fit(fit, [found.band, *others], outcome)
    by_period, *rest = whole.sections
    assert by_period.table is not None
    shown = np.unique(np.linspace(0, fit.sample.n_post - 1, _PERIODS_SHOWN).round().astype(int))
    heading = by_period.heading
    if len(shown) < fit.sample.n_post:
        heading += f" ({len(shown)} of {fit.sample.n_post:,})"
    brief = Section(heading, table=by_period.table.iloc[shown], is_on_page=False)
    # Of the fit's own sections, the terminal shows only those of further results.
    n_own = len(summarise_fit(fit, [], outcome).sections) - 1
    details = [replace(section, is_brief=False) for section in (by_period, *rest[:n_own])]
    sections = [brief, Section("Checks", checks, is_prose=True), *details, *rest[n_own:]]
    charts = [
        replace(whole.charts[0], options={"outcome": outcome, "band": found.band}),
        *whole.charts[1:],
    ]
    return Summary(whole.title, finding, facts, sections, charts)


def _source(interval: Interval) -> str:
    if "n_draws" in interval.details:
        return f"against {counted(interval.details['n_draws'], 'scaled placebo')}"
    return interval.method
