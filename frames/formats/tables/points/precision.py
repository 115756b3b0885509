"""The sigmas, correlations and velocities of a point table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from frames.core.columns import ColumnNames, column_names, covariance_blocks
from frames.core.covariance import BlockCovariance, sandwich
from frames.core.definiteness import check_blocks
from frames.core.points import Points, evolve, locate, require_known
from frames.formats.tables.table import InputTable
from frames.geodesy.axes import axes_matrix
from frames.geodesy.ellipsoid import horizon_at
from frames.support.arrays import Floats, Mask
from frames.support.errors import InputError, listing
from frames.support.options import option

_FAMILIES = ("cartesian", "grid")
_NO_HEIGHT = 1e5


def with_precision(points: Points, table: InputTable) -> Points:
    """The points with the velocities and the covariance that the table gives."""
    velocities = _velocities(points, table)
    blocks = _blocks(points, table, moving=velocities is not None)
    covariance = None if blocks is None else BlockCovariance(blocks)
    return evolve(points, velocities=velocities, covariance=covariance)


def read_correlation(table: InputTable, key: str) -> Floats:
    """A column of correlation coefficients, zero where blank."""
    column = table.columns[key]
    values = np.nan_to_num(column.numbers())
    column.refuse(np.abs(values) > 1, "a correlation lies between -1 and 1; this is not one")
    return values


def _velocities(points: Points, table: InputTable) -> Floats | None:
    family = _family(points, table, ("velocities",))
    if family is None:
        return None
    everywhere = np.ones(points.coordinates.shape, dtype=bool)
    values = _lengths(table, _names(family, points).velocities, everywhere, "velocity")
    turn = None if values is None else _turn(points, table, family)
    return values if values is None or turn is None else (turn @ values[:, :, None])[:, :, 0]


def _blocks(points: Points, table: InputTable, *, moving: bool) -> Floats | None:
    family = _family(points, table, ("sigmas", "velocity_sigmas", "correlations"))
    own = "cartesian" if points.form == "cartesian" else "grid"
    names = _names(family or own, points)
    sigmas = _sigmas(points, table, names, moving=moving)
    correlations = {}
    for key, place in names.correlations.items():
        if key in table.columns and (values := read_correlation(table, key)).any():
            if sigmas is None or place[1] >= sigmas.shape[1]:
                raise table.columns[key].fault(None, "a correlation needs both of its sigmas")
            correlations[place] = values
    if sigmas is None:
        return None
    blocks = covariance_blocks(sigmas, correlations)
    if len(correlations) > 1:
        try:
            check_blocks(blocks, points.names)
        except InputError as error:
            where = locate(points, points.names.index(error.points[0]))
            raise InputError(f"{where}{error}", points=error.points) from None
    turn = _turn(points, table, family or own)
    if turn is None:
        return blocks
    both = np.kron(np.eye(sigmas.shape[1] // points.dimension), turn)
    return sandwich(np.asarray(both, dtype=np.float64), blocks)


def _sigmas(
    points: Points, table: InputTable, names: ColumnNames, *, moving: bool
) -> Floats | None:
    """``(n, d)`` sigmas, or ``(n, 2 d)`` with the velocities'."""
    keys = names.sigmas
    if "sigma" in table.columns:
        if any(key in table.columns for key in keys):
            table.warn(f"column {table.columns['sigma'].title.text!r} is not used beside {keys[0]}")
        else:
            keys = ("sigma",) * points.dimension
    sigmas = _lengths(table, keys, points.known, "sigma")
    of_velocities = _lengths(table, names.velocity_sigmas, np.ones_like(points.known), "sigma")
    if sigmas is not None:
        _warn_of_unnamed_unit(table, keys[0], ("x", "east", "h"), "coordinates")
        if keys[0] == "sigma" and table.columns["sigma"].title.word == "sd" and sigmas.max() > 5:
            title = table.columns["sigma"].title.text
            table.warn(
                f"column {title!r} is read as sigmas of up to {sigmas.max():.0f} m; if it holds "
                f"slope distances, give {option('columns', f'{title}=slope_distance')}"
            )
    if of_velocities is None:
        return sigmas
    _warn_of_unnamed_unit(table, names.velocity_sigmas[0], names.velocities, "velocities")
    if not moving or sigmas is None:
        lacking = names.sigmas if moving else names.velocities
        raise table.columns[names.velocity_sigmas[0]].fault(None, f"it needs {listing(lacking)}")
    return np.hstack([sigmas, of_velocities])


