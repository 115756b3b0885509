"""The map of a network, with its ellipses and vectors enlarged to a stated scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea, VPacker
from matplotlib.patches import Patch

from frames.reports.document import Map
from frames.reports.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, label
from frames.support.arrays import Floats, Indices, Mask

# Beyond these numbers a map would be solid ink. What is left out is said under it.
_MOST_NAMES, _MOST_SYMBOLS, _MOST_LINES = 60, 1600, 30_000
# Above this many points, an SVG or PDF holds the drawing as an image.
_MOST_SHAPES = 300
# Lengths under this many metres are rounding, and are not enlarged.
_NEGLIGIBLE = 1e-8
_WIDTH_INCHES = 8.0
_COMPASS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
# Each side is tried near the point and further out, in typographic points.
_DISTANCES = np.repeat([7.0, 15.0, 24.0], len(_COMPASS))
_SIDES = np.tile(_COMPASS, (3, 1))
_GAPS = _SIDES * (_DISTANCES / np.hypot(*_SIDES.T))[:, None]
# What covering a point or another name costs, where a sample of a line costs 1.
_CLASH = 20.0


@dataclass(frozen=True)
class _Sheet:
    """Where the points lie on the plot."""

    positions: Floats
    placed: Mask
    # Units of x that look as long as one of y: above 1 for longitude.
    stretch: float
    # Width and height of the points' extent, in units of y.
    extent: Floats

    @property
    def size(self) -> float:
        return float(self.extent.max()) or 1.0

    def offsets(self, metres: Floats, enlargement: float) -> Floats:
        return metres * enlargement * np.array([self.stretch, 1.0])


def inches(chart: Map) -> tuple[float, float]:
    """A figure size that suits the shape of the network."""
    sheet = _sheet(chart)
    width, height = sheet.extent + 0.25 * sheet.size
    return _WIDTH_INCHES, 1.6 + 6.8 * float(np.clip(height / width, 0.45, 0.95))


def draw(axes: Any, chart: Map, *, alone: bool = True) -> None:
    """Draw the map, its scales and its legend, which goes below if the axes are ``alone``."""
    sheet = _sheet(chart)
    rows = _spread_rows(chart, sheet)
    # A large symbol takes this share of the network's size.
    share = min(0.09, 0.5 / math.sqrt(max(len(rows), 1)))
    room, (ellipse_reach, vector_reach) = share * sheet.size, _reaches(chart, rows, share)
    legend = _draw_lines(axes, chart, sheet) + _draw_points(axes, chart, sheet)
    centres, scales, ink = sheet.positions[rows], [], [_along(_line_ends(chart, sheet), 30)]
    if vector_reach:
        legend += _draw_vectors(axes, chart, sheet, rows, room / vector_reach)
        scales.append(("vectors", vector_reach, ORANGE))
        assert chart.vectors is not None
        tips = centres + sheet.offsets(chart.vectors[rows, :2], room / vector_reach)
        ink.append(_along(np.stack([centres, tips], axis=1), 20))
        centres = tips if chart.ellipses_at_tips else centres
    if ellipse_reach:
        legend += _draw_ellipses(axes, chart, sheet, rows, centres, room / ellipse_reach)
        scales.append(("ellipses", ellipse_reach, BLUE))
        outlines = sheet.offsets(_outlines(chart.ellipses[0][1][rows]), room / ellipse_reach)
        ink.append((centres[:, None] + outlines).reshape(-1, 2))
    if chart.ellipses_at_tips and len(scales) == 2:
        scales = [("vectors and ellipses", vector_reach, INK)]
    if scales and len(rows) < sheet.placed.sum():
        legend.append(_remark(f"symbols at {len(rows):,} of {len(sheet.placed):,} points"))
    if not sheet.placed.all():
        legend.append(_remark(f"{np.count_nonzero(~sheet.placed):,} without a position"))
    for artist in (*axes.collections, *axes.lines):
        artist.set_rasterized(len(sheet.placed) > _MOST_SHAPES)
    _draw_names(axes, chart, sheet, np.vstack(ink))
    _frame(axes, chart, sheet, room if scales else 0.0)
    _draw_scales(axes, scales, room * sheet.stretch)
    if len(legend) > 1 and not alone:
        axes.legend(handles=legend, fontsize="x-small")
    elif len(legend) > 1:
        fits = sum(len(entry.get_label()) + 8 for entry in legend) < 115
        columns = len(legend) if fits else 3
        axes.figure.legend(handles=legend, loc="outside lower center", ncols=columns)


def _sheet(chart: Map) -> _Sheet:
    positions = np.array(chart.positions, dtype=float)
    placed = np.isfinite(positions).all(axis=1)
    if not placed.any():
        return _Sheet(positions, placed, 1.0, np.zeros(2))
    stretch = 1.0
    if chart.geographic:
        longitudes, latitudes = positions[placed].T
        if np.ptp(longitudes % 360) < min(np.ptp(longitudes) - 1, 180):
            positions[:, 0] %= 360  # The network lies across the 180th meridian.
        middle = (latitudes.min() + latitudes.max()) / 2
        stretch = 1 / max(math.cos(math.radians(middle)), 0.1)
    return _Sheet(positions, placed, stretch, np.ptp(positions[placed], axis=0) / (stretch, 1))


def _mask(mask: Mask | None, sheet: _Sheet) -> Mask:
    return np.zeros_like(sheet.placed) if mask is None else np.asarray(mask, bool) & sheet.placed


def _spread_rows(chart: Map, sheet: _Sheet) -> Indices:
    """The points that get symbols: all, or one in each cell of a grid and the flagged ones."""
    rows = np.flatnonzero(sheet.placed)
    if len(rows) <= _MOST_SYMBOLS:
        return rows
    side = math.isqrt(_MOST_SYMBOLS)
    reduced = (sheet.positions[rows] - sheet.positions[rows].min(axis=0)) / (sheet.stretch, 1)
    cells = np.minimum(reduced / sheet.size * side, side - 1).astype(int) @ (side, 1)
    flagged = np.flatnonzero(_mask(chart.flagged, sheet))[:_MOST_SYMBOLS]
    return np.union1d(rows[np.unique(cells, return_index=True)[1]], flagged)


def _reaches(chart: Map, rows: Indices, share: float) -> tuple[float, float]:
    """The metres of ellipse and of vector that fill a symbol's room; 0 for nothing to draw."""
    reaches = (_reach(shapes[rows, 0], 0.12 / share) for _, shapes in chart.ellipses)
    ellipses, vectors = max(reaches, default=0.0), 0.0
    if chart.vectors is not None:
        parts = np.nan_to_num(np.abs(chart.vectors[rows]), posinf=0.0)
        lengths = np.maximum(np.hypot(parts[:, 0], parts[:, 1]), parts[:, -1])
        vectors = _reach(lengths / 1.5, 0.15 / share)
    if chart.ellipses_at_tips and vectors and ellipses:
        return (max(vectors, ellipses),) * 2
    return ellipses, vectors


