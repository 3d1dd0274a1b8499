"""A summary for the terminal."""

import textwrap
import unicodedata
from collections.abc import Sequence

from ._summary import Fact, Section, Summary

_WIDTH = 80
_MAX_ROWS = 40


def to_text(summary: Summary) -> str:
    blocks = [[summary.title], _wrap(summary.finding), _facts(summary.facts)]
    blocks += (_section(section) for section in summary.sections if section.is_brief)
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _section(section: Section) -> list[str]:
    lines = [section.heading, *(_sentences if section.is_prose else _facts)(section.facts)]
    if grid := section.grid(_MAX_ROWS):
        table = _align([grid.header, *grid.rows], grid.is_numeric)
        if grid.n_hidden:
            table.insert(1 + grid.cut, f"  ... {grid.n_hidden:,} more")
        lines += [""] * bool(section.facts) + table
    return lines + _wrap(section.note, indent="  ")


def _sentences(facts: Sequence[Fact]) -> list[str]:
    width, lines = max((len(fact.name) for fact in facts), default=0), []
    for name, text, _ in facts:
        first, *rest = _wrap(text, indent=" " * (width + 4))
        lines += [f"  {name:<{width}}  {first.lstrip()}", *rest]
    return lines


def _facts(facts: Sequence[Fact]) -> list[str]:
    # A long value with nothing after it should not push the other rows' sources aside.
    width = max((_width(fact.value) for fact in facts if fact.source), default=0)
    rows = [(name, f"{value:<{width}}  {source}") for name, value, source in facts]
    return _align(rows, [False, False])


def _align(rows: Sequence[Sequence[str]], to_right: Sequence[bool]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, width: int, right: bool) -> str:
        space = " " * (width - _width(text))
        return space + text if right else text + space

    return [("  " + "  ".join(map(padded, row, widths, to_right))).rstrip() for row in rows]


def _width(text: str) -> int:
    """The terminal columns that `text` fills: two for an East Asian sign, none for an accent."""
    return sum(
        1 + (unicodedata.east_asian_width(sign) in "WF") - bool(unicodedata.combining(sign))
        for sign in text
    )


def _wrap(text: str, indent: str = "") -> list[str]:
    glued = text.replace(" = ", "\0=\0")
    lines = textwrap.wrap(glued, _WIDTH - len(indent), break_on_hyphens=False)
    return [indent + line.replace("\0", " ") for line in lines]
