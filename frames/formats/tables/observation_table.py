"""Reading a table of observations."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from frames.core.points import Points
from frames.formats.tables.column import Column, parse_angle, parse_length
from frames.formats.tables.dates import date_order, parse_epoch
from frames.formats.tables.in_memory import place
from frames.formats.tables.numbers import is_number, parse_number, split_unit
from frames.formats.tables.options import TableKeywords, checked_options
from frames.formats.tables.point_precision import read_correlation
from frames.formats.tables.table import Table, read_tables, release_memory
from frames.formats.tables.unit_names import fold, unit_name
from frames.formats.tables.vocabulary import KINDS, OBSERVATIONS
from frames.geodesy.units import UNITS
from frames.observations.kinds import ANGULAR, BY_COMPONENT, KIND_NAMES, OF_ONE_POINT, SIGHTED, Kind
from frames.observations.network import Defaults, Network, build_network, locate
from frames.observations.sigmas import per_root_kilometre
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, suggestion, warn
from frames.support.files import PathLike
from frames.support.options import option

Kinds = NDArray[np.int8]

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
_LOCAL_SIGMAS = ("se", "sn", "corr_en", "corr_eu", "corr_nu")
_OWN_SIGMAS = ("sx", "sy", "corr_xy", "corr_xz", "corr_yz")
_BEARINGS = (Kind.AZIMUTH, Kind.GRID_BEARING, Kind.ASTRONOMIC_AZIMUTH, Kind.DIRECTION)
_HEMISPHERES = {
    Kind.LATITUDE: "NS",
    Kind.ASTRONOMIC_LATITUDE: "NS",
    Kind.LONGITUDE: "EW",
    Kind.ASTRONOMIC_LONGITUDE: "EW",
}
_QUADRANT = re.compile(r"([NS])\.?\s*(\d.*?)\s*([EWOL])\.?", re.IGNORECASE)
_MINUTES = {"min", "mins", "minute", "minutes", "minuten", "minutos", "mm", "m", "'"}


def read_observations(path: PathLike, points: Points, **options: Unpack[TableKeywords]) -> Network:
    """The network of these points and a table's observations. New names become new points."""
    network = _network(*read_tables(path, OBSERVATIONS, checked_options(options)), points=points)
    release_memory()
    return network


def _network(table: Table, *, points: Points) -> Network:
    kinds = _kinds(table)
    points, ends = _ends(table, kinds, points)
    (sets,), _ = _labels(table, "set")
    (groups,), group_names = _labels(table, "group")
    lengths = _levelled_lengths(table, kinds)
    columns: dict[str, Any] = {
        "kinds": kinds,
        **ends,
        **_in_their_units(table, kinds, lengths),
        **_centring(table, kinds),
        "sets": sets,
        "groups": groups,
        "lines": table.lines,
    }
    names = {"group_names": group_names}
    if "length" in table.columns:
        columns["lengths"] = lengths
    if "zenith" in table.columns:
        columns["zeniths"] = _radians(table, table.columns["zenith"])
    for key in ("from_height", "to_height"):
        if key in table.columns:
            columns[f"{key}s"] = np.nan_to_num(table.lengths(table.columns[key]))
    if {"from_setup", "to_setup"} & set(table.columns):
        setups, names["setup_names"] = _labels(table, "from_setup", "to_setup")
        columns["from_setups"], columns["to_setups"] = setups
    if {"frame", "epoch"} & set(table.columns):
        columns["frames"], names["frame_names"], columns["epochs"] = _frames(table, kinds)
    columns = _with_components(table, columns, points)
    observations = Observations.create(len(columns["kinds"]), **columns, **names, path=table.path)
    defaults = Defaults(angles=_shown_unit(table), plain_bearings=_has_plain_bearings(table))
    return build_network(points, observations, defaults=defaults)


def _has_plain_bearings(table: Table) -> bool:
    return "bearing" in map(fold, table.columns["kind"].cells.categories()[0])


def _kinds(table: Table) -> Kinds:
    def code(text: str) -> float:
        if fold(text) not in KINDS:
            near = suggestion(text[:40], KIND_NAMES) or f"; use {', '.join(KIND_NAMES)}"
            raise InputError(f"{text[:40]!r} is not a kind of observation{near}")
        return KIND_NAMES.index(KINDS[fold(text)])

    column = table.columns["kind"]
    codes = column.parsed(code)
    column.refuse(np.isnan(codes), f"the kind is empty; give one of {', '.join(KIND_NAMES)}")
    return codes.astype(np.int8)


