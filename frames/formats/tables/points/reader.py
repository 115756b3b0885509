"""Reading a table of points."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frames.core.points import FORMS, Origin, Points, attach, evolve, locate
from frames.core.settling import warn_of_no_data
from frames.formats.tables.cells.cells import Cells, TableInMemory, place
from frames.formats.tables.cells.column import InputColumn
from frames.formats.tables.cells.dates import date_order, parse_epoch
from frames.formats.tables.cells.numbers import is_number
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.vocabulary import POINTS
from frames.formats.tables.options import TableOptions, checked_options
from frames.formats.tables.points.labels import check_zones, labels_of, with_one_height
from frames.formats.tables.points.odd_rows import (
    refuse_shifted_rows,
    warn_of_epoch_parts,
    warn_of_odd_rows,
    warn_of_unused_date,
)
from frames.formats.tables.points.precision import with_precision
from frames.formats.tables.points.units import with_foot, with_own_crs, with_own_units
from frames.formats.tables.table import InputTable, read_tables, release_memory
from frames.geodesy.epochs import EARLIEST, LATEST
from frames.support.arrays import Floats, warn_of_few_digits
from frames.support.errors import InputError, collected_warnings, listing, warn
from frames.support.files import PathLike
from frames.support.options import option

_SPREADSHEET_ERRORS = frozenset({"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"})
# Oeste or Ost, where the title of the longitudes shows the language.
_MEANING_OF_O = {"longitud": "W", "lange": "E", "laenge": "E", "langengrad": "E"}
_NEVER_COORDINATES = re.compile(
    r"original$|^(xi|eta)(arcsec)?$|^geoid|^depth|^(source|pixel|d)[xy]$|^residual"
)
_GEOCENTRIC = re.compile("(?i)ecef|geoc|wgs.*cartesian")
_PADDED = {"lat": re.compile(r"00\d\d\."), "lon": re.compile(r"00\d{3}\.")}
_PLANE_FORMS = ("cartesian", "grid", "geographic")
_TOTALS = (
    "total totals sum summe gesamt suma somme soma mean average mittel mittelwert media moyenne"
)


def read_point_table(path: PathLike, **options: Any) -> Points:
    """The points of a table, under the options of `frames.read`."""
    with collected_warnings():
        (points,) = read_point_chunks(path, checked_options(options))
    release_memory()
    return points


def read_point_chunks(
    path: PathLike, options: TableOptions, *, size: int | None = None
) -> Iterator[Points]:
    """The points of a table: all at once, or in parts of about ``size`` bytes of text."""
    reader = _PointReader(options)
    for table in read_tables(path, POINTS, options, size=size):
        yield reader.read(table)


class _PointReader:
    """Keeps what the first rows of a table settle for the later ones."""

    def __init__(self, options: TableOptions) -> None:
        self._count = 0
        self._zones: dict[str, set[str]] = {}
        self._date_order = options.date_order
        self._name_column: str | None = None
        self._outline: dict[str, object] | None = None

    def read(self, table: InputTable) -> Points:
        table = with_one_height(with_own_units(with_own_crs(table)))
        form, keys = _form(table)
        table = _without_total(table, keys)
        others = dict(table.others)
        for key in _unused_coordinates(table, keys):
            others[f"{table.columns[key].title.text}_original"] = table.columns[key].cells
        names = self._names(table, others)
        _warn_of_spare_numbers(table, keys)
        check_zones(table, form, self._zones)
        labels = labels_of(table, form, keys)
        coordinates = _coordinates(table, keys)
        in_memory = isinstance(table.path, TableInMemory)
        if not in_memory:
            refuse_shifted_rows(table, keys, coordinates)
            warn_of_odd_rows(table, names, coordinates)
        unknown = np.isnan(coordinates)
        points = evolve(
            Points(
                None,
                np.ma.MaskedArray(coordinates, unknown) if unknown.any() else coordinates,
                form=form,
                axes=labels.axes,
                frame=labels.frame,
                crs=labels.crs,
                height_kind=labels.height_kind,
                epochs=self._epochs(table),
            ),
            names=names,
            origin=Origin(str(table.path), None if in_memory else table.lines),
            columns={key: cells.values() for key, cells in others.items()},
        )
        stated = with_foot(labels.stated, table, keys, coordinates)
        points = attach(with_precision(points, table), stated)
        warn_of_no_data(points)
        self._check_outline(points)
        self._count += len(points)
        return points

    def _names(self, table: InputTable, others: dict[str, Any]) -> tuple[str, ...] | None:
        if (column := table.columns.get("name")) is not None:
            names = _texts(column.cells.texts())
            if not all(names):
                raise column.fault(names.index(""), "the point has no name; give it one")
            for error in sorted(_SPREADSHEET_ERRORS.intersection(names)):
                where = place(table.path, table.lines[names.index(error)])
                warn(f"{where}: {error} is read as a point's name, but is a spreadsheet's error")
            return names
        if table.first:
            self._name_column = _likely_names(table)
        if self._name_column in others:
            return _texts(others.pop(self._name_column).texts())
        if isinstance(table.path, TableInMemory):
            return None
        return tuple(map(str, range(self._count + 1, self._count + len(table) + 1)))

    def _epochs(self, table: InputTable) -> Floats | None:
        column = table.columns.get("epoch")
        if column is None:
            warn_of_unused_date(table)
            return None
        years = column.plain()
        if years is None or ((years < EARLIEST) | (years > LATEST)).any():
            self._date_order = self._date_order or date_order(column.cells.categories()[0])
            years = column.parsed(lambda text: parse_epoch(text, column.style, self._date_order))
        if np.isnan(years).all():
            return None
        warn_of_epoch_parts(table, years)
        column.refuse(np.isnan(years), "the epoch is empty, though other points have one; give it")
        return years

    def _check_outline(self, points: Points) -> None:
        """Raise if later rows lack, or change, something that the first rows have."""
        outline: dict[str, object] = {
            "coordinates": points.dimension,
            "sigmas": None if points.covariance is None else points.covariance.width,
            "velocities": points.velocities is None,
            "epochs": points.epochs is None,
            "frame": points.frame,
            "crs": points.crs,
            "axes": points.axes,
            "kind of height": points.height_kind,
            "columns without a title": list(points.columns),
        }
        self._outline = self._outline or outline
        for key, value in outline.items():
            if value != self._outline[key]:
                raise InputError(
                    f"{locate(points, 0)}from about here the rows differ from the first in their "
                    f"{key}; fill every row alike, or split the table"
                )


def _texts(texts: Sequence[str]) -> tuple[str, ...]:
    """Plain texts: a workbook's numbers are of a subclass."""
    return tuple(texts if set(map(type, texts)) == {str} else map(str, texts))