def _reach(lengths: Floats, overshoot: float) -> float:
    """A length that most stay within, and that none exceeds more than ``overshoot`` times."""
    lengths = lengths[np.isfinite(lengths) & (lengths > _NEGLIGIBLE)]
    if not len(lengths):
        return 0.0
    return max(float(np.quantile(lengths, 0.9)), float(lengths.max()) / overshoot)


def _remark(text: str) -> Any:
    return Line2D([], [], linestyle="", label=f"({text})")


def _draw_lines(axes: Any, chart: Map, sheet: _Sheet) -> list[Any]:
    if chart.lines is None or not len(chart.lines):
        return []
    count = len(sheet.placed)
    keys = np.unique(np.sort(chart.lines, axis=1).astype(np.int64) @ (count, 1))
    if len(keys) > _MOST_LINES:
        return [_remark(f"{len(keys):,} lines not drawn")]
    ends: Any = sheet.positions[np.column_stack(np.divmod(keys, count))]
    width = 0.8 if len(keys) < 300 else 0.3
    axes.add_collection(LineCollection(ends, colors=GREY, linewidths=width, zorder=1))
    return [Line2D([], [], color=GREY, linewidth=0.8, label="line of the network")]


def _draw_points(axes: Any, chart: Map, sheet: _Sheet) -> list[Any]:
    marked, flagged = _mask(chart.marked, sheet), _mask(chart.flagged, sheet)
    size = float(np.clip(45 / math.sqrt(max(len(marked), 1)), 1.0, 4.0))
    marked_size = 1.9 * size if marked.sum() > _MOST_NAMES else 7.0
    kinds: list[tuple[Mask, str, Any]] = [
        (sheet.placed & ~marked, "point", {"marker": "o", "ms": size, "color": INK, "mew": 0}),
        (marked, chart.marked_label, {"marker": "^", "ms": marked_size, "color": INK, "mew": 0}),
        (flagged, chart.flagged_label, {"marker": "o", "ms": 11, "color": RED, "mfc": "none"}),
    ]
    legend = []
    for chosen, name, style in kinds:
        if chosen.any():
            axes.plot(*sheet.positions[chosen].T, linestyle="", zorder=4, **style)
            style["ms"] = max(style["ms"], 4)
            legend.append(Line2D([], [], linestyle="", label=label(name, 40), **style))
    return legend


