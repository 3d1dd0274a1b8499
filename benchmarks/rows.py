"""Measurements as rows, and the rows as the tables of the manual's page on speed."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .harness import MEGABYTE, Case, Peer, compare, peak_memory
from .outside import MissingPeerError

COLUMNS = ("Workload", "Ours", "Peak MB", "Against", "Its time", "Ratio", "Target", "Verdict")
_TABLES = {
    "peers": ("Workload", "Ours", "Against", "Ratio", "Target"),
    "ceilings": ("Workload", "Ours", "Against", "Ratio", "Target"),
    "threads": ("Workload", "Ours", "Ratio", "Target"),
    "memory": ("Workload", "Peak MB", "Target"),
}


class Row(NamedTuple):
    table: str
    cells: dict[str, str]


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    value = seconds * scale
    return f"{value:.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def _times(value: float) -> str:
    return f"{value:,.0f}×" if value >= 100 else f"{value:.3g}×"


def _against(case: Case, peer: Peer, seconds: float, cpu_time: bool) -> dict[str, str]:
    target = "" if peer.target is None else f"{'≤ ' * peer.at_most}{_times(peer.target)}"
    cells = {"Against": peer.name, "Target": target}
    try:
        ours, theirs, agree = compare(case, peer, seconds, cpu_time)
    except MissingPeerError as error:
        return cells | {"Against": f"{peer.name}: {error}", "Verdict": "NO PEER"}
    ratio = ours / theirs if peer.at_most else theirs / ours
    bar = peer.target or 1
    reached = ratio <= bar if peer.at_most else ratio >= bar
    good, bad = ("ahead", "behind") if peer.target is None else ("met", "MISSED")
    return cells | {
        "Ours": duration(ours),
        "Its time": duration(theirs),
        "Ratio": _times(ratio),
        "Verdict": "DISAGREE" if not agree else good if reached else bad,
    }


def measured(case: Case, seconds: float, cpu_time: bool) -> Iterator[Row]:
    peak = peak_memory(case)
    cells = dict.fromkeys(COLUMNS, "") | {"Workload": case.name}
    cells["Peak MB"] = "" if peak is None else f"{max(peak, 0) / MEGABYTE:.0f}"
    for peer in case.peers:
        table = "ceilings" if peer.at_most else "threads" if case.threads > 1 else "peers"
        yield Row(table, cells | _against(case, peer, seconds, cpu_time))
    if case.memory_limit is not None:
        verdict = "NO PEER" if peak is None else "met" if peak <= case.memory_limit else "MISSED"
        limit = f"≤ {case.memory_limit / MEGABYTE:.0f} MB"
        yield Row("memory", cells | {"Against": "memory", "Target": limit, "Verdict": verdict})


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(line)} |" for line in (header, *lines))
    return "\n".join([head, "|---" * len(header) + "|", *body])


def with_tables(page: str, rows: Sequence[Row]) -> str:
    """The page, with a new table under each comment that names one. A miss is in bold."""

    def table(match: re.Match[str]) -> str:
        header, lines, above = _TABLES[match[1]], [], None
        for cells in (dict(row.cells) for row in rows if row.table == match[1]):
            if cells["Verdict"] == "MISSED":
                cells[header[-2]] = f"**{cells[header[-2]]}**"
            name = cells["Workload"]
            if match[1] == "threads":
                cells["Workload"] = name.removesuffix(", two threads")
            if name == above:
                cells["Workload"] = ""
            above = name
            lines.append([cells[column] for column in header])
        return f"<!-- table: {match[1]} -->\n{markdown(header, lines)}\n"

    return re.sub(rf"<!-- table: ({'|'.join(_TABLES)}) -->\n(?:\|.*\n)*", table, page)
