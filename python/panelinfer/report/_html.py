"""A summary as one HTML page that needs no other file and runs no script."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from importlib import resources

from .._result import printable
from ._plot import figure_bytes
from ._summary import ALERT, Chart, Fact, Grid, Section, Summary

_MAX_ROWS = 1000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def to_html(summary: Summary, *, warnings: Sequence[str], settings: Mapping[str, str]) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    sections = [section for section in summary.sections if section.is_on_page]
    body = [
        _tag("h1", summary.title),
        _tag("p", summary.finding, "finding"),
        _facts(summary.facts),
        _warnings(warnings),
        *map(_section, sections[:1]),
        *map(_figure, summary.charts),
        *map(_section, sections[1:]),
        _settings(settings),
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _tag("title", summary.title),
        f"<style>\n{style}</style>",
    ]
    page = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body><main>"]
    return "\n".join(filter(None, [*page, *body, "</main></body>", "</html>\n"]))


def _tag(name: str, text: str, style: str = "") -> str:
    """An element that holds `text`. Every piece of text on the page goes through here."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>" if text or name != "p" else ""


def _facts(facts: Sequence[Fact], style: str = "facts") -> str:
    def row(fact: Fact) -> str:
        cells = _tag("th", fact.name) + _tag("td", fact.value) + _tag("td", fact.source, "aside")
        return f'<tr class="alert">{cells}</tr>' if fact.name == ALERT else f"<tr>{cells}</tr>"

    return f'<table class="{style}">{"".join(map(row, facts))}</table>' if facts else ""


def _warnings(warnings: Sequence[str]) -> str:
    items = "".join(_tag("li", warning) for warning in warnings)
    return items and f'<section class="warnings"><h2>Warnings</h2><ul>{items}</ul></section>'


def _figure(chart: Chart) -> str:
    image = base64.b64encode(figure_bytes([chart], ".svg")).decode()
    return (
        f'<figure><img alt="{escape(chart.caption)}" src="data:image/svg+xml;base64,{image}">'
        f"{_tag('figcaption', chart.caption)}</figure>"
    )


def _section(section: Section) -> str:
    grid = section.grid(_MAX_ROWS)
    facts = _facts(section.facts, "sentences" if section.is_prose else "facts")
    parts = [facts, _table(grid) if grid else "", _tag("p", section.note, "aside")]
    return f"<section>{_tag('h2', section.heading)}{''.join(parts)}</section>"


def _table(grid: Grid) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        styles = ("number" * is_numeric for is_numeric in grid.is_numeric)
        return f"<tr>{''.join(map(_tag, [tag] * len(cells), cells, styles))}</tr>"

    rows = [row("td", cells) for cells in grid.rows]
    if grid.n_hidden:
        gap = f'<td class="aside" colspan="{len(grid.header)}">{grid.n_hidden:,} more rows</td>'
        rows.insert(grid.cut, f"<tr>{gap}</tr>")
    head, body = row("th", grid.header), "\n".join(rows)
    return f'<div class="data"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _settings(settings: Mapping[str, str]) -> str:
    items = "".join(
        f"{_tag('dt', name)}<dd>{_tag('code', value)}</dd>" for name, value in settings.items()
    )
    return f"<section><h2>To reproduce</h2><dl>{items}</dl></section>"