def _draw_vectors(
    axes: Any, chart: Map, sheet: _Sheet, rows: Indices, enlargement: float
) -> list[Any]:
    assert chart.vectors is not None
    starts, vectors = sheet.positions[rows], np.nan_to_num(chart.vectors[rows], posinf=0, neginf=0)
    shifts = sheet.offsets(vectors[:, :2], enlargement)
    thin = len(rows) > _MOST_NAMES
    arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "minlength": 0}
    axes.quiver(
        *starts.T, *shifts.T, color=ORANGE, width=0.012 if thin else 0.02, zorder=5, **arrows
    )
    axes.update_datalim(starts + shifts)
    name = label(chart.vector_label, 40)
    legend = [Line2D([], [], color=ORANGE, marker=">", markersize=4, label=name)]
    if vectors.shape[1] == 3:
        tops = starts + np.outer(vectors[:, 2], (0, enlargement))
        bars: Any = np.stack([starts, tops], axis=1)
        width = 1.5 if thin else 3.5
        axes.add_collection(LineCollection(bars, colors=GREEN, linewidths=width, alpha=0.6))
        upright: Any = {"marker": "|", "ms": 10, "mew": 3.5, "linestyle": "", "alpha": 0.6}
        legend.append(Line2D([], [], color=GREEN, label="its height part, up or down", **upright))
    return legend


def _draw_ellipses(
    axes: Any, chart: Map, sheet: _Sheet, rows: Indices, centres: Floats, enlargement: float
) -> list[Any]:
    legend = []
    for number, (name, shapes) in enumerate(chart.ellipses):
        colour = (BLUE, ORANGE, GREEN, RED, INK)[number % 5]
        style: dict[str, Any] = {
            "edgecolor": colour,
            "facecolor": "none" if number else f"{colour}22",
            "linestyle": ("-", "--", "-.", ":")[number % 4],
            "linewidth": 1.2 if len(rows) <= _MOST_NAMES else 0.5,
        }
        drawn = np.isfinite(shapes[rows]).all(axis=1) & np.isfinite(centres).all(axis=1)
        major, minor, bearing = shapes[rows][drawn].T
        diameter = 2 * enlargement * sheet.stretch
        form: Any = {"widths": diameter * major, "heights": diameter * minor, "units": "x"}
        angles = 90 - np.degrees(bearing)
        places = {"offsets": centres[drawn], "offset_transform": axes.transData}
        axes.add_collection(
            EllipseCollection(angles=angles, zorder=3, **form, **places, **style), False
        )
        outlines = sheet.offsets(_outlines(shapes[rows][drawn]), enlargement)
        axes.update_datalim((centres[drawn][:, None] + outlines).reshape(-1, 2))
        legend.append(Patch(label=label(name, 40), **style))
    return legend


def _outlines(ellipses: Floats) -> Floats:
    """``(n, 32, 2)``: places round each ellipse, in metres from its centre."""
    turns = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    major, minor, bearing = ellipses.T[:, :, None]
    places = (major * np.cos(turns) + 1j * minor * np.sin(turns)) * 1j * np.exp(-1j * bearing)
    return np.stack([places.real, places.imag], axis=2)


def _line_ends(chart: Map, sheet: _Sheet) -> Floats:
    if chart.lines is None or len(sheet.placed) > _MOST_NAMES:
        return np.zeros((0, 2, 2))
    return sheet.positions[np.unique(np.sort(chart.lines, axis=1), axis=0)[:300]]


def _along(ends: Floats, count: int) -> Floats:
    """Places along ``(m, 2, 2)`` lines."""
    shares = np.linspace(0, 1, count)[1:, None, None]
    return (ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, 2)


