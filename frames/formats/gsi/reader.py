"""A network, or a list of points, from a GSI file."""

from __future__ import annotations

import math

import numpy as np

from frames.core.attachments import Stated
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.gsi.levelling import STAFF_READINGS, read_sections
from frames.formats.gsi.rounds import Mean, reduce_rounds
from frames.formats.gsi.setups import DIRECTION, MEASURED, ZENITH, read_setups
from frames.formats.gsi.words import (
    EAST,
    HEIGHT,
    NAME,
    NORTH,
    STATION_COORDINATES,
    read_records,
)
from frames.observations.field_book import FieldBook, LevelledSection
from frames.observations.kinds import Kind
from frames.observations.network import Defaults, Network, build_network, locate
from frames.observations.table import Observations
from frames.support.errors import InputError, counted, listing, warn
from frames.support.files import PathLike


def has_observations(path: PathLike, encoding: str | None) -> bool:
    """Whether a file holds pointings or staff readings, and not just coordinates."""
    records = read_records(path, encoding, None)
    return any(record.has(*MEASURED, *STAFF_READINGS) for record in records)


def is_levelling(path: PathLike, encoding: str | None) -> bool:
    """Whether staff readings are all that a file observes."""
    records = read_records(path, encoding, None)
    return all(record.has(*STAFF_READINGS) for record in records if record.has(*MEASURED))


def read_gsi(
    path: PathLike, points: Points, encoding: str | None, length_unit: str | None
) -> Network:
    """The means of a file's pointings and its levelled sections. New names become new points.

    Coordinates in the file are never used: an instrument records them even when they are stale.
    """
    records = read_records(path, encoding, length_unit)
    sighted = [record for record in records if not record.has(*STAFF_READINGS)]
    means, book = reduce_rounds(read_setups(sighted))
    sections = read_sections(records, set(points.names)) if len(sighted) < len(records) else []
    rows = means + _levelled(sections)
    if not rows:
        raise InputError(f"{path} holds no observation that can be used")
    ends = [name for row in rows for name in (row.station, row.target)]
    points, (numbers,) = locate(points, ends)
    lengths = [section.length or math.nan for section in sections if section.start != section.end]
    observations = Observations.create(
        len(rows),
        kinds=[row.kind for row in rows],
        stations=numbers[::2],
        targets=numbers[1::2],
        values=[row.value for row in rows],
        sets=[row.setup for row in rows],
        from_heights=[row.instrument_height for row in rows],
        to_heights=[row.target_height for row in rows],
        lengths=[math.nan] * len(means) + lengths,
        lines=[row.line for row in rows],
        path=str(path),
    )
    in_gon = any(record.in_gon(DIRECTION) or record.in_gon(ZENITH) for record in records)
    return build_network(
        points,
        observations,
        defaults=Defaults(angles="gon" if in_gon else "deg"),
        field_book=book.joined(FieldBook(sections=tuple(sections))),
    )


def _levelled(sections: list[LevelledSection]) -> list[Mean]:
    if loops := [section for section in sections if section.start == section.end]:
        closures = (
            f"{loop.start} by {1000 * loop.dh:+.2f} mm (line {loop.line})" for loop in loops
        )
        warn(
            f"{loops[0].file}: {counted(len(loops), 'loop')} through turning points alone left "
            f"out, as no height depends on them; they close at {listing(closures, 4)}"
        )
    return [
        Mean(Kind.DH, -1, section.start, section.end, section.dh, 0.0, 0.0, section.line)
        for section in sections
        if section.start != section.end
    ]


def read_gsi_points(
    path: PathLike, *, encoding: str | None = None, length_unit: str | None = None
) -> Points:
    """The coordinates that a file records, of stations and targets, in the order of its lines."""
    names, lines, places = [], [], []
    for record in read_records(path, encoding, length_unit):
        own = (EAST, NORTH, HEIGHT)
        words = own if record.has(*own, *MEASURED) else STATION_COORDINATES
        place = [math.nan if (value := record.length(word)) is None else value for word in words]
        if record.has(NAME) and not all(map(math.isnan, place)):
            if math.isnan(place[0]) != math.isnan(place[1]):
                raise record.error(f"point {record.text(NAME)} has only one of east and north")
            names.append(record.text(NAME))
            lines.append(record.line)
            places.append(place)
    if not names:
        raise InputError(f"{path} holds no coordinates (words 81 to 86); it can only be adjusted")
    coordinates = np.ma.masked_invalid(places)
    coordinates = coordinates[:, ~np.ma.getmaskarray(coordinates).all(axis=0)]
    points = Points(names, coordinates, form="height" if coordinates.shape[1] == 1 else "grid")
    points = evolve(points, origin=Origin(str(path), np.array(lines)))
    return attach(points, Stated(units=True, axes=True))