def _form(table: InputTable) -> tuple[str, list[str]]:
    """The form of the points, and the columns that hold their coordinates."""
    columns = table.columns
    forms = [form for form in _PLANE_FORMS if all(key in columns for key in FORMS[form][:2])]
    if not forms:
        return "height", ["h" if "h" in columns else "z"]
    beside_geocentric = forms[:2] == ["cartesian", "grid"] and _GEOCENTRIC.search(
        columns["x"].title.text
    )
    forms = forms[1:] if beside_geocentric else forms
    form, (first, second) = forms[0], FORMS[forms[0]][:2]
    if forms[:2] == ["cartesian", "grid"]:
        # Beside east and north, a z that is left behind would pass for the height.
        without = ",".join(f"{columns[key].title.text}=-" for key in "xyz" if key in columns)
        raise InputError(
            f"{table.path} has both x, y and east, north; leave one set out, as with "
            f"{option('columns', without)}"
        )
    order = "h" if beside_geocentric else "zh" if form == "cartesian" else "hz"
    thirds = [key for key in order if key in columns]
    keys = [first, second, *thirds[:1]]
    if unused := _unused_coordinates(table, keys):
        table.warn(
            f"the coordinates are read from {listing(columns[key].title.text for key in keys)}; "
            f"{listing(columns[key].title.text for key in unused)} pass through unchanged"
        )
    return form, keys


def _unused_coordinates(table: InputTable, keys: list[str]) -> list[str]:
    return [key for key in table.columns if key in POINTS.essential - {"name", *keys}]


def _warn_of_spare_numbers(table: InputTable, keys: list[str]) -> None:
    """Warn if unknown columns hold just the measurements that would complete the coordinates."""
    first = np.arange(min(len(table), 20))
    spare = [
        title
        for title, cells in table.others.items()
        if not _NEVER_COORDINATES.search(fold(title)) and _measured(cells.take(first).texts())
    ]
    if 0 < 3 - len(keys) <= len(spare):
        used = listing(table.columns[key].title.text for key in keys)
        table.warn(
            f"the coordinates are {used} alone, and {listing(spare, 4)} only passes through; "
            f"to use a column, say what it is with {option('columns', 'TITLE=NAME')}"
        )


def _measured(texts: Sequence[str]) -> bool:
    return any(is_number(text) and not text.lstrip("+-").isdigit() for text in texts)