def _ends(table: Table, kinds: Kinds, points: Points) -> tuple[Points, dict[str, Indices]]:
    """The positions of each row's station, target and back target."""
    blank = ([""], np.zeros(len(table), dtype=np.intp))
    encoded = [
        table.columns[key].cells.categories() if key in table.columns else blank
        for key in ("from", "to", "back")
    ]
    points, found = locate(points, *([*map(str, names)] for names, _ in encoded))
    stations, targets, backs = (at[codes] for at, (_, codes) in zip(found, encoded, strict=True))
    single = np.isin(kinds, OF_ONE_POINT)
    differ = single & (stations >= 0) & (targets >= 0) & (stations != targets)
    _refuse(table, differ, "a coordinate belongs to one point; leave from or to empty")
    stations[single] = targets[single] = np.maximum(stations, targets)[single]
    _refuse(table, stations < 0, "the from point is missing; name it")
    _refuse(table, targets < 0, "the to point is missing; name it")
    angles = kinds == Kind.ANGLE
    _refuse(table, angles & (backs < 0), "an angle needs its first target in a column named back")
    if (idle := ~angles & (backs >= 0)).any():
        where = place(table.path, table.lines[idle.argmax()])
        warn(f"{where}: only an angle has a back target; it is not used here")
        backs[idle] = -1
    return points, {"stations": stations, "targets": targets, "backs": backs}


def _refuse(table: Table, faulty: Mask, cause: str) -> None:
    if faulty.any():
        raise InputError(f"{place(table.path, table.lines[faulty.argmax()])}: {cause}")


def _labels(table: Table, *keys: str) -> tuple[list[Indices], list[str]]:
    """For each of some columns, a number for each row's label, or -1; and the labels."""
    labels: dict[str, int] = {"": -1}
    numbers = []
    for key in keys:
        if key not in table.columns:
            numbers.append(np.full(len(table), -1))
            continue
        texts, codes = table.columns[key].cells.categories()
        numbers.append(
            np.array([labels.setdefault(str(text), len(labels) - 1) for text in texts])[codes]
        )
    return numbers, list(labels)[1:]


def _levelled_lengths(table: Table, kinds: Kinds) -> Floats:
    lengths, rows = np.full(len(table), np.nan), np.flatnonzero(kinds == Kind.DH)
    if "length" in table.columns and len(rows):
        column = table.columns["length"].take(rows)
        lengths[rows] = table.lengths(column)
        column.refuse(lengths[rows] <= 0, "the length of a levelled line must be above zero")
    return lengths


def _centring(table: Table, kinds: Kinds) -> dict[str, Floats]:
    found = {}
    for key in ("from_centring", "to_centring"):
        if (column := table.columns.get(key)) is not None:
            found[key] = sigmas = table.lengths(column)
            column.refuse(sigmas < 0, "a sigma cannot be negative")
            unsighted = (sigmas > 0) & ~np.isin(kinds, SIGHTED)
            column.refuse(unsighted, "only distances and angles take this; add it to the sigma")
    return found


def _frames(table: Table, kinds: Kinds) -> tuple[Indices, list[str], Floats]:
    """The frame and the epoch of each vector and position. Other kinds have neither."""
    rows = np.flatnonzero(np.isin(kinds, BY_COMPONENT))
    frames, epochs = np.full(len(table), -1), np.full(len(table), np.nan)
    if not len(rows):
        return frames, [], epochs
    part = table.take(rows)
    (frames[rows],), names = _labels(part, "frame")
    if (column := part.columns.get("epoch")) is not None:
        order = table.options.date_order or date_order(column.cells.categories()[0])
        epochs[rows] = column.parsed(lambda text: parse_epoch(text, column.style, order))
    return frames, names, epochs


def _angle_unit(table: Table, column: Column) -> str | None:
    unit = column.title.units.get("angle")
    return unit if unit not in (None, "grad", "dms") else table.options.angles or unit


def _radians(table: Table, column: Column, kind: Kind = Kind.ZENITH) -> Floats:
    unit = _angle_unit(table, column)
    if column.plain() is None and any(map(_QUADRANT.fullmatch, column.cells.categories()[0])):
        degrees = column.parsed(lambda text: _bearing(text, column, unit, kind))
    else:
        degrees = column.degrees(unit, hemispheres=_HEMISPHERES.get(kind, ""))
    column.refuse(np.abs(degrees) > 360.01, "the angle is more than a full turn; check its unit")
    return np.radians(degrees)


