"""What to tell a reader about latent groups and their membership sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._format import how_many, label, percent
from .._messages import counted, first_few
from .._result import Result, table_of, title_of
from ..groups import GroupFit, MembershipSet, assignment_of
from ._summary import Chart, Section, Summary, facts_of, section_of

_MOST_UNITS_LISTED = 1000


def summarise_groups(fit: GroupFit, others: Sequence[Result]) -> Summary:
    sets = next((other for other in others if isinstance(other, MembershipSet)), None)
    sections = [Section("Groups", table=table_of(fit)), _members(fit, sets)]
    if fit.criteria is not None:
        sections.append(Section("Choice of the number of groups", table=fit.criteria))
    sections += map(section_of, others)

    charts = []
    if fit.model != "slopes":
        charts.append(Chart("Each group's path over time.", fit, {"kind": "profiles"}))
    if fit.model != "time_effects":
        charts.append(Chart("Each group's slopes.", fit, {"kind": "slopes"}))
    if fit.criteria is not None:
        charts.append(Chart("The lowest value of the criterion wins.", fit, {"kind": "criteria"}))
    if sets is not None:
        charts.append(Chart("The groups that each unit may belong to.", sets))
        sections.append(_by_unit(sets))
    return Summary(title_of(fit), _finding(fit, sets), facts_of(fit), sections, charts)


def _finding(fit: GroupFit, sets: MembershipSet | None) -> str:
    n_units, sizes = len(fit.groups), fit.sizes
    text = f"The {counted(n_units, 'unit')} fall into {counted(fit.n_groups, 'group')}"
    if fit.n_groups == 1:
        return f"{text}."
    text += f" of {sizes.min():,}" + (f" to {sizes.max():,}." if sizes.nunique() > 1 else " each.")
    if sets is None:
        return text
    certain, narrowed = how_many(sets.counts.iloc[0]), how_many(n_units - sets.counts.iloc[-1])
    return (
        f"{text} With {percent(sets.level)} confidence "
        f"{'for all units at once' if sets.joint else 'for each unit alone'}, the group is certain "
        f"for {certain} of them, and {narrowed} can be ruled out of at least one."
        + (" The sets are corrected for serial correlation." if sets.errors == "ar1" else "")
    )


def _members(fit: GroupFit, sets: MembershipSet | None) -> Section:
    """A few units of each group, those with the smallest sets first."""
    order = (
        np.arange(len(fit.groups))
        if sets is None
        else np.argsort(sets.cardinality.to_numpy(), kind="stable")
    )
    names = []
    for position in range(fit.n_groups):
        members = fit.panel.units[order[assignment_of(fit)[order] == position]]
        names.append(first_few(map(label, members), len(members)))
    table = pd.DataFrame({"members": names}, fit.sizes.index)
    return Section("Members" + ("" if sets is None else ", the most certain first"), table=table)


def _by_unit(sets: MembershipSet) -> Section:
    order = np.lexsort((sets.cardinality.to_numpy(), assignment_of(sets.fit)))[:_MOST_UNITS_LISTED]
    included = sets.included.iloc[order]
    names = [label(tuple(included.columns[row])) for row in included.to_numpy()]
    table = pd.DataFrame({"group": sets.fit.groups.iloc[order], "may be in": names})
    n_left = len(sets.included) - len(order)
    note = f"{n_left:,} more units are not listed." if n_left else ""
    return Section("Sets by unit", table=table.rename_axis("unit"), note=note, is_brief=False)