def _coordinates(table: InputTable, keys: list[str]) -> Floats:
    table.require_length_titles([key for key in keys if key not in ("lon", "lat")])
    if "lat" in keys:
        _require_angle_titles(table)
    values = [
        _degrees(table, key) if key in ("lon", "lat") else _metres(table, key) for key in keys
    ]
    for at in range(2 if "lat" in keys else len(keys)):
        if (stored := table.columns[keys[at]].cells.dtype) == np.float32:
            alike = np.concatenate(values[:2]) if at < 2 else values[at]
            warn_of_few_digits(stored, alike, f"{table.path}: ", degrees="lat" in keys)
    return np.column_stack(values)


def _require_angle_titles(table: InputTable) -> None:
    """A title in gon or DDD.MMSS puts the bare numbers of the other angle in doubt."""
    columns = table.columns["lat"], table.columns["lon"]
    for named, bare in (columns, columns[::-1]):
        unit = named.title.units.get("angle")
        unnamed = "angle" not in bare.title.units and any(map(is_number, bare.first_texts(1)))
        if (
            unnamed
            and unit not in (None, "deg", "dms")
            and not unit == "packed" == table.options.angles
        ):
            raise bare.fault(
                None,
                f"it names no unit, but {named.title.text} is not in degrees; name the unit in "
                "both titles",
            )


def _metres(table: InputTable, key: str) -> Floats:
    column = table.columns[key]
    return -table.lengths(column) if column.title.towards else table.lengths(column)


def _degrees(table: InputTable, key: str) -> Floats:
    column = table.columns[key]
    if "length" in column.title.units:
        raise column.fault(None, "expected an angle; for metres, name the columns east and north")
    unit = column.title.units.get("angle")
    if unit in (None, "dms") and table.options.angles in ("packed", "deg"):
        unit = table.options.angles
    if unit == "dms":
        column.refuse(
            np.array([is_number(text) and " " not in text for text in column.first_texts(400)]),
            "the number may be DDD.MMSS or decimal degrees, and has no unit; give "
            f"{option('angles', 'packed')} or {option('angles', 'deg')}",
        )
    if letter := _MEANING_OF_O.get(column.title.word):
        texts = [
            re.sub("^O|O$", letter, text) if "O" in text else text for text in column.cells.texts()
        ]
        column = replace(column, cells=Cells(texts))
    padded = [bool(_PADDED[key].match(text)) for text in column.first_texts(400)]
    column.refuse(
        np.array(padded),
        "the zeros suggest NMEA's degrees and minutes, DDMM.mmm; part the degrees from the "
        "minutes with a space, or remove the zeros if these are decimal degrees",
    )
    values = column.degrees(unit or "deg", hemispheres="NS" if key == "lat" else "EW")
    limit = 90 if key == "lat" else 360
    column.refuse(np.abs(values) > limit, f"the angle is beyond {limit} degrees; check the columns")
    return _towards(column, values) if column.title.towards else values


def _towards(column: InputColumn, values: Floats) -> Floats:
    """The degrees under a title such as ``W LON``. A cell's own letter outranks the title's."""
    lettered = np.array([bool(re.search("[NSEWLO]", text)) for text in column.cells.texts()])
    if column.title.alias and (values[~lettered] < 0).any():
        return values
    side = {"S": "south", "W": "west"}[column.title.towards]
    column.refuse(
        (values < 0) & ~lettered,
        f"both the title and the minus sign say {side}, so they may cancel; if the negative "
        f"values are {side}, give {option('columns', f'{column.title.text}={column.title.key}')}",
    )
    return np.where(lettered, values, -values)


def _likely_names(table: InputTable) -> str | None:
    """The first unknown column whose cells can be names, when no title says which they are."""
    for title, cells in list(table.others.items())[:1]:
        texts = cells.texts()
        if all(texts) and len(set(texts)) == len(texts) and not _measured(texts[:100]):
            table.warn(f"no column is titled name, so the names are taken from {title!r}")
            return title
    if table.options.columns is None and not isinstance(table.path, TableInMemory):
        table.warn("no column is titled name, so the points are numbered in their order")
    return None


def _without_total(table: InputTable, keys: list[str]) -> InputTable:
    """The table without a last row that sums or averages the others."""
    column = table.columns.get("name")
    if column is None or len(table) < 2:
        return table
    name = column.cells.take(np.array([len(table) - 1])).texts()[0]
    if fold(name) not in _TOTALS.split():
        return table
    where = place(table.path, table.lines[-1])
    values = _coordinates(replace(table, first=False), keys)
    sums = np.nansum(values[:-1], axis=0)
    for figures in (sums, sums / (len(table) - 1)):
        if (np.isclose(values[-1], figures, rtol=1e-9, atol=0.01) | np.isnan(values[-1])).all():
            warn(f"{where}: {name!r} sums up the rows above it, and is left out")
            return table.take(np.arange(len(table) - 1))
    warn(f"{where}: {name!r} is read as a point; if it is not one, remove the row")
    return table