def _bearing(text: str, column: Column, unit: str | None, kind: Kind) -> float:
    """Degrees clockwise from north, of an angle that may be a quadrant bearing: ``S36°00'E``."""
    found = _QUADRANT.fullmatch(text)
    if found is None:
        return parse_angle(text, column.style, unit, _HEMISPHERES.get(kind, ""))
    pole, angle, side = found[1].upper(), found[2], found[3].upper()
    if kind not in _BEARINGS:
        raise InputError(f"{text!r} is a bearing, which no {KIND_NAMES[kind]} can be")
    if side == "O":
        raise InputError(f"in {text!r}, O is east in German and west in Spanish; write E or W")
    degrees = parse_angle(angle, column.style, unit)
    if not 0 <= degrees <= 90:
        raise InputError(f"the angle of the quadrant bearing {text!r} is over a right angle")
    from_north = degrees if pole == "N" else 180 - degrees
    return -from_north % 360 if side == "W" else from_north


def _in_their_units(table: Table, kinds: Kinds, lengths: Floats) -> dict[str, Floats]:
    """`_values_and_sigmas`, where a column may name the unit of each row's bare value and sigma."""
    if "unit" not in table.columns:
        return _values_and_sigmas(table, kinds, lengths)
    column = table.columns["unit"]
    texts, codes = column.cells.categories()
    found = {key: np.empty(len(table)) for key in ("values", "sigmas", "proportional")}
    for code, text in enumerate(texts):
        if len(rows := np.flatnonzero(codes == code)):
            part = _with_unit(table.take(rows), kinds[rows], text) if text else table.take(rows)
            for key, values in _values_and_sigmas(part, kinds[rows], lengths[rows]).items():
                found[key][rows] = values
    return found


def _with_unit(table: Table, kinds: Kinds, text: str) -> Table:
    """Rows whose unit is ``text``, as if the titles of their values and sigmas named it."""
    column, named = table.columns["unit"], unit_name(text)
    if named is None or named[0] not in ("length", "angle"):
        raise column.fault(0, f"{text[:40]!r} is not a unit of length or of angle")
    quantity, unit = named
    column.refuse(
        np.isin(kinds, ANGULAR) != (quantity == "angle"), f"{text} does not suit its kind"
    )
    others = {"from_height", "to_height", "length", *sum(_VALUES + _SIGMAS, ())}
    untitled = [
        key for key in table.columns if key in others and not table.columns[key].title.units
    ]
    if quantity == "length" and unit != (table.options.length_unit or "m") and untitled:
        raise column.fault(
            0,
            f"this unit is that of value and sigma, and {untitled[0]} names none; name it in that "
            f"title, or give {option('length_unit')}",
        )
    if "value" not in table.columns:
        return table
    value = table.columns["value"]
    column.refuse(
        np.full(len(table), value.title.units.get(quantity, unit) != unit),
        f"the title {value.title.text} names another unit",
    )
    columns = dict(table.columns)
    for key in ("value", "sigma") if quantity == "length" else ("value",):
        if key in columns:
            title = columns[key].title
            title = replace(title, units={quantity: unit, **title.units})
            columns[key] = replace(columns[key], title=title)
    return replace(table, columns=columns)


def _values_and_sigmas(table: Table, kinds: Kinds, levelled: Floats) -> dict[str, Floats]:
    angular = np.isin(kinds, ANGULAR)
    angles, lengths = np.flatnonzero(angular), np.flatnonzero(~angular)
    values, sigmas = np.full((2, len(table)), np.nan)
    proportional = np.zeros(len(table))
    if (column := table.columns.get("value")) is not None:
        _refuse_split_angles(table, angles)
        for kind in np.unique(kinds[angles]):
            rows = np.flatnonzero(kinds == kind)
            values[rows] = _radians(table, column.take(rows), Kind(kind))
        values[lengths] = table.lengths(column.take(lengths))
    if (column := table.columns.get("sigma")) is not None:
        sigmas[angles] = _angle_sigmas(table, column.take(angles))
        of_lengths = _length_sigmas(table, column.take(lengths), levelled[lengths])
        sigmas[lengths], proportional[lengths] = of_lengths
        column.refuse((sigmas < 0) | (proportional < 0), "a sigma cannot be negative")
    return {"values": values, "sigmas": sigmas, "proportional": proportional}