def _warn_of_unnamed_unit(table: InputTable, key: str, of: Sequence[str], what: str) -> None:
    values = [table.columns[name] for name in of if name in table.columns]
    foreign = any(column.title.units.get("length", "m") != "m" for column in values)
    if foreign and not table.columns[key].title.units and table.options.length_unit is None:
        table.warn(f"the sigmas name no unit and are read as metres, unlike the {what}")


def _lengths(table: InputTable, keys: Sequence[str], needed: Mask, what: str) -> Floats | None:
    """Columns that come together, or None if all are absent or empty. Unneeded blanks are 0."""
    if not any(key in table.columns for key in keys):
        return None
    table.require_length_titles(keys)
    values = np.full((len(table), len(keys)), np.nan)
    for place, key in enumerate(keys):
        if key in table.columns:
            values[:, place] = table.lengths(table.columns[key])
    blank = np.isnan(values)
    if blank.all():
        return None
    for place, key in enumerate(keys):
        lacking = blank[:, place] & needed[:, place]
        if key in table.columns:
            column = table.columns[key]
            column.refuse(lacking, f"the {what} is empty, though others are given; give it too")
            if what == "sigma":
                column.refuse(values[:, place] < 0, "a sigma cannot be negative")
        elif lacking.any():
            given = [table.columns[name].title.text for name in keys if name in table.columns]
            others = f" (unknown columns: {listing(table.others, 4)})" if table.others else ""
            raise InputError(f"{table.path} has {listing(given)} but no {key}; add it{others}")
    values[blank] = 0.0
    return values


def _names(family: str, points: Points) -> ColumnNames:
    if points.dimension > 1:
        return column_names(family, points.dimension)
    if family == "grid":
        return column_names("height", 1)
    return ColumnNames(("z",), ("sz",), ("vz",), ("svz",), {"corr_zvz": (0, 1)})


def _family(points: Points, table: InputTable, fields: Sequence[str]) -> str | None:
    """Whether these columns are named after x, y, z (cartesian) or after east, north, up (grid)."""

    def present(names: ColumnNames) -> list[str]:
        return [key for field in fields for key in getattr(names, field) if key in table.columns]

    _rename_third(table)
    usable = {family: present(_names(family, points)) for family in _FAMILIES}
    own = "cartesian" if points.form == "cartesian" else "grid"
    order = sorted(_FAMILIES, key=lambda family: family != own)
    family = next((family for family in order if usable[family]), None)
    every = [key for name in _FAMILIES for key in present(column_names(name, 3))]
    if unused := [key for key in every if family is None or key not in usable[family]]:
        titles = listing(table.columns[key].title.text for key in unused)
        table.warn(f"{titles} not used: the points are {', '.join(points.coordinate_names)}")
    return family


def _rename_third(table: InputTable) -> None:
    """People mix sx, sy with sh, and se, sn with sz; the third follows the other two."""
    columns = table.columns
    for prefix in ("s", "v", "sv"):
        for first, own, other in ("xzu", "euz"):
            lone = prefix + other in columns and prefix + own not in columns
            if lone and prefix + first in columns:
                columns[prefix + own] = columns.pop(prefix + other)


def _turn(points: Points, table: InputTable, family: str) -> Floats | None:
    """The matrix, or one a point, from the columns' axes to the points'; None if they agree."""
    if points.dimension == 1 or (family == "cartesian") == (points.form == "cartesian"):
        return None
    if points.form == "geographic":
        raise InputError(
            f"{table.path}: beside lat and lon, columns named after x, y, z could be geocentric "
            "or local. If they are along east, north and up, name them se, sn, su and ve, vn, vu; "
            "if they are geocentric, give the coordinates as x, y, z"
        )
    if points.form == "grid":
        return axes_matrix(table.options.axes, points.dimension)
    if points.geocentric:
        require_known(points, "turning east, north and up to x, y, z")
        return np.swapaxes(horizon_at(points.coordinates), 1, 2)
    if (np.abs(points.coordinates[:, 2:]) > _NO_HEIGHT).any():
        raise InputError(
            f"{table.path}: z is no height, yet not all points lie on the Earth, so east, north "
            "and up have no meaning; check the coordinates, or give sx, sy, sz and vx, vy, vz"
        )
    return axes_matrix(points.axes, points.dimension).T
