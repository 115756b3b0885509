"""KML and KMZ (OGC KML 2.2): the placemarks that are points.

GDAL is not used. It parses the file again for each folder, does not escape all that it writes, and
takes columns such as ``id``, ``begin`` or ``heading`` for parts of the placemark.
"""

from __future__ import annotations

import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from frames.core.points import Points
from frames.core.settling import settled
from frames.formats.gis.layer import (
    MARK,
    WGS84,
    PointLayer,
    cell_text,
    escaped,
    layer_points,
    points_layer,
    warn_of_other_shapes,
    warn_of_unplaced,
)
from frames.formats.gis.placing import on_wgs84
from frames.formats.safe_xml import parse_xml
from frames.formats.tables.headers.titles import is_unit, parse_title
from frames.formats.tables.headers.vocabulary import POINTS
from frames.formats.tables.points.writer import warn_of_table_losses
from frames.support.errors import InputError, listing, warn
from frames.support.files import PathLike, whole_file
from frames.support.streams import HeldStream
from frames.support.text import read_archive, read_bytes, read_start

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_OTHER_SHAPES = ("LineString", "LinearRing", "Polygon", "Model", "Track")
# The parts of a placemark that become columns, under the titles that GDAL gives them.
_PARTS = {
    "Name": "name",
    "description": "description",
    "timestamp": "TimeStamp/when",
    "begin": "TimeSpan/begin",
    "end": "TimeSpan/end",
    "snippet": "snippet",
}
_NUMBERS = {"float": float, "double": float} | dict.fromkeys(
    ("int", "uint", "short", "ushort"), int
)
# GDAL, which wrote the KML of earlier releases, put a column "id" where it otherwise puts these.
_NUMBERED_BY_GDAL = re.compile(r"points\.\d+|")
# It did not escape a column's title either, so that "Cut & fill" made a file that is no XML.
_UNESCAPED_TITLE = re.compile(r'(<Simple(?:Field|Data) name=)"(.*?)"(?=>| type=")')


def read_kml(path: PathLike, **options: Any) -> Points:
    """The placemarks of all folders, or of the one that ``sheet`` names."""
    root = _document(path, options.pop("encoding", None))
    types = {field.get("name", ""): field.get("type", "") for field in root.iter("SimpleField")}
    positions, records, rows, others, grounded = [], [], [], 0, False
    for number, mark in enumerate(_placemarks(root, path, options.get("sheet")), 1):
        found = list(mark.iter("Point"))
        if len(found) > 1 or any(part.tag in _OTHER_SHAPES for part in mark.iter()):
            others += 1
            continue
        point = found[0] if found else Element("Point")
        position = _position(point, f"{path}, placemark {number}")
        # In the other modes an altitude is above the ground, or is to be ignored.
        if point.findtext("altitudeMode", "").strip() != "absolute":
            grounded |= abs(position[2]) > 0
            position[2] = math.nan
        positions.append(position)
        records.append(_record(mark, types))
        rows.append(number)
    if not rows:
        raise InputError(f"{path} is KML that has no points")
    others += sum(photo.find("Point") is not None for photo in root.iter("PhotoOverlay"))
    warn_of_other_shapes(path, others)
    ours = any(MARK in record for record in records)
    if grounded and not ours:
        warn(
            f"{path}: altitudes above the ground, or clamped to it, are no heights, and are left "
            "out; if they are above sea level, set their altitudeMode to absolute"
        )
    titles = dict.fromkeys([*_PARTS, *types, *(title for record in records for title in record)])
    columns = {title: [record.get(title) for record in records] for title in titles}
    blank = (None,) if ours else (None, "")
    fields = [pair for pair in columns.items() if any(value not in blank for value in pair[1])]
    # KML's altitudes are above sea level.
    layer = PointLayer(
        str(path), np.array(positions), fields, WGS84, "placemark", np.array(rows), "h_msl"
    )
    return layer_points(layer, options)


def _document(path: PathLike, encoding: str | None) -> Element:
    """The tree of a KML file; or that of a KMZ's first, with those in it that are linked."""
    files: dict[str, PathLike] = {"": path}
    if read_start(path).startswith(b"PK"):
        packed = read_archive(path, (".kml",))
        files = {name: HeldStream(f"{path}: {name}", io.BytesIO(packed[name])) for name in packed}
    root, wanted, outside = Element(""), list(files)[:1], []
    for name in wanted:
        root.append(tree := _tree(files[name], encoding))
        for link in tree.iterfind(".//NetworkLink/*/href"):
            address = (link.text or "").strip().removeprefix("./")
            beside = name[: name.rfind("/") + 1] + address
            linked = next((each for each in (beside, address) if each in files), None)
            if linked is None:
                outside.append(address)
            elif linked not in wanted:
                wanted.append(linked)
    if outside:
        warn(f"{path}: the links to {listing(outside, 3)} are not followed")
    return root


