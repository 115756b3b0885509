"""The colours and type of every plot."""

from __future__ import annotations

from typing import Any

from frames.reports.render.escape import printable

# Told apart with any common colour blindness, and by shape as well.
INK, GREY, BLUE, ORANGE, RED, GREEN = (
    "#1c2733",
    "#a9b4be",
    "#1f6fb2",
    "#d9820f",
    "#c0392b",
    "#13806a",
)

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlecolor": "#14344f",
    "axes.edgecolor": "#8fa1b1",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 10),
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    "xtick.color": "#566573",
    "ytick.color": "#566573",
    # A name with dollar signs is a name, not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "frames",
}


def label(text: object, most: int = 24) -> str:
    """A user's text, printable and short enough for a plot."""
    shown = printable(str(text))
    return shown if len(shown) <= most else f"{shown[: most - 1]}…"
