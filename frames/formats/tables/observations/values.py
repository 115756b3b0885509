"""The values and sigmas in a table of observations, in metres and radians."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from frames.formats.tables.cells.column import InputColumn, parse_angle, parse_length
from frames.formats.tables.cells.numbers import is_number, parse_number, split_unit
from frames.formats.tables.cells.unit_names import unit_name
from frames.formats.tables.observations.components import COMPONENT_LENGTHS
from frames.formats.tables.table import InputTable
from frames.geodesy.units import UNITS
from frames.observations.kinds import ANGULAR, KIND_NAMES, Kind
from frames.observations.sigmas import per_root_kilometre
from frames.support.arrays import Floats
from frames.support.errors import InputError
from frames.support.options import option

Kinds = NDArray[np.int8]

# A bare sigma this large, in gon or degrees, is far more likely to be in cc or arcseconds.
_DOUBTFUL_SIGMA = 0.1
_TERMS = re.compile(r"(?<=[^eE+])\+")
BEARINGS = (Kind.AZIMUTH, Kind.GRID_BEARING, Kind.ASTRONOMIC_AZIMUTH, Kind.DIRECTION)
_HEMISPHERES = {
    Kind.LATITUDE: "NS",
    Kind.ASTRONOMIC_LATITUDE: "NS",
    Kind.LONGITUDE: "EW",
    Kind.ASTRONOMIC_LONGITUDE: "EW",
}
_QUADRANT = re.compile(r"([NS])\.?\s*(\d.*?)\s*([EWOL])\.?", re.IGNORECASE)


def _angle_unit(table: InputTable, column: InputColumn) -> str | None:
    unit = column.title.units.get("angle")
    return unit if unit not in (None, "grad", "dms") else table.options.angles or unit


def radians(table: InputTable, column: InputColumn, kind: Kind = Kind.ZENITH) -> Floats:
    """A column of angles of one kind."""
    unit = _angle_unit(table, column)
    if column.plain() is None and any(map(_QUADRANT.fullmatch, column.cells.categories()[0])):
        degrees = column.parsed(lambda text: _bearing(text, column, unit, kind))
    else:
        degrees = column.degrees(unit, hemispheres=_HEMISPHERES.get(kind, ""))
    column.refuse(np.abs(degrees) > 360.01, "the angle is more than a full turn; check its unit")
    return np.radians(degrees)


def _bearing(text: str, column: InputColumn, unit: str | None, kind: Kind) -> float:
    """Degrees clockwise from north, of an angle that may be a quadrant bearing: ``S36°00'E``."""
    found = _QUADRANT.fullmatch(text)
    if found is None:
        return parse_angle(text, column.style, unit, _HEMISPHERES.get(kind, ""))
    pole, angle, side = found[1].upper(), found[2], found[3].upper()
    if kind not in BEARINGS:
        raise InputError(f"{text!r} is a bearing, which no {KIND_NAMES[kind]} can be")
    if side == "O":
        raise InputError(f"in {text!r}, O is east in German and west in Spanish; write E or W")
    degrees = parse_angle(angle, column.style, unit)
    if not 0 <= degrees <= 90:
        raise InputError(f"the angle of the quadrant bearing {text!r} is over a right angle")
    from_north = degrees if pole == "N" else 180 - degrees
    return -from_north % 360 if side == "W" else from_north


def values_and_sigmas(table: InputTable, kinds: Kinds, lengths: Floats) -> dict[str, Floats]:
    """Three columns of `Observations`. A column may name the unit of each row's value and sigma."""
    if "unit" not in table.columns:
        return _in_one_unit(table, kinds, lengths)
    column = table.columns["unit"]
    texts, codes = column.cells.categories()
    found = {key: np.empty(len(table)) for key in ("values", "sigmas", "proportional")}
    for code, text in enumerate(texts):
        if len(rows := np.flatnonzero(codes == code)):
            part = _with_unit(table.take(rows), kinds[rows], text) if text else table.take(rows)
            for key, values in _in_one_unit(part, kinds[rows], lengths[rows]).items():
                found[key][rows] = values
    return found


def _with_unit(table: InputTable, kinds: Kinds, text: str) -> InputTable:
    """Rows whose unit is ``text``, as if the titles of their values and sigmas named it."""
    column, named = table.columns["unit"], unit_name(text)
    if named is None or named[0] not in ("length", "angle"):
        raise column.fault(0, f"{text[:40]!r} is not a unit of length or of angle")
    quantity, unit = named
    column.refuse(
        np.isin(kinds, ANGULAR) != (quantity == "angle"), f"{text} does not suit its kind"
    )
    others = {"from_height", "to_height", "length", *COMPONENT_LENGTHS}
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


def _in_one_unit(table: InputTable, kinds: Kinds, levelled: Floats) -> dict[str, Floats]:
    angular = np.isin(kinds, ANGULAR)
    angles, lengths = np.flatnonzero(angular), np.flatnonzero(~angular)
    values, sigmas = np.full((2, len(table)), np.nan)
    proportional = np.zeros(len(table))
    if (column := table.columns.get("value")) is not None:
        for kind in np.unique(kinds[angles]):
            rows = np.flatnonzero(kinds == kind)
            values[rows] = radians(table, column.take(rows), Kind(kind))
        values[lengths] = table.lengths(column.take(lengths))
    if (column := table.columns.get("sigma")) is not None:
        sigmas[angles] = _angle_sigmas(table, column.take(angles))
        of_lengths = _length_sigmas(table, column.take(lengths), levelled[lengths])
        sigmas[lengths], proportional[lengths] = of_lengths
        column.refuse((sigmas < 0) | (proportional < 0), "a sigma cannot be negative")
    return {"values": values, "sigmas": sigmas, "proportional": proportional}


def _angle_sigmas(table: InputTable, column: InputColumn) -> Floats:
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


def _length_sigmas(
    table: InputTable, column: InputColumn, levelled: Floats
) -> tuple[Floats, Floats]:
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


def shown_unit(table: InputTable) -> str:
    """The unit in which the user will want to see angles: the one that the table is in."""
    column = table.columns.get("value")
    unit = table.options.angles if column is None else _angle_unit(table, column)
    if unit is not None:
        return "gon" if unit == "gon" else "deg"
    columns = [table.columns[key] for key in ("value", "sigma", "unit") if key in table.columns]
    cells = [text for column in columns for text in column.first_texts(400)]
    return "gon" if any(text.endswith(("gon", "cc")) for text in cells) else "deg"