def _refuse_split_angles(table: Table, angles: Indices) -> None:
    """Refuse minutes in a column of their own, which would leave whole degrees in ``value``."""
    for title, cells in table.others.items():
        if title.strip().lower() in _MINUTES and len(angles) and any(cells.take(angles).texts()):
            raise InputError(
                f"{table.path}: column {title!r} seems to hold the minutes of the angles; "
                "write each angle whole in the column value, as 57-32-28.4"
            )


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


def _length_sigmas(table: Table, column: Column, levelled: Floats) -> tuple[Floats, Floats]:
    """The constant part in metres, and the proportional part, of sigmas such as ``5mm+1ppm``.

    One such as ``2mm/sqrt(km)`` goes with the ``levelled`` length of its row.
    """
    if column.plain() is not None:
        return table.lengths(column), np.zeros(len(column.lines))
    unit = table.length_unit(column)

    def parts(text: str) -> tuple[float, float]:
        constant = proportional = 0.0
        if (each := per_root_kilometre(text)) is not None:
            if is_number(each) or "+" in each:
                raise InputError(f"write {text!r} as one length with its unit, as in 2mm/sqrt(km)")
            text = each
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
    by_length = column.parsed(lambda text: per_root_kilometre(text) is not None) > 0
    unmeasured = by_length & np.isnan(levelled)
    column.refuse(unmeasured, "this sigma needs a dh, with its line's length in a column length")
    constants[by_length] *= np.sqrt(levelled[by_length] / 1000)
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
    rows = np.flatnonzero(np.isin(columns["kinds"], BY_COMPONENT))
    if len(rows) == 0:
        return columns
    part = table.take(rows)
    values, sigmas = _components(part, {key: old[rows] for key, old in columns.items()}, points)
    given = ~np.isnan(values)
    # In a plan nothing is measured yet, and every component that has a sigma, or all, will be.
    planned = ~given.any(axis=1)
    given[planned] = ~np.isnan(sigmas[planned])
    given[~given.any(axis=1)] = True
    local = _local_sigmas(part, given, points)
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
    if local.any():
        spread["local_sigmas"] = np.isin(np.arange(counts.sum()), places[local])
    return {**spread, "correlations": _correlations(part, given, places, local)}


def _filled(table: Table, keys: tuple[str, ...]) -> Mask:
    """The rows that have a cell in any of these columns."""
    filled = np.zeros(len(table), dtype=bool)
    for key in set(keys) & set(table.columns):
        filled |= table.columns[key].parsed(lambda text: 1.0) > 0
    return filled


def _turned(points: Points) -> bool:
    """Whether the points' axes are not east and north."""
    return points.geocentric or points.form == "geographic" or points.axes not in (None, "en")


def _local_sigmas(table: Table, given: Mask, points: Points) -> Mask:
    """The vectors and positions whose sigmas are east, north and up, and may have to be turned."""
    local = _filled(table, _LOCAL_SIGMAS)
    if points.dimension == 1 or not local.any():
        return np.zeros(len(table), dtype=bool)
    _refuse(table, local & _filled(table, _OWN_SIGMAS), "give sx, sy, sz or se, sn, su, not both")
    whole = np.all(given, axis=1)
    if _turned(points):
        _refuse(table, local & ~whole, "the points' axes are not east and north; give sx, sy, sz")
    return local & whole


def _components(table: Table, columns: dict[str, Any], points: Points) -> tuple[Floats, Floats]:
    """``(n, d)`` values and sigmas of rows that are all vectors or positions, NaN where blank."""
    for key in ("east", "north"):
        if _turned(points) and _filled(table, (key,)).any():
            raise table.columns[key].fault(
                None, "the points' axes are not east and north; give x, y, z"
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


def _correlations(
    table: Table, given: Mask, places: Indices, local: Mask
) -> list[tuple[Indices, Floats]]:
    """Rows and correlation matrices, for each pattern of given components.

    Sigmas that are ``local`` get one in any case, as they are correlated once they are turned.
    """
    width = given.shape[1]
    matrices = np.tile(np.eye(width), (len(table), 1, 1))
    for (row, column), keys in _CORRELATIONS.items():
        for key in keys:
            if key in table.columns and column < width:
                matrices[:, row, column] += read_correlation(table, key)
                matrices[:, column, row] = matrices[:, row, column]
    correlated = ((matrices != np.eye(width)).any(axis=(1, 2)) | local) & (given.sum(axis=1) > 1)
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
    columns = [table.columns[key] for key in ("value", "sigma", "unit") if key in table.columns]
    cells = [text for column in columns for text in column.first_texts(400)]
    return "gon" if any(text.endswith(("gon", "cc")) for text in cells) else "deg"
