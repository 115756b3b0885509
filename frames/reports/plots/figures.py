"""A report's figures, drawn with Matplotlib. `maps` draws the maps."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes

from frames.reports.document import Bars, Correlations, Document, Drawing, Figure, Map, TimeSeries
from frames.reports.plots import maps
from frames.reports.plots.style import BLUE, GREY, INK, ORANGE, RED, STYLE, label
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, counted, library_warnings, warn
from frames.support.files import PathLike
from frames.support.threads import process_lock

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_DOTS_PER_INCH = 130
# More bars than this are drawn as dots, without names.
_MOST_BARS = 60
_LOCK = process_lock()
_PANEL_INCHES = 1.05
# The share of a panel's height that parts it from the next.
_GAP = 0.1
# More dots than this are drawn small, and as an image.
_MANY = 400


def figure(document: Document, axes: Any = None) -> Any:
    """All of the document's plots in one figure, which ``pyplot.show()`` shows.

    On a caller's own ``axes``, one or several, the first so many are drawn instead.
    """
    if axes is not None:
        return _draw_on(_figures(document), list(np.ravel(np.asarray(axes, dtype=object))))
    from matplotlib import pyplot

    with _styled():
        drawn = _draw(_figures(document), pyplot.figure)
    if "inline" in matplotlib.get_backend():
        pyplot.close(drawn)  # A notebook shows the returned figure, and would show it twice.
    return drawn


def save(document: Document, path: PathLike) -> None:
    """Write all of the document's plots to one file, in the format of its extension."""
    extension = Path(path).suffix.lower()
    if extension[1:] not in _FORMATS:
        raise InputError(
            f"cannot draw to {extension or 'a file without an extension'}; use .png, .svg or .pdf"
        )
    buffer = io.BytesIO()  # Matplotlib's PDF writer breaks down on a full disk.
    _write(_figures(document), buffer, extension[1:])
    Path(path).write_bytes(buffer.getvalue())


def svg(plot: Figure) -> bytes:
    """One plot as an SVG image."""
    buffer = io.BytesIO()
    _write([plot], buffer, "svg")
    return buffer.getvalue()


def _figures(document: Document) -> Sequence[Figure]:
    if not document.figures:
        raise InputError("this result has nothing to plot")
    return document.figures


def _write(figures: Sequence[Figure], target: Any, kind: str) -> None:
    # Without a date, the same result gives the same file.
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with _styled(), library_warnings() as remarks:
        drawn = _draw(figures, matplotlib.figure.Figure)
        drawn.savefig(target, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
    for remark in dict.fromkeys(remarks):
        if "missing from" not in remark:
            warnings.warn(remark, stacklevel=1)
    # One warning in place of Matplotlib's one a letter. In an SVG the viewer finds the font.
    if kind != "svg" and any("missing from" in remark for remark in remarks):
        warn("the plot's font lacks some letters of the names; draw to .svg to keep them")


@contextmanager
def _styled() -> Iterator[None]:
    """Our style, for one thread at a time: Matplotlib's settings are those of the whole process."""
    with _LOCK:
        before: Any = {key: matplotlib.rcParams[key] for key in STYLE}
        matplotlib.rcParams.update(STYLE)
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)


def _draw(figures: Sequence[Figure], new_figure: Any) -> Any:
    """The plots in one column."""
    widths, heights = zip(*map(_inches, figures), strict=True)
    drawn = new_figure(figsize=(max(widths), sum(heights)), layout="constrained")
    panels = [drawn]
    if len(figures) > 1:
        panels = drawn.subfigures(len(figures), height_ratios=heights)
    for plot, panel in zip(figures, panels, strict=True):
        _draw_one(panel.add_subplot(), plot, alone=True)
    return drawn


def _draw_on(figures: Sequence[Figure], all_axes: list[Any]) -> Any:
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError("ax must be a Matplotlib Axes, or a list of them")
    if len(all_axes) > len(figures):
        raise InputError(f"{len(all_axes)} axes are given for {counted(len(figures), 'plot')}")
    with _styled():
        for axes, plot in zip(all_axes, figures, strict=False):
            _draw_one(axes, plot, alone=False)
    return all_axes[0].figure.figure


def _draw_one(axes: Any, plot: Figure, *, alone: bool) -> None:
    """``alone`` says that the axes have their figure to themselves."""
    axes.set_title(label(plot.title, 90))
    if isinstance(plot, Map):
        maps.draw(axes, plot, alone=alone)
    elif isinstance(plot, Bars):
        _draw_bars(axes, plot)
    elif isinstance(plot, Drawing):
        plot.draw(axes)
    elif isinstance(plot, TimeSeries):
        _draw_series(axes, plot)
    else:
        _draw_correlations(axes, plot)


