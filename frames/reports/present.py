"""Showing any result: as text, JSON, a page, a notebook fragment or a figure."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType
from typing import Any

from frames.core.result import report_name
from frames.reports.document import Document
from frames.reports.render import rows, terminal
from frames.support.files import PathLike


def text(result: Any, *, full: bool = False) -> str:
    """The report for a terminal. Long tables are cut unless ``full`` is true."""
    return terminal.render(document(result), full=full)


def json_object(result: Any) -> dict[str, Any]:
    """The result in JSON's own types, with None for what is not a number."""
    return rows.plain(_content(result, ()))


def json_pieces(result: Any, *, warnings: Iterable[str] = ()) -> list[str]:
    """Strict JSON, in pieces. ``warnings`` are those raised on the way, as by the readers."""
    return rows.encode(_content(result, warnings))


def page(result: Any, *, warnings: Iterable[str] = ()) -> str:
    """One self-contained HTML page."""
    from frames.reports.render import html

    return html.page(document(result, warnings))


def fragment(result: Any) -> str:
    """A short piece of HTML for a notebook."""
    from frames.reports.render import html

    return html.fragment(document(result))


def figure(result: Any) -> Any:
    """A Matplotlib figure with all of the result's plots."""
    from frames.reports.plots import figures as plots

    return plots.figure(document(result))


def save_figure(result: Any, path: PathLike) -> None:
    """Draw the result in the format of the file's extension."""
    from frames.reports.plots import figures as plots

    plots.save(document(result), path)


def document(result: Any, warnings: Iterable[str] = ()) -> Document:
    """What the result's report says, with every warning that belongs to it."""
    described = _module(result).describe(result)
    return replace(described, warnings=_warnings(result, [*warnings, *described.warnings]))


def _module(result: Any) -> ModuleType:
    return importlib.import_module(f"frames.reports.{report_name(result)}")


def _warnings(result: Any, more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*more, *getattr(result, "warnings", ())]))


def _content(result: Any, warnings: Iterable[str]) -> dict[str, Any]:
    return {**_module(result).as_json(result), "warnings": _warnings(result, warnings)}
