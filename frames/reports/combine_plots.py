"""Drawing values over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from frames.reports.document import TimeSeries
from frames.reports.plots.style import BLUE, GREY, INK, ORANGE, RED, label
from frames.support.arrays import Floats, Mask

_PANEL_INCHES = 1.05
# The share of a panel's height that parts it from the next.
_GAP = 0.1
# More dots than this are drawn small, and as an image.
_MANY = 400


def inches(plot: TimeSeries) -> tuple[float, float]:
    """The width and height that the plot needs."""
    return 8.0, 1.0 + _PANEL_INCHES * len(plot.panels)


def draw(axes: Any, plot: TimeSeries) -> None:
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
