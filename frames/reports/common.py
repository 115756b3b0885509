"""The parts that most reports share: points in any form, statistics and the verdict."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frames.core.columns import column_names, point_columns
from frames.core.coordinates import coordinate_system_of
from frames.core.covariance import sandwich
from frames.core.ellipses import error_ellipses
from frames.core.points import Points, epoch_text, origin_of, reference_of
from frames.core.result import Statistics
from frames.geodesy.axes import DIRECTIONS, axes_matrix
from frames.geodesy.crs import crs_name
from frames.geodesy.ellipsoid import Ellipsoid, horizon_at
from frames.geodesy.units import MM, unit_size
from frames.reports.document import Bars, Column, Facts, Map, Table
from frames.reports.render.rows import Rows
from frames.support.arrays import Floats, Mask
from frames.support.errors import counted

# Those that identify a station, or give its geoid.
_USED_COLUMNS = {
    *("site_code", "point_code", "domes", "solution", "technique", "description", "a_priori"),
    *("valid_from", "valid_to", "data_start", "data_end", "geoid_height", "xi", "eta"),
}


def percent(probability: float) -> str:
    """``95 %`` for 0.95."""
    return f"{100 * probability:.6g} %"


def point_rows(points: Points, **extra: Any) -> Rows:
    """The JSON's ``points``: the columns of a point table, then ``extra`` ones."""
    return Rows({**point_columns(points, every_correlation=True), **extra})


def component_names(points: Points) -> tuple[str, ...]:
    """What sigmas and velocities are along: the axes x, y, z, or e, n, u."""
    return tuple(name[1:] for name in column_names(points.form, points.dimension).sigmas)


