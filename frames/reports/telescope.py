"""The part of an adjustment's report on its local tie: the vectors, the axes and the arcs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.geodesy.units import ARCSEC, DEGREE, MM
from frames.network.telescopes.mount import Z, rotation, turned
from frames.network.telescopes.result import AdjustedTelescope, TelescopeGeometry
from frames.network.telescopes.tie import LocalTie, TieVectors, tie_vectors
from frames.reports.common import millimetre_columns
from frames.reports.document import Column, Drawing, Table
from frames.reports.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, label
from frames.stations.identity import text_column
from frames.support.arrays import Floats

# What the table of axes shows: each attribute's label, its unit and that unit's size.
_QUANTITIES = {
    "axis_offset": ("axis offset", "mm", MM),
    "non_orthogonality": ("non-orthogonality", "arcsec", ARCSEC),
    "tilt_east": ("tilt east, from the normal", "arcsec", ARCSEC),
    "tilt_north": ("tilt north, from the normal", "arcsec", ARCSEC),
    "plumb_tilt_east": ("tilt east, from the plumb line", "arcsec", ARCSEC),
    "plumb_tilt_north": ("tilt north, from the plumb line", "arcsec", ARCSEC),
    "axis_azimuth": ("azimuth of the primary axis", "deg", DEGREE),
    "axis_elevation": ("elevation of the primary axis", "deg", DEGREE),
}
_DIGITS = {"mm": 2, "arcsec": 1, "deg": 5}
# Arcs may have the same positions, so one marker must not hide another.
_STYLES = ((BLUE, "."), (ORANGE, "s"), (GREEN, "x"), (RED, "D"))
# More arcs than this about one axis get no legend.
_MOST_LABELS = 6


def tie_sections(tie: LocalTie, points: Points) -> list[Table]:
    """The tie vectors, and each telescope's axes and arcs."""
    vectors = tie_vectors(points, tie.members)
    tables = [] if vectors is None else _vector_tables(vectors, points)
    if tie.telescopes:
        tables += [
            _axes_table([one.geometry for one in tie.telescopes]),
            _arcs_table(tie.telescopes),
        ]
    return tables


def tie_figures(tie: LocalTie) -> list[Drawing]:
    """Each telescope's arcs, seen along both its axes."""
    return [
        Drawing(f"The arcs of {one.geometry.name}", (8.0, 4.4), partial(_draw, one))
        for one in tie.telescopes
    ]


def _draw(telescope: AdjustedTelescope, axes: Any) -> None:

    draw_arcs(axes, telescope)


def tie_json(tie: LocalTie, points: Points) -> dict[str, Any]:
    """The keys ``telescopes`` and ``tie_vectors``, in metres and radians."""
    telescopes = [
        {**asdict(one.geometry), "arcs": [asdict(arc) for arc in one.arcs]}
        for one in tie.telescopes
    ]
    vectors, rows = tie_vectors(points, tie.members), []
    for row, target in enumerate(() if vectors is None else vectors.targets):
        assert vectors is not None
        spans = [None] * 3 if vectors.geocentric is None else vectors.geocentric[row].tolist()
        values = [*spans, *vectors.local[row].tolist(), *_sigmas(vectors)[row].tolist()]
        keys = ("dx", "dy", "dz", "east", "north", "up", "se", "sn", "su")
        rows.append(
            {
                "from": vectors.origin,
                "to": target,
                **dict(zip(keys, values, strict=True)),
                "covariance_enu": vectors.covariances[row].tolist(),
            }
        )
    return {"telescopes": telescopes, "tie_vectors": rows}


def _sigmas(vectors: TieVectors) -> Floats:
    return np.sqrt(np.maximum(np.einsum("mii->mi", vectors.covariances), 0.0))


def _vector_tables(vectors: TieVectors, points: Points) -> list[Table]:
    def metres(headings: Sequence[str], values: Floats) -> list[Column]:
        return [Column(name, part, 4, "m") for name, part in zip(headings, values.T, strict=True)]

    names = Column("to", vectors.targets)
    local = [
        names,
        *metres(("east", "north", "up"), vectors.local),
        *millimetre_columns(("se", "sn", "su"), _sigmas(vectors)),
    ]
    tables = [Table(f"Tie vectors from {vectors.origin}", local)]
    if vectors.geocentric is not None:
        ends = points.select(vectors.targets)
        codes = [
            Column(key.replace("_", " "), text_column(ends, key)) for key in ("site_code", "domes")
        ]
        geocentric = [
            names,
            *(column for column in codes if any(column.values)),
            *metres(("dx", "dy", "dz"), vectors.geocentric),
            Column("length", np.linalg.norm(vectors.geocentric, axis=1), 4, "m"),
        ]
        tables.append(Table(f"Geocentric tie vectors from {vectors.origin}", geocentric))
    return tables


def _axes_table(telescopes: Sequence[TelescopeGeometry]) -> Table:
    rows = []
    for telescope in telescopes:
        for key, (title, unit, size) in _QUANTITIES.items():
            value, from_normal = getattr(telescope, key), key.removeprefix("plumb_")
            if value is None or (key != from_normal and value == getattr(telescope, from_normal)):
                continue
            sigma = getattr(telescope, f"{from_normal}_sigma")
            rows.append((telescope.name, title, value / size, sigma / size, unit))
    names, labels, values, sigmas, units = zip(*rows, strict=True)

    def numbers(heading: str, some: Sequence[float]) -> Column:
        texts = [f"{value:z.{_DIGITS[unit]}f}" for value, unit in zip(some, units, strict=True)]
        return Column(heading, texts, numbers=np.array(some))

    columns = [
        Column("telescope", names),
        Column("quantity", labels),
        numbers("value", values),
        numbers("sigma", sigmas),
        Column("unit", units),
    ]
    return Table("Telescope axes", columns)


def _arcs_table(telescopes: Sequence[AdjustedTelescope]) -> Table:
    arcs = [arc for one in telescopes for arc in one.arcs]
    columns = [
        Column("telescope", [one.geometry.name for one in telescopes for _ in one.arcs]),
        Column("arc", [arc.arc for arc in arcs]),
        Column("axis", [arc.axis for arc in arcs]),
        Column("positions", [arc.positions for arc in arcs], 0),
        Column("targets", [arc.targets for arc in arcs], 0),
        Column("points", [arc.points for arc in arcs], 0),
        Column("sweep", [arc.sweep / DEGREE for arc in arcs], 0, "deg"),
        Column("misfit", np.array([arc.misfit for arc in arcs], dtype=float) / MM, 2, "mm"),
    ]
    note = "The misfit is the RMS distance between the targets adjusted with and without the mount."
    return Table("Telescope arcs", columns, note=note)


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
