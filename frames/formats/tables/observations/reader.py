"""Reading a table of observations."""

from __future__ import annotations

import re
from typing import Any, Unpack

import numpy as np

from frames.core.points import Points
from frames.formats.tables.cells.cells import place
from frames.formats.tables.cells.dates import date_order, parse_epoch
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.vocabulary import KINDS, OBSERVATIONS
from frames.formats.tables.observations.components import (
    COMPONENT_LENGTHS,
    refuse_rows,
    with_components,
)
from frames.formats.tables.observations.values import (
    BEARINGS,
    Kinds,
    radians,
    shown_unit,
    values_and_sigmas,
)
from frames.formats.tables.options import TableKeywords, checked_options
from frames.formats.tables.table import InputTable, read_tables, release_memory
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.crs import crs_text
from frames.geodesy.reference import Reference
from frames.observations.kinds import BY_COMPONENT, KIND_NAMES, OF_ONE_POINT, SIGHTED, Kind
from frames.observations.network import Defaults, Network, build_network, locate
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, listing, suggestion, warn
from frames.support.files import PathLike

_KIND_WORDS = {**{fold(name): name for name in KIND_NAMES}, **KINDS}
_QUADRANT_TITLES = {"quadrant", "quad", "cuadrante", "quadrante", "ns", "ew", "we"}
_COMPASS = {"n", "s", "e", "w", "ne", "se", "sw", "nw", "no", "so"}
_NUMBER = re.compile(r"[-+]?[.,0]*[1-9][\d.,]*(?:e[-+]?\d+)? ?[^\W\d]{0,6}", re.IGNORECASE)
_LABEL = re.compile("datum|system|csname|projection|zone|unit|(height|elevation)(kind|type|ref)")
# Metres: a levelling whose lines are all shorter than this probably has its lengths in km.
_SHORTEST_LEVELLING = 20.0


def read_observations(path: PathLike, points: Points, **options: Unpack[TableKeywords]) -> Network:
    """The network of these points and a table's observations. New names become new points."""
    network = _network(*read_tables(path, OBSERVATIONS, checked_options(options)), points=points)
    release_memory()
    return network


def _network(table: InputTable, *, points: Points) -> Network:
    if "unit" not in table.columns:
        table.warn_of_units_in_comments("value", "dx", "sigma")
    kinds = _kinds(table)
    _check_other_columns(table, kinds)
    points, ends = _ends(table, kinds, points)
    (sets,), _ = _labels(table, "set")
    (groups,), group_names = _labels(table, "group")
    lengths = _levelled_lengths(table, kinds)
    columns: dict[str, Any] = {
        "kinds": kinds,
        **ends,
        **values_and_sigmas(table, kinds, lengths),
        **_centring(table, kinds),
        "sets": sets,
        "groups": groups,
        "lines": table.lines,
    }
    names: dict[str, Any] = {"group_names": group_names}
    if "length" in table.columns:
        columns["lengths"] = lengths
    if "zenith" in table.columns:
        columns["zeniths"] = radians(table, table.columns["zenith"])
    for key in ("from_height", "to_height"):
        if key in table.columns:
            columns[f"{key}s"] = np.nan_to_num(table.lengths(table.columns[key]))
    if {"from_setup", "to_setup"} & set(table.columns):
        setups, names["setup_names"] = _labels(table, "from_setup", "to_setup")
        columns["from_setups"], columns["to_setups"] = setups
    if {"frame", "crs", "epoch"} & set(table.columns):
        columns["frames"], names["frame_names"], columns["epochs"] = _frames(table, kinds, points)
    columns = with_components(table, columns, points)
    observations = Observations.create(len(columns["kinds"]), **columns, **names, path=table.path)
    said = map(fold, table.columns["kind"].cells.categories()[0])
    defaults = Defaults(angles=shown_unit(table), plain_bearings="bearing" in said)
    unread = ((str(table.path), tuple(table.others)),) if table.others else ()
    return build_network(points, observations, defaults=defaults, unread=unread)


def _check_other_columns(table: InputTable, kinds: Kinds) -> None:
    """A column that is not read must not change what the values mean, at least not in silence."""
    bearings, numbers = np.flatnonzero(np.isin(kinds, BEARINGS)), []
    for title, cells in table.others.items():
        texts = (
            {fold(text) for text in cells.take(bearings).texts() if text}
            if len(bearings)
            else set()
        )
        if texts and (fold(title) in _QUADRANT_TITLES or (texts <= _COMPASS and texts != {"no"})):
            raise InputError(
                f"{table.path}: column {title!r} seems to hold the quadrants of the bearings; "
                "write each bearing whole in the column value, as in S50°10'W"
            )
        values = set(cells.categories()[0])
        if fold(title).startswith(("face", "lage")):
            if values - {"", "0", "0.0", "1", "I"}:
                table.warn(f"column {title!r} is not applied; directions must be in the first face")
        elif values - {""} and _LABEL.search(fold(title)):
            table.warn(f"column {title!r} is not applied; only frame, crs, epoch and unit are")
        elif any(map(_NUMBER.fullmatch, values)):
            numbers.append(repr(title))
    for key, column in table.columns.items():
        if key == "length" or key in COMPONENT_LENGTHS:
            idle = np.flatnonzero(~np.isin(kinds, Kind.DH if key == "length" else BY_COMPONENT))
            if any(map(_NUMBER.fullmatch, set(column.cells.take(idle).texts()))):
                numbers.append(f"{column.title.text!r}, in rows of other kinds than it is for,")
    if numbers:
        table.warn(
            f"the numbers in column {listing(numbers)} are not applied; title the heights of "
            "instrument and target from_height and to_height, and correct the values for anything "
            "else beforehand"
        )