def millimetre_columns(headings: Iterable[str], metres: Floats, unit: str = "mm") -> list[Column]:
    """One column a heading from an ``(n, k)`` array in metres, with decimals to suit its size."""
    values = np.asarray(metres) / MM
    sizes = np.abs(values[:: 1 + len(values) // 1000])
    sizes = sizes[sizes > 1e-4]
    digits = 2 if len(sizes) and np.median(sizes) < 1 else 1
    return [Column(name, part, digits, unit) for name, part in zip(headings, values.T, strict=True)]


def ellipse_columns(ellipses: Floats, angle_unit: str = "deg", prefix: str = "") -> list[Column]:
    """Semi-axes and bearing, from the array of `error_ellipses`. A circle has no bearing."""
    round_ = ellipses[:, 0] - ellipses[:, 1] <= 1e-6 * ellipses[:, 0] + 1e-9
    bearings = np.where(round_, np.nan, ellipses[:, 2]) / unit_size(angle_unit, "angle")
    axes = millimetre_columns([f"{prefix}a", f"{prefix}b"], ellipses[:, :2])
    return [*axes, Column(f"{prefix}bearing", bearings, 1, angle_unit)]


def points_table(
    points: Points,
    title: str = "Points",
    *,
    extra: Sequence[Column] = (),
    priority: Floats | None = None,
    note: str = "",
) -> Table:
    """Names, coordinates, and whichever of sigmas, velocities and differing epochs there are."""
    columns = [Column("name", points.names), *_coordinate_columns(points)]
    components = component_names(points)
    if points.sigmas is not None:
        columns += millimetre_columns([f"s{name}" for name in components], points.sigmas)
    if points.velocities is not None:
        columns += millimetre_columns([f"v{n}" for n in components], points.velocities, "mm/yr")
    if points.epochs is not None and len(points) and np.ptp(points.epochs) != 0:
        columns.append(Column("epoch", points.epochs, 4))
    return Table(title, [*columns, *extra], None, priority, note)


def _coordinate_columns(points: Points) -> list[Column]:
    columns = [
        Column(name, values, 9, "deg") if name in ("lon", "lat") else Column(name, values, 4, "m")
        for name, values in zip(points.coordinate_names, points.coordinates.T, strict=True)
    ]
    if points.dimension != 2 and (height := reference_of(points).height).gravity_related:
        columns[-1] = replace(columns[-1], heading=f"H ({height.name})")
    if points.form == "geographic":
        columns[:2] = columns[1], columns[0]
    return columns


def points_summary(points: Points) -> str:
    """``7 points (east, north) in EPSG:25830, from a.csv``, for a list of inputs."""
    names = ", ".join(points.coordinate_names)
    names = f"geocentric {names}" if points.geocentric else names
    summary = f"{counted(len(points), 'point')} ({names})"
    if references := list(dict.fromkeys(filter(None, [points.frame, crs_name(points.crs or "")]))):
        summary += f" in {', '.join(references)}"
    if points.height_kind == "gravity-related" and points.dimension != 2:
        summary += ", with gravity-related heights"
    if epochs := epoch_text(points):
        summary += f" at {epochs}"
    origin = origin_of(points)
    return summary if origin is None else f"{summary}, from {origin.path}"


def unread(**inputs: Points) -> list[tuple[str, tuple[str, ...]]]:
    """Each input by its file or its role, with the columns that only pass through."""
    return [
        (
            origin.path if (origin := origin_of(points)) else role,
            tuple(title for title in points.columns if title not in _USED_COLUMNS),
        )
        for role, points in inputs.items()
    ]


def axes_text(points: Points) -> str:
    """Where the coordinates point, in words."""
    if points.geocentric:
        return "geocentric x, y, z"
    if points.form != "cartesian":
        return ", ".join(points.coordinate_names)
    x, y = (DIRECTIONS[letter] for letter in points.axes or "en")
    return f"x {x}, y {y}, z up" if points.dimension == 3 else f"x {x}, y {y}"


def statistics_facts(
    statistics: Statistics, *more: tuple[str, str], title: str = "Statistics"
) -> Facts:
    """The counts, ``vtpv``, ``sigma0`` and the global test, then ``more`` labelled statements."""
    sigma0, test = statistics["sigma0"], statistics.get("global_test")
    items = [
        ("Observations", f"{statistics['observations']:,}"),
        ("Unknowns", f"{statistics['unknowns']:,}"),
        *([("Datum defect", str(statistics["defect"]))] if statistics["defect"] else []),
        ("Degrees of freedom", f"{statistics['dof']:,}"),
        ("vtpv", f"{statistics['vtpv']:.6g}"),
        ("sigma0", "not estimable" if sigma0 is None else f"{sigma0:.4g}"),
    ]
    if test is not None:
        limits = f"sigma0 should lie between {test.lower:.3f} and {test.upper:.3f}"
        outcome = "passed" if test.passed else "failed"
        items.append(("Global test", f"{outcome} at {percent(test.confidence)}: {limits}"))
    return Facts(title, [*items, *more])


def verdict(
    statistics: Statistics, flagged: int = 0, noun: str = "observation"
) -> tuple[str, bool | None]:
    """A `Document`'s verdict and ``passed``, from the global test and the number of outliers."""
    sigma0, test = statistics["sigma0"], statistics.get("global_test")
    if sigma0 is None:
        return f"There is no redundancy: nothing checks the {noun}s, so an error would pass.", None
    outliers = f"No {noun} is flagged as an outlier."
    if flagged:
        outliers = f"{counted(flagged, noun)} {'is' if flagged == 1 else 'are'} flagged: check "
        outliers += "it" if flagged == 1 else "them"
        alpha = statistics.get("outlier_test", {}).get("alpha", 0.0)
        chance = alpha * statistics["observations"] if noun == "observation" else 0.0
        outliers += f" (chance alone flags about {chance:,.0f})." if chance >= 1 else "."
    if test is None:
        unstated = f"No sigmas were stated, so there is no global test (sigma0 {sigma0:.3g})."
        return f"{unstated} {outliers}", False if flagged else None
    if test.passed:
        outcome = "passes: the residuals agree with the stated sigmas"
    elif sigma0 > test.upper:
        outcome = "fails: the residuals are larger than the stated sigmas allow"
    else:
        outcome = "fails on the safe side: the residuals are smaller than the stated sigmas imply"
    sentence = f"The global test {outcome} (sigma0 {sigma0:.3g}). {outliers}"
    return sentence, bool(test.passed) and not flagged


def point_ellipses(points: Points, scale: float = 1.0) -> Floats | None:
    """Horizontal error ellipses with bearings from north; None for heights or without sigmas."""
    covariance = points.position_covariance
    if covariance is None or points.dimension == 1:
        return None
    return error_ellipses(local_blocks(points, covariance.blocks()), scale)


def points_figure(
    points: Points,
    title: str,
    *,
    vectors: Floats | None = None,
    scale: float | None = 1.0,
    ellipse_label: str = "standard ellipse",
    **fields: Any,
) -> Map | Bars:
    """A map of points in any form, or bars for heights.

    ``vectors`` are in metres along the points' own axes. The points' ellipses are drawn times
    ``scale``, or not at all for None. ``fields`` are further fields of `Map`.
    """
    if points.dimension == 1:
        return _height_bars(points, title, vectors, scale, fields.get("flagged"))
    if scale is not None and "ellipses" not in fields:
        ellipses = point_ellipses(points, scale)
        fields["ellipses"] = [] if ellipses is None else [(ellipse_label, ellipses)]
    if points.geocentric:
        positions = _ellipsoid(points).geographic(points.coordinates)[:, :2]
    else:
        positions = points.coordinates[:, :2]
        positions = positions @ axes_matrix(points.axes, 2).T if points.axes else positions
    return Map(
        title,
        points.names,
        positions,
        geographic=points.geocentric or points.form == "geographic",
        vectors=None if vectors is None else local_vectors(points, vectors),
        **fields,
    )


def _height_bars(
    points: Points, title: str, vectors: Floats | None, scale: float | None, flagged: Mask | None
) -> Bars:
    errors = None if points.sigmas is None or scale is None else scale * points.sigmas[:, 0] / MM
    if vectors is not None:
        return Bars(title, points.names, np.ravel(vectors) / MM, "mm", errors, flagged)
    if errors is not None:
        kind = "standard deviation" if scale == 1 else "half the confidence interval"
        return Bars(f"{title}: {kind}", points.names, errors, "mm", None, flagged)
    return Bars(title, points.names, points.coordinates[:, 0], "m", None, flagged)


def _ellipsoid(points: Points) -> Ellipsoid:
    return coordinate_system_of(points).ellipsoid


def _local_turn(points: Points) -> Floats | None:
    """From the points' own axes to east, north and up: one matrix, one a point, or None for I."""
    if points.geocentric:
        return horizon_at(points.coordinates, _ellipsoid(points))
    return None if points.axes is None else axes_matrix(points.axes, points.dimension)


def local_vectors(points: Points, vectors: Floats) -> Floats:
    """``(n, d)`` vectors along the points' own axes, as east, north (and up)."""
    turn = _local_turn(points)
    if turn is None:
        return vectors
    # An unknown component must spoil only the directions that it takes part in.
    terms = turn * vectors[:, None, :]
    return np.where(turn == 0, 0.0, terms).sum(axis=2)


def local_blocks(points: Points, blocks: Floats) -> Floats:
    """``(n, d, d)`` covariance blocks along the points' own axes, as east, north (and up)."""
    turn = _local_turn(points)
    return blocks if turn is None else sandwich(turn, blocks)
