"""A telescope's arcs, drawn along each of its two axes."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from frames.network.telescopes.mount import Z, rotation, turned
from frames.network.telescopes.result import AdjustedTelescope
from frames.reports.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, label
from frames.support.arrays import Floats

# Arcs may have the same positions, so one marker must not hide another.
_STYLES = ((BLUE, "."), (ORANGE, "s"), (GREEN, "x"), (RED, "D"))
# More arcs than this about one axis get no legend.
_MOST_LABELS = 6


def draw_arcs(axes: Any, adjusted: AdjustedTelescope) -> None:
    """Two panels in the place of ``axes``, each with the reference point at its origin."""
    mount, arcs = adjusted.mount, adjusted.telescope.arcs
    on_mount = mount.offsets(arcs)[0] @ mount.turn
    on_alidade = turned(rotation(Z, -mount.arc_angles[arcs.arcs]), on_mount)
    # Seen along an upright axis, north is up.
    east = mount.turn[0, :2] if abs(mount.turn[2, 2]) > 0.5 else np.array([1.0, 0.0])
    from_above = turned(rotation(Z, -np.arctan2(east[1], east[0])), on_mount)
    axes.set_axis_off()
    left, right = (axes.inset_axes([edge, 0.1, 0.43, 0.8]) for edge in (0.05, 0.57))
    _panel(left, adjusted, "primary", from_above[:, :2], np.zeros(2))
    # The secondary axis is seen from the end that puts it to the right.
    from_side = on_alidade[:, 1:] * [np.copysign(1.0, mount.axis_offset), 1.0]
    _panel(right, adjusted, "secondary", from_side, np.array([abs(mount.axis_offset), 0.0]))
    right.axvline(0, color=INK, linewidth=0.6, linestyle="--")


def _panel(
    axes: Any, adjusted: AdjustedTelescope, axis: str, places: Floats, centre: Floats
) -> None:
    arcs = adjusted.telescope.arcs
    for target, (own_axis, _) in enumerate(arcs.target_names):
        if own_axis == axis:
            spans = (places[arcs.targets == target] - centre) @ [1, 1j]
            ordered = np.sort(np.angle(spans))
            gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
            angles = ordered[gaps.argmax()] + np.linspace(gaps.max(), 2 * np.pi, 120)
            circle = np.abs(spans).mean() * np.exp(1j * angles)
            axes.plot(centre[0] + circle.real, centre[1] + circle.imag, color=GREY, linewidth=0.7)
    own = [(arc, name) for arc, (own_axis, name) in enumerate(arcs.arc_names) if own_axis == axis]
    for (arc, name), (colour, marker) in zip(own, cycle(_STYLES)):
        legend = f"arc {label(name, 12)}" if len(own) <= _MOST_LABELS else None
        axes.plot(*places[arcs.arcs == arc].T, marker, color=colour, fillstyle="none", label=legend)
    axes.plot(*centre, "o", color=INK, markersize=4, fillstyle="none")
    axes.plot(0, 0, "+", color=INK, markersize=11, label="reference point")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel(f"seen along the {axis} axis, m")
    axes.grid()
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, fontsize=8, columnspacing=0.8,
                handletextpad=0.1, borderaxespad=0.1)  # fmt: skip