def _draw_names(axes: Any, chart: Map, sheet: _Sheet, ink: Floats) -> None:
    """Name the points, or in a large network the flagged ones."""
    rows = np.flatnonzero(sheet.placed)
    if len(rows) > _MOST_NAMES:
        rows, ink = np.flatnonzero(_mask(chart.flagged, sheet))[: _MOST_NAMES // 2], ink[:0]
    # The network takes about 45 typographic points for each inch of the figure.
    paper = 45 * _WIDTH_INCHES / sheet.size / np.array([sheet.stretch, 1])
    names = [label(chart.names[row]) for row in rows.tolist()]
    draw_names(axes, names, sheet.positions[rows], ink, paper)


def _frame(axes: Any, chart: Map, sheet: _Sheet, room: float) -> None:
    if sheet.placed.any():
        margin = (
            np.array([sheet.stretch, 1.0])
            * (0.06 if len(sheet.placed) <= _MOST_NAMES else 0.01)
            * sheet.size
        )
        low, high = np.nanmin(sheet.positions, axis=0), np.nanmax(sheet.positions, axis=0)
        # The scales lie in a strip under the network.
        strip = (0, 0.6 * room + 0.03 * sheet.size if room else 0)
        axes.update_datalim([low - margin - strip, high + margin])
    axes.margins(0.02)
    axes.set_aspect(sheet.stretch, adjustable="datalim")
    axes.autoscale_view()
    axes.locator_params(nbins=6)
    axes.tick_params(axis="y", labelrotation=90)
    for tick in axes.get_yticklabels():
        tick.set_verticalalignment("center")
    if chart.geographic:
        axes.xaxis.set_major_formatter(lambda x, _: f"{x - 360 * round(x / 360):z.10g}")
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:z.10g}" if abs(y) <= 90 else "")
    axes.grid()
    axes.set_xlabel("longitude (°)" if chart.geographic else "east (m)")
    axes.set_ylabel("latitude (°)" if chart.geographic else "north (m)")


def _draw_scales(axes: Any, scales: list[tuple[str, float, str]], room: float) -> None:
    """One bar for each enlargement. Bars are in the plot's own units, so they follow a zoom."""
    bars: list[Any] = []
    for name, reach, colour in scales:
        metres = _round_length(reach)
        bar = AuxTransformBox(axes.transData)
        ends = [0, metres / reach * room]
        bar.add_artist(Line2D(ends, [0, 0], color=colour, marker="|", ms=6, mew=1.3, gid="scale"))
        text = TextArea(f"{_length_text(metres)}, {name}", textprops={"color": INK})
        bars.append(HPacker(children=[bar, text], align="center", pad=0, sep=6))
    if bars:
        column = VPacker(children=bars, align="left", pad=0, sep=3)
        box = AnchoredOffsetbox("lower left", child=column, pad=0.5, borderpad=0.5)
        box.patch.set(facecolor="#ffffffd0", edgecolor="none")
        axes.add_artist(box)


def _round_length(metres: float) -> float:
    """The 1, 2 or 5 times a power of ten that is nearest to ``metres``."""
    steps = 10.0 ** math.floor(math.log10(metres)) * np.array([1, 2, 5, 10])
    return float(steps[np.argmin(np.abs(np.log(steps / metres)))])


def _length_text(metres: float) -> str:
    if metres >= 1:
        return f"{metres:,.0f} m"
    return f"{metres * 1e3:g} mm" if metres >= 1e-5 else f"{metres * 1e6:g} µm"


def draw_names(
    axes: Any, names: Sequence[str], positions: Floats, ink: Floats, paper: Floats
) -> None:
    """``ink`` samples what is drawn; ``paper`` is typographic points for a unit of x and of y."""
    size = 8.5 if len(names) < 25 else 7.0
    obstacles = [positions * paper, ink * paper]
    costs = [np.full(len(positions), _CLASH), np.ones(len(ink))]
    # Among many points, a name that stands off could be taken for a neighbour's.
    detours = _DISTANCES * (0.15 if len(names) < 25 else 2.0)
    for name, position in zip(names, positions, strict=True):
        half = size * np.array([0.31 * len(name), 0.6])
        middles = position * paper + _GAPS + _SIDES * half
        covered = (np.abs(np.vstack(obstacles) - middles[:, None]) < half + 2).all(axis=2)
        best = int(np.argmin(covered @ np.concatenate(costs) + detours))
        obstacles.append(middles[best] + np.linspace(-1, 1, 5)[:, None] * (half[0], 0))
        costs.append(np.full(5, _CLASH))
        axes.annotate(
            name,
            position,
            _GAPS[best],
            textcoords="offset points",
            ha=("center", "left", "right")[_SIDES[best, 0]],
            va=("center", "bottom", "top")[_SIDES[best, 1]],
            size=size,
            color=INK,
            zorder=6,
            bbox={"boxstyle": "round,pad=0.1", "fc": "#ffffffb0", "ec": "none"},
        )
