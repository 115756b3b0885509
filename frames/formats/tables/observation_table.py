"""Reading a table of observations."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from frames.core.points import Points
from frames.formats.tables.column import Column, parse_angle, parse_length
from frames.formats.tables.declared_columns import DeclaredColumns, declared_columns
from frames.formats.tables.header import find_header, text_readings
from frames.formats.tables.numbers import is_number, parse_number, split_unit
from frames.formats.tables.options import checked_options
from frames.formats.tables.point_precision import read_correlation
from frames.formats.tables.table import Table, is_workbook, read_tables, release_memory
from frames.formats.tables.unit_names import fold
from frames.formats.tables.vocabulary import KINDS, OBSERVATIONS
from frames.geodesy.units import UNITS
from frames.observations.network import Defaults, Network, locate
from frames.observations.table import ANGULAR, KIND_NAMES, Kind, Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, suggestion, warn
from frames.support.files import PathLike
from frames.support.text import read_head

# A bare sigma this large, in gon or degrees, is far more likely to be in cc or arcseconds.
_DOUBTFUL_SIGMA = 0.1
_TERMS = re.compile(r"(?<=[^eE+])\+")
# The columns that can hold each component's value and sigma.
_VALUES = (("dx", "x", "east"), ("dy", "y", "north"), ("dz", "z", "h"))
_SIGMAS = (("sx", "se"), ("sy", "sn"), ("sz", "su"))
_CORRELATIONS = {
    (0, 1): ("corr_xy", "corr_en"),
    (0, 2): ("corr_xz", "corr_eu"),
    (1, 2): ("corr_yz", "corr_nu"),
}
_LOCAL = ("east", "north", "se", "sn", "corr_en", "corr_eu", "corr_nu")


def is_observation_table(path: PathLike, **options: Any) -> bool:
    """Whether a file has the header of a table of observations."""
    checked = checked_options(options)
    if is_workbook(path):
        from frames.formats.tables.xlsx import read_sheets, sheet_readings

        heads = [*map(sheet_readings, read_sheets(str(path), checked.sheet).values())]
    else:
        lines = read_head(path, encoding=checked.encoding).split("\n")[:60]
        heads = [list(text_readings(lines, OBSERVATIONS))]
    renames = DeclaredColumns(renames=declared_columns(checked.columns, OBSERVATIONS).renames)
    return any(find_header(readings, OBSERVATIONS, renames) for readings in heads)


def read_observations(path: PathLike, points: Points, **options: Any) -> Network:
    """The network of these points and a table's observations. New names become new points."""
    network = _network(*read_tables(path, OBSERVATIONS, checked_options(options)), points=points)
    release_memory()
    return network


def _network(table: Table, *, points: Points) -> Network:
    kinds = _kinds(table)
    points, ends = _ends(table, kinds, points)
    sets, _ = _labels(table, "set")
    groups, group_names = _labels(table, "group")
    columns: dict[str, Any] = {
        "kinds": kinds,
        **ends,
        **_values_and_sigmas(table, kinds),
        "sets": sets,
        "groups": groups,
        "lines": table.lines,
    }
    if "zenith" in table.columns:
        columns["zeniths"] = _radians(table, table.columns["zenith"])
    for key in ("from_height", "to_height"):
        if key in table.columns:
            columns[f"{key}s"] = np.nan_to_num(table.lengths(table.columns[key]))
    columns = _with_components(table, columns, points)
    observations = Observations.create(
        len(columns["kinds"]), **columns, group_names=group_names, path=table.path
    )
    defaults = Defaults(angles=_shown_unit(table))
    return Network(points)._evolve(_observations=observations, _defaults=defaults)


def _kinds(table: Table) -> Any:
    def code(text: str) -> float:
        if fold(text) not in KINDS:
            near = suggestion(text[:40], KIND_NAMES) or f"; use {', '.join(KIND_NAMES)}"
            raise InputError(f"{text[:40]!r} is not a kind of observation{near}")
        return KIND_NAMES.index(KINDS[fold(text)])

    column = table.columns["kind"]
    codes = column.parsed(code)
    column.refuse(np.isnan(codes), f"the kind is empty; give one of {', '.join(KIND_NAMES)}")
    return codes.astype(np.int8)


def _ends(table: Table, kinds: Any, points: Points) -> tuple[Points, dict[str, Indices]]:
    """The positions of each row's station, target and back target."""
    blank = ([""], np.zeros(len(table), dtype=np.intp))
    encoded = [
        table.columns[key].cells.categories() if key in table.columns else blank
        for key in ("from", "to", "back")
    ]
    points, found = locate(points, *([*map(str, names)] for names, _ in encoded))
    stations, targets, backs = (at[codes] for at, (_, codes) in zip(found, encoded, strict=True))
    single = kinds == Kind.COORDINATE
    differ = single & (stations >= 0) & (targets >= 0) & (stations != targets)
    _refuse(table, differ, "a coordinate belongs to one point; leave from or to empty")
    stations[single] = targets[single] = np.maximum(stations, targets)[single]
    _refuse(table, stations < 0, "the from point is missing; name it")
    _refuse(table, targets < 0, "the to point is missing; name it")
    angles = kinds == Kind.ANGLE
    _refuse(table, angles & (backs < 0), "an angle needs its first target in a column named back")
    if (idle := ~angles & (backs >= 0)).any():
        line = table.lines[idle.argmax()]
        warn(f"{table.path}, line {line}: only an angle has a back target; it is not used here")
        backs[idle] = -1
    return points, {"stations": stations, "targets": targets, "backs": backs}