def _tree(path: PathLike, encoding: str | None) -> Element:
    tree = TreeBuilder()

    def start(name: str, attributes: dict[str, str], _: int) -> None:
        tree.start(name, attributes)

    def end(name: str) -> None:
        tree.end(name)

    try:
        parse_xml(path, start, end, tree.data, encoding=encoding)
    except InputError:
        content = read_bytes(path).decode(errors="replace")
        mended = _UNESCAPED_TITLE.sub(lambda found: found[1] + quoteattr(found[2]), content)
        if mended == content or f'name="{MARK}"' not in content or isinstance(path, HeldStream):
            raise
        return _tree(HeldStream(str(path), io.StringIO(mended)), None)
    return tree.close()


def _placemarks(root: Element, path: PathLike, sheet: str | None) -> list[Element]:
    """The placemarks of each folder in turn. A folder's own come before those of its folders."""
    # Before KML 2.2, a schema gave its name to its placemarks.
    tags = {"Placemark", *(each.get("name") for each in root.iterfind(".//Schema[@parent]"))}
    folders: dict[str, list[Element]] = {}
    namesakes: Counter[str] = Counter()
    within: set[Element] = set()
    for folder in root.iter():
        if marks := [child for child in folder if child.tag in tags]:
            name = folder.findtext("name", "").strip() or folder.get("id", f"Layer{len(folders)}")
            namesakes[name] += 1
            name += f" (#{namesakes[name]})" if namesakes[name] > 1 else ""
            folders.setdefault(name, []).extend(marks)
            if name == sheet:
                within.update(folder.iter())
            elif folder in within or name.startswith(f"{sheet} (#"):
                warn(f"{path}: of the folder {sheet!r}, only its own points are read, not {name!r}")
    if sheet is not None and sheet not in folders:
        raise InputError(f"{path} has no layer {sheet!r}; it has {listing(folders)}")
    return [mark for name, marks in folders.items() if sheet in (None, name) for mark in marks]


def _position(point: Element, place: str) -> list[float]:
    """Longitude, latitude and altitude, with NaN for those that are not given."""
    text = point.findtext("coordinates", "").strip()
    with suppress(ValueError):
        # Some writers repeat the position.
        (single,) = set(re.sub(r"\s*,\s*", ",", text).split()) or {"nan,nan"}
        if len(numbers := [float(word) for word in single.rstrip(",").split(",")]) in (2, 3):
            return [*numbers, math.nan][:3]
    raise InputError(f"{place}: expected longitude,latitude[,altitude]; got {text[:60]!r}")


def _record(mark: Element, types: dict[str, str]) -> dict[str, Any]:
    """A placemark's cells by their titles. Its data outrank its own parts of the same title."""
    record: dict[str, Any] = {}
    for title, text in _cells(mark, types):
        if title.casefold() == "name":
            title = "Name"
        value: Any = (text or "").strip()
        if types.get(title) in _NUMBERS:
            with suppress(ValueError):
                value = _NUMBERS[types[title]](value) if value else None
        if record.get(title) in (None, "", value):
            record[title] = value
        elif value not in (None, ""):
            record[f"{title}_original"], record[title] = record[title], value
    if MARK in record and not _NUMBERED_BY_GDAL.fullmatch(mark.get("id", "")):
        record.setdefault("id", mark.get("id"))
    return record


def _cells(mark: Element, types: dict[str, str]) -> Iterator[tuple[str, str | None]]:
    for title, place in _PARTS.items():
        if (part := mark.find(place)) is not None:
            yield title, "".join(part.itertext())
    for part in mark.iter():
        if part.tag in ("SimpleData", "Data"):
            title = part.get("name", "")
            unit = re.search(r"[(\[](.+?)[)\]]", part.findtext("displayName", ""))
            if unit and is_unit(unit[1]) and not parse_title(title, POINTS).units:
                title += f" ({unit[1]})"
            yield title, part.findtext("value", part.text)
        elif mark.tag != "Placemark" and part.tag in types:
            yield part.tag, part.text


def write_kml(points: Points, path: PathLike) -> None:
    """Write placemarks on the ground, on WGS 84. The data are texts, and so keep all digits."""
    points = settled(points)
    places = on_wgs84(points, "KML")
    warn_of_unplaced(places)
    fields = dict(escaped(points_layer(points, "points"), _NOT_IN_XML, path).attributes)
    parts = [title for title in ("name", "description") if title in fields]
    data = {title: quoteattr(title) for title in fields if title not in parts}
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            '<Document id="points"><name>points</name>\n<Schema id="points.schema">\n'
        )
        file.writelines(f'<SimpleField name={name} type="string"/>\n' for name in data.values())
        file.write("</Schema>\n")
        for (lon, lat, _), *cells in zip(places.tolist(), *fields.values(), strict=True):
            texts = dict(zip(fields, map(_content, cells), strict=True))
            own = "".join(f"<{title}>{texts[title]}</{title}>" for title in parts)
            more = "".join(f"<SimpleData name={data[t]}>{texts[t]}</SimpleData>" for t in data)
            point = f"<Point><coordinates>{lon:.13f},{lat:.13f}</coordinates></Point>"
            file.write(
                f'<Placemark>{own}<ExtendedData><SchemaData schemaUrl="#points.schema">{more}'
                f"</SchemaData></ExtendedData>{'' if math.isnan(lon) else point}</Placemark>\n"
            )
        file.write("</Document>\n</kml>\n")
    warn_of_table_losses(points, path)


def _content(cell: Any) -> str:
    return escape(cell_text(cell), {"\r": "&#13;"})