def _inches(plot: Figure) -> tuple[float, float]:
    if isinstance(plot, Map):
        return maps.inches(plot)
    if isinstance(plot, Bars):
        return 8.0, 3.8
    if isinstance(plot, Drawing):
        return plot.inches
    if isinstance(plot, TimeSeries):
        return _series_inches(plot)
    side = min(2.4 + 0.36 * len(plot.names), 7.0)
    return side + 1.0, side


def _draw_bars(axes: Any, plot: Bars) -> None:
    values = np.where(np.isfinite(plot.values), plot.values, np.nan)
    places = np.arange(1, len(values) + 1)
    flagged = np.zeros(len(values), bool) if plot.flagged is None else np.asarray(plot.flagged)
    if len(values) <= _MOST_BARS:
        colours = np.where(flagged, RED, BLUE)
        axes.bar(places, values, 0.6, color=colours, yerr=plot.errors, ecolor=INK, capsize=2)
        names = [label(name) for name in plot.names]
        crowded = len(names) * max(map(len, names), default=0) > 80
        axes.set_xticks(places, names, rotation=90 if crowded else 0)
    else:
        axes.plot(places, values, ".", color=BLUE, markersize=3, rasterized=True)
        axes.plot(places[flagged], values[flagged], ".", color=RED, rasterized=True)
        axes.set_xlabel("row of the table")
    if flagged.any():
        axes.plot([], [], "s", color=RED, label="flagged")
        axes.legend()
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_ylabel(label(plot.unit, 60))
    axes.grid(axis="y")


def _draw_correlations(axes: Any, plot: Correlations) -> None:
    matrix, places = np.asarray(plot.matrix), np.arange(len(plot.names))
    edges = np.arange(len(places) + 1) - 0.5
    cells = axes.pcolormesh(edges, edges, matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set(aspect="equal", ylim=(edges[-1], edges[0]))
    names = [label(name) for name in plot.names]
    axes.set_xticks(places, names, rotation=90 if max(map(len, names), default=0) > 4 else 0)
    axes.set_yticks(places, names)
    axes.tick_params(length=0)
    bar = axes.figure.colorbar(cells, ax=axes, shrink=0.8, ticks=[-1, -0.5, 0, 0.5, 1])
    bar.set_label("correlation")
    if len(names) > 16:
        return
    for (row, column), value in np.ndenumerate(matrix):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else INK
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", c=colour, size=7.5)


def _series_inches(plot: TimeSeries) -> tuple[float, float]:
    """The width and height that the plot needs."""
    return 8.0, 1.0 + _PANEL_INCHES * len(plot.panels)


def _draw_series(axes: Any, plot: TimeSeries) -> None:
    """The panels, above each other within ``axes``."""
    axes.set_axis_off()
    count, top = len(plot.panels), None
    flagged = np.zeros(len(plot.epochs), bool) if plot.flagged is None else np.asarray(plot.flagged)
    for index, (name, values) in enumerate(plot.panels):
        bounds = (0.0, (count - 1 - index) / count, 1.0, (1 - _GAP) / count)
        panel = axes.inset_axes(bounds, sharex=top)
        top = top or panel
        _draw_panel(panel, plot, values, flagged)
        panel.set_ylabel(label(name))
        panel.tick_params(labelbottom=index == count - 1)
    if top is not None and (entries := top.get_legend_handles_labels())[0]:
        axes.legend(*entries, loc="lower right", bbox_to_anchor=(1, 0.96), ncols=3, borderaxespad=0)


def _draw_panel(panel: Any, plot: TimeSeries, values: Floats, flagged: Mask) -> None:
    many = len(values) > _MANY
    style = {"markersize": 1.5 if many else 4, "rasterized": many, "linestyle": ""}
    panel.plot(plot.epochs[~flagged], values[~flagged], marker=".", color=BLUE, **style)
    panel.axhline(0, color=INK, linewidth=0.6)
    if flagged.any():
        # A gross outlier is drawn at the edge, so that the others keep their scale.
        low, high = (1.5 * limit for limit in panel.get_ylim())
        shown = np.clip(values[flagged], low, high)
        style["markersize"] = 3
        panel.plot(
            plot.epochs[flagged], shown, marker="x", color=RED, label=plot.flagged_label, **style
        )
    for (name, epochs), colour, dashes in zip(
        plot.lines, (ORANGE, GREY), ("-", "--"), strict=False
    ):
        for index, epoch in enumerate(epochs):
            legend = None if index else name
            panel.axvline(epoch, color=colour, linestyle=dashes, linewidth=1, label=legend)
    panel.grid(axis="y")