def _kinds(table: InputTable) -> Kinds:
    def code(text: str) -> float:
        if fold(text) not in _KIND_WORDS:
            near = suggestion(text[:40], KIND_NAMES) or f"; use {', '.join(KIND_NAMES)}"
            raise InputError(f"{text[:40]!r} is not a kind of observation{near}")
        return KIND_NAMES.index(_KIND_WORDS[fold(text)])

    column = table.columns["kind"]
    codes = column.parsed(code)
    column.refuse(np.isnan(codes), f"the kind is empty; give one of {', '.join(KIND_NAMES)}")
    return codes.astype(np.int8)


def _ends(table: InputTable, kinds: Kinds, points: Points) -> tuple[Points, dict[str, Indices]]:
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
    refuse_rows(table, differ, "a coordinate belongs to one point; leave from or to empty")
    stations[single] = targets[single] = np.maximum(stations, targets)[single]
    refuse_rows(table, stations < 0, "the from point is missing; name it")
    refuse_rows(table, targets < 0, "the to point is missing; name it")
    angles = kinds == Kind.ANGLE
    refuse_rows(
        table, angles & (backs < 0), "an angle needs its first target in a column named back"
    )
    if (idle := ~angles & (backs >= 0)).any():
        where = place(table.path, table.lines[idle.argmax()])
        warn(f"{where}: only an angle has a back target; it is not used here")
        backs[idle] = -1
    return points, {"stations": stations, "targets": targets, "backs": backs}


def _labels(table: InputTable, *keys: str) -> tuple[list[Indices], list[str]]:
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


def _levelled_lengths(table: InputTable, kinds: Kinds) -> Floats:
    lengths, rows = np.full(len(table), np.nan), np.flatnonzero(kinds == Kind.DH)
    if "length" in table.columns and len(rows):
        column = table.columns["length"].take(rows)
        lengths[rows] = table.lengths(column)
        column.refuse(lengths[rows] <= 0, "the length of a levelled line must be above zero")
        unstated = "length" not in column.title.units and column.plain() is not None
        if unstated and 0 < np.nanmax(lengths[rows], initial=0) < _SHORTEST_LEVELLING:
            table.warn(
                f"the levelled lines are taken as at most {np.nanmax(lengths):g} m long; title the "
                "column length (km) if they are in kilometres, or length (m) to confirm"
            )
    return lengths


def _centring(table: InputTable, kinds: Kinds) -> dict[str, Floats]:
    found = {}
    for key in ("from_centring", "to_centring"):
        if (column := table.columns.get(key)) is not None:
            found[key] = sigmas = table.lengths(column)
            column.refuse(sigmas < 0, "a sigma cannot be negative")
            unsighted = (sigmas > 0) & ~np.isin(kinds, SIGHTED)
            column.refuse(unsighted, "only distances and angles take this; add it to the sigma")
    return found


def _frames(table: InputTable, kinds: Kinds, points: Points) -> tuple[Indices, list[str], Floats]:
    """The frame and the epoch of each vector and position. Other kinds have neither."""
    rows = np.flatnonzero(np.isin(kinds, BY_COMPONENT))
    frames, epochs = np.full(len(table), -1), np.full(len(table), np.nan)
    if not len(rows):
        return frames, [], epochs
    part = table.take(rows)
    (of_frame, of_crs), names = _labels(part, "frame", "crs")
    for number in set(of_crs[of_frame < 0].tolist()) - {-1}:
        reference = Reference("", crs=crs_text(names[number]))
        if not isinstance(reference.system, Geocentric) or reference.name is None:
            if reference.crs != points.crs:
                cause = f"the CRS {names[number][:80]!r} is not the points' own, nor geocentric"
                positions = (of_crs == number) & (kinds[rows] == Kind.COORDINATE)
                remedy = "give these positions as a table of points, whose CRS is followed"
                refuse_rows(part, positions & bool(points.crs), f"{cause}; {remedy}")
                table.warn(f"{cause}, and is not used")
            of_crs[of_crs == number] = -1
        names[number] = reference.name or ""
    chosen = np.where(of_frame < 0, of_crs, of_frame)
    used = np.unique(chosen[chosen >= 0])
    frames[rows] = np.where(chosen < 0, -1, np.searchsorted(used, chosen))
    names = [names[number] for number in used]
    if (column := part.columns.get("epoch")) is not None:
        order = table.options.date_order or date_order(column.cells.categories()[0])
        epochs[rows] = column.parsed(lambda text: parse_epoch(text, column.style, order))
    return frames, names, epochs