def _refuse(table: Table, faulty: Any, cause: str) -> None:
    if faulty.any():
        raise InputError(f"{table.path}, line {table.lines[faulty.argmax()]}: {cause}")


def _labels(table: Table, key: str) -> tuple[Indices, list[str]]:
    """A number for each row's label, -1 where it has none, and the labels."""
    if key not in table.columns:
        return np.full(len(table), -1), []
    texts, codes = table.columns[key].cells.categories()
    labels = {str(text): number for number, text in enumerate(dict.fromkeys(filter(None, texts)))}
    return np.array([labels.get(text, -1) for text in texts])[codes], list(labels)


def _angle_unit(table: Table, column: Column) -> str | None:
    unit = column.title.units.get("angle")
    return unit if unit not in (None, "grad", "dms") else table.options.angles or unit


def _radians(table: Table, column: Column) -> Floats:
    degrees = column.degrees(_angle_unit(table, column))
    column.refuse(np.abs(degrees) > 360.01, "the angle is more than a full turn; check its unit")
    return np.radians(degrees)


def _values_and_sigmas(table: Table, kinds: Any) -> dict[str, Floats]:
    angular = np.isin(kinds, ANGULAR)
    angles, lengths = np.flatnonzero(angular), np.flatnonzero(~angular)
    values, sigmas = np.full((2, len(table)), np.nan)
    proportional = np.zeros(len(table))
    if (column := table.columns.get("value")) is not None:
        values[angles] = _radians(table, column.take(angles))
        values[lengths] = table.lengths(column.take(lengths))
    if (column := table.columns.get("sigma")) is not None:
        sigmas[angles] = _angle_sigmas(table, column.take(angles))
        sigmas[lengths], proportional[lengths] = _length_sigmas(table, column.take(lengths))
        column.refuse((sigmas < 0) | (proportional < 0), "a sigma cannot be negative")
    return {"values": values, "sigmas": sigmas, "proportional": proportional}


def _angle_sigmas(table: Table, column: Column) -> Floats:
    """Radians. A bare sigma is in its title's unit, or else in that of the angles."""
    if "angle" in column.title.units:
        return np.radians(column.degrees(_angle_unit(table, column)))
    unit = _angle_unit(table, table.columns.get("value", column))
    bare = column.plain()
    if bare is not None and unit in ("gon", "deg") and not (bare >= _DOUBTFUL_SIGMA).any():
        return bare * UNITS["angle"][unit]

    def degrees(text: str) -> float:
        if is_number(text) and (
            unit in (None, "packed", "dms") or parse_number(text, column.style) >= _DOUBTFUL_SIGMA
        ):
            raise InputError(
                f"the sigma {text} of an angle needs its unit; write it as {text}cc, {text}mgon, "
                f"{text}arcsec or {text}deg, or title the column sigma (cc)"
            )
        return parse_angle(text, column.style, unit)

    return np.radians(column.parsed(degrees))


def _length_sigmas(table: Table, column: Column) -> tuple[Floats, Floats]:
    """The constant part in metres, and the proportional part, of sigmas such as ``5mm+1ppm``."""
    if column.plain() is not None:
        return table.lengths(column), np.zeros(len(column.lines))
    unit = table.length_unit(column)

    def parts(text: str) -> tuple[float, float]:
        constant = proportional = 0.0
        terms = _TERMS.split(text.lstrip("± ")) if "+" in text or "±" in text else [text]
        for term in terms:
            number, rest = split_unit(term.strip() if " " in term else term)
            if size := UNITS["scale"].get(rest.lower().replace("mm/km", "ppm")):
                proportional += parse_number(number, column.style) * size
            elif len(terms) > 1 and not rest and "length" not in column.title.units:
                raise InputError(f"each part of {text!r} needs its unit, as in 5mm+1ppm")
            else:
                constant += parse_length(
                    term.strip() if " " in term else term, column.style, unit, table.foot
                )
        return constant, proportional

    constants = column.parsed(lambda text: parts(text)[0])
    return constants, np.nan_to_num(column.parsed(lambda text: parts(text)[1]))


def _merged(table: Table, keys: tuple[str, ...]) -> Floats:
    """For each row, the length in whichever of these columns has one."""
    values = np.full(len(table), np.nan)
    for key in keys:
        if key in table.columns:
            more = table.lengths(table.columns[key])
            clash = ~np.isnan(values) & ~np.isnan(more)
            table.columns[key].refuse(clash, f"only one of {', '.join(keys)} may be filled")
            values = np.where(np.isnan(more), values, more)
    return values


