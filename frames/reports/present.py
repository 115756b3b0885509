"""Showing any result: as text, JSON, a page, a notebook fragment or a figure."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType
from typing import Any

from frames.core.result import Displayable, report_name
from frames.reports.document import Document, Facts
from frames.reports.render import rows, terminal
from frames.support.files import PathLike

_UNREAD = "Columns that are not used"


def text(result: Displayable, *, full: bool = False) -> str:
    """The report for a terminal. Long tables are cut unless ``full`` is true."""
    return terminal.render(document(result), full=full)


def json_object(result: Displayable) -> dict[str, Any]:
    """The result in JSON's own types, with None for what is not a number."""
    return rows.plain(_content(result, ()))


def json_pieces(result: Displayable, *, warnings: Iterable[str] = ()) -> list[str]:
    """Strict JSON, in pieces. ``warnings`` are those raised on the way, as by the readers."""
    return rows.encode(_content(result, warnings))


def page(result: Displayable, *, warnings: Iterable[str] = ()) -> str:
    """One self-contained HTML page."""
    from frames.reports.render import html

    return html.page(document(result, warnings))


def fragment(result: Displayable) -> str:
    """A short piece of HTML for a notebook."""
    from frames.reports.render import html

    return html.fragment(document(result))


def tables(result: Displayable) -> dict[str, Any]:
    """The report's tables as DataFrames."""
    from frames.reports.render.cells import dataframes

    return dataframes(document(result))


def figure(result: Displayable, axes: Any = None) -> Any:
    """A Matplotlib figure with all of the result's plots."""
    from frames.reports.plots import figures as plots

    return plots.figure(document(result), axes)


def save_figure(result: Displayable, path: PathLike) -> None:
    """Draw the result in the format of the file's extension."""
    from frames.reports.plots import figures as plots

    plots.save(document(result), path)


def document(result: Displayable, warnings: Iterable[str] = ()) -> Document:
    """What the result's report says, with every warning that belongs to it."""
    described = _module(result).describe(result)
    unread = [(where, ", ".join(titles)) for where, titles in _unread(result)]
    sections = [*described.sections, *([Facts(_UNREAD, unread)] if unread else [])]
    return replace(
        described, sections=sections, warnings=_warnings(result, [*warnings, *described.warnings])
    )


def _unread(result: Displayable) -> list[tuple[str, tuple[str, ...]]]:
    """Each input that has columns which took no part, by a module's function ``unread``."""
    found = getattr(_module(result), "unread", lambda _: ())(result)
    return [(where, titles) for where, titles in found if titles]


def _module(result: Displayable) -> ModuleType:
    return importlib.import_module(f"frames.reports.{report_name(result)}")


def _warnings(result: Displayable, more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*more, *getattr(result, "warnings", ())]))


def _content(result: Displayable, warnings: Iterable[str]) -> dict[str, Any]:
    return {**_module(result).as_json(result), "warnings": _warnings(result, warnings)}
