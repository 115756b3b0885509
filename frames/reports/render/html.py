"""A report as HTML: a self-contained page, or a short fragment for a notebook."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache
from html import escape
from importlib import resources
from itertools import groupby
from typing import Any

import jinja2

from frames import __version__
from frames.reports.document import (
    Column,
    Document,
    Drawing,
    Facts,
    Figure,
    Table,
    Text,
    TimeSeries,
)
from frames.reports.plots import figures as plots
from frames.reports.render.cells import cell_texts, chosen_rows, cut_notice, row_count
from frames.reports.render.escape import printable
from frames.support.arrays import Indices

# Rows of one table: a browser sorts the first number at once, and a notebook cell holds the second.
_PAGE_ROWS, _NOTEBOOK_ROWS = 10_000, 12
# A notebook draws at every display, so it leaves large results to `plot()`.
_NOTEBOOK_POINTS = 1000
_DECIMAL = re.compile(r" *-?[0-9]+\.[0-9]+")
_STATUS = {True: ("passed", "Passed"), False: ("failed", "Attention"), None: ("untested", "")}


def page(document: Document) -> str:
    """A page that needs no other file and no network."""
    script = _asset("sort.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    content = _content(document, document.figures, _PAGE_ROWS, "The JSON output has them all.")
    return _template("page.html").render(content, script=script, digest=digest, version=__version__)


def fragment(document: Document) -> str:
    """The same report with short tables, the first plot and no script."""
    figures = [figure for figure in document.figures[:1] if _is_small(figure)]
    content = _content(document, figures, _NOTEBOOK_ROWS, "report(full=True) has them all.")
    return _template("report.html").render(content, notebook=True)


def _is_small(figure: Figure) -> bool:
    return isinstance(figure, TimeSeries | Drawing) or len(figure.names) <= _NOTEBOOK_POINTS


def _asset(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = lambda value: printable(str(value))
    return environment.get_template(name)


def _content(
    document: Document, figures: Sequence[Figure], most: int, remedy: str
) -> dict[str, Any]:
    sections = [
        {"number": number, "title": section.title, **_section(section, most, remedy)}
        for number, section in enumerate(filter(_has_content, document.sections), 1)
    ]
    status, badge = _STATUS[None if document.passed is None else bool(document.passed)]
    return {
        "document": document,
        "status": status,
        "badge": badge,
        "sections": sections,
        # Neighbouring lists of facts share a row of the page.
        "groups": [(kind, list(run)) for kind, run in groupby(sections, lambda s: s["kind"])],
        "figures": [
            {"title": figure.title, "image": base64.b64encode(plots.svg(figure)).decode()}
            for figure in figures
        ],
    }


def _has_content(section: Table | Facts | Text) -> bool:
    if isinstance(section, Table):
        return row_count(section) > 0
    return bool(section.items if isinstance(section, Facts) else section.text)


def _section(section: Table | Facts | Text, most: int, remedy: str) -> dict[str, Any]:
    if isinstance(section, Facts):
        return {"kind": "facts", "facts": section.items}
    if isinstance(section, Text):
        return {"kind": "text", "lines": section.text.split("\n"), "verbatim": section.verbatim}
    rows = chosen_rows(section, most)
    flags = [section.flagged is not None and bool(section.flagged[row]) for row in rows]
    notice = cut_notice(section, rows)
    cells = [_cells(column, rows) for column in section.columns]
    starts = ['<tr class="flagged">' if flag else "<tr>" for flag in flags]
    lines = zip(starts, *(column for _, column in cells), strict=True)
    return {
        "kind": "table",
        "columns": zip(section.columns, (numeric for numeric, _ in cells), strict=True),
        "body": "\n".join(f"{''.join(line)}</tr>" for line in lines),
        "any_flagged": any(flags),
        "notice": f"{notice} {remedy}" if len(rows) < row_count(section) else notice,
        "note": section.note,
    }


def _cells(column: Column, rows: Indices) -> tuple[bool, list[str]]:
    """Whether a column holds numbers, and its cells, escaped here because a template is slow."""
    texts = cell_texts(column, rows)
    if column.digits is None:
        if column.heading == "name" or not all(map(_DECIMAL.fullmatch, texts)):
            return False, [f'<td class="text">{escape(text)}</td>' for text in texts]
        # Numbers with decimals of their own: spaces as wide as a digit line up their points.
        decimals = [len(text) - text.index(".") for text in texts]
        texts = [
            text.strip() + "\u2007" * (max(decimals) - count)
            for text, count in zip(texts, decimals, strict=True)
        ]
    return True, [f"<td>{text}</td>" for text in texts]