def _with_components(table: Table, columns: dict[str, Any], points: Points) -> dict[str, Any]:
    """The columns with a row for each component of each vector and observed position."""
    rows = np.flatnonzero(np.isin(columns["kinds"], (Kind.VECTOR, Kind.COORDINATE)))
    if len(rows) == 0:
        return columns
    part = table.take(rows)
    values, sigmas = _components(part, {key: old[rows] for key, old in columns.items()}, points)
    given = ~np.isnan(values)
    # In a plan nothing is measured yet, and every component that has a sigma, or all, will be.
    planned = ~given.any(axis=1)
    given[planned] = ~np.isnan(sigmas[planned])
    given[~given.any(axis=1)] = True
    common = np.isnan(sigmas)
    sigmas = np.where(common, columns["sigmas"][rows, None], sigmas)
    proportional = np.where(common, columns["proportional"][rows, None], 0.0)

    counts = np.ones(len(table), dtype=np.intp)
    counts[rows] = given.sum(axis=1)
    places = (np.cumsum(counts) - counts)[rows, None] + np.cumsum(given, axis=1) - 1
    spread = {key: np.repeat(old, counts) for key, old in columns.items()}
    spread["components"] = np.zeros(counts.sum(), dtype=np.int8)
    spread["components"][places[given]] = np.nonzero(given)[1]
    for key, new in (("values", values), ("sigmas", sigmas), ("proportional", proportional)):
        spread[key][places[given]] = new[given]
    return {**spread, "correlations": _correlations(part, given, places)}


def _components(table: Table, columns: dict[str, Any], points: Points) -> tuple[Floats, Floats]:
    """``(n, d)`` values and sigmas of rows that are all vectors or positions, NaN where blank."""
    turned = points.geocentric or points.form == "geographic" or points.axes not in (None, "en")
    for key in _LOCAL:
        if turned and key in table.columns and any(table.columns[key].cells.categories()[0]):
            raise table.columns[key].fault(
                None, "the points' axes are not east and north; give x, y, z and sx, sy, sz"
            )
    for keys in (*zip(*_VALUES, strict=True), *zip(*_SIGMAS, strict=True)):
        table.require_length_titles(keys)
    values = np.column_stack([_merged(table, keys) for keys in _VALUES])
    sigmas = np.column_stack([_merged(table, keys) for keys in _SIGMAS])
    _refuse(table, (sigmas < 0).any(axis=1), "a sigma cannot be negative")
    vectors, alone = columns["kinds"] == Kind.VECTOR, ~np.isnan(columns["values"])
    bare = np.isnan(values).all(axis=1)
    _refuse(table, vectors & alone & bare, "a vector has its values in dx, dy, dz, not in value")
    _refuse(table, ~vectors & alone & ~bare, "give value (a height) or x, y, z, not both")
    values[alone & bare, 2] = columns["values"][alone & bare]
    axes = [2] if points.dimension == 1 else list(range(points.dimension))
    beyond = ~np.isnan(np.delete(values, axes, axis=1)).all(axis=1)
    names = ", ".join(points.coordinate_names)
    _refuse(table, beyond, f"it has a component that the points ({names}) lack; add that column")
    blank = np.isnan(values[:, axes])
    partial = vectors & blank.any(axis=1) & ~blank.all(axis=1)
    _refuse(table, partial, f"a vector needs a component along each of {names}")
    return values[:, axes], sigmas[:, axes]


def _correlations(table: Table, given: Mask, places: Indices) -> list[tuple[Indices, Floats]]:
    """Rows and correlation matrices, for each pattern of given components."""
    width = given.shape[1]
    matrices = np.tile(np.eye(width), (len(table), 1, 1))
    for (row, column), keys in _CORRELATIONS.items():
        for key in keys:
            if key in table.columns and column < width:
                matrices[:, row, column] += read_correlation(table, key)
                matrices[:, column, row] = matrices[:, row, column]
    correlated = (matrices != np.eye(width)).any(axis=(1, 2)) & (given.sum(axis=1) > 1)
    patterns = given @ 2 ** np.arange(width)
    pairs = []
    for pattern in np.unique(patterns[correlated]):
        rows = np.flatnonzero(correlated & (patterns == pattern))
        mask = given[rows[0]]
        pairs.append((places[rows][:, mask], matrices[rows][:, mask][:, :, mask]))
    return pairs


def _shown_unit(table: Table) -> str:
    """The unit in which the user will want to see angles: the one that the table is in."""
    column = table.columns.get("value")
    unit = table.options.angles if column is None else _angle_unit(table, column)
    if unit is not None:
        return "gon" if unit == "gon" else "deg"
    columns = [table.columns[key] for key in ("value", "sigma") if key in table.columns]
    cells = [text for column in columns for text in column.first_texts(400)]
    return "gon" if any(text.endswith(("gon", "cc")) for text in cells) else "deg"
