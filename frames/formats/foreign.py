"""Formats that users may well give and that are not read: each is refused by its right name."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from frames.support.errors import InputError
from frames.support.options import option

if TYPE_CHECKING:
    from frames.formats.registry import Head

_EXPORT = "export its points as CSV"
_RESAVE = "save it as .xlsx or CSV"
_PROCESS = "process it to positions first"
_UNPACK = "unpack it first"
_JUMPS = "a list of jumps is read as a SINEX block SOLUTION/DISCONTINUITY"
_GRID = "a grid holds no points; it goes with the option or the catalog link that takes a grid"

# What a file starts with, its name, and what to do.
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook", _RESAVE),
    (rb"PK\x03\x04.{26}mimetype.{0,60}opendocument", "an OpenDocument file", _RESAVE),
    (rb"%PDF", "a PDF document", "copy its table into a CSV file"),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", "read it with pandas, and give the DataFrame"),
    (rb"LASF.{20}\x01", "a LAS point cloud", _EXPORT),
    (rb"fgb\x03fgb", "a FlatGeobuf file", "save it as GeoPackage or GeoJSON"),
    (rb"\x03.[\x01-\x0c][\x01-\x1f].{8}\x00\x00", "a dBASE table", "give the .shp beside it"),
    (rb"ASTM-E57", "an E57 point cloud", _EXPORT),
    (rb"AC10\d\d\x00", "an AutoCAD drawing (DWG)", _EXPORT),
    (rb"Trimble (General Survey|Survey Controller) Job", "a Trimble job file", _EXPORT),
    (rb"II[*+]\x00|MM\x00[*+]", "a TIFF image or grid", _GRID),
    (rb"NUM_OREC", "an NTv2 grid", _GRID),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "give the table itself"),
    (rb"\x93NUMPY", "a NumPy array", "load it with numpy.load, and give the array"),
    (rb"\xb5\x62[\x01-\x28]", "a u-blox receiver's log", _PROCESS),
)  # fmt: skip
_XML = {
    "LandXML": ("LandXML", _EXPORT),
    "JOBFile": ("Trimble JobXML", _EXPORT),
    "gpx": ("GPX", "save it as GeoJSON or CSV"),
    "FeatureCollection": ("GML", "save it as GeoJSON or CSV"),
    "osm": ("OpenStreetMap XML", "save it as GeoJSON or CSV"),
    "html": ("a web page", "save its table as CSV, or download the file itself"),
    "HTML": ("a web page", "save its table as CSV, or download the file itself"),
    "Workbook": ("an Excel 2003 XML workbook", _RESAVE),
    "gama-local-adjustment": ("the result of a GNU Gama adjustment", "give its input, the .gkf"),
    "gnu-gama-data": ("a gama-g3 file", "give a gama-local network, or tables"),
    "GeodesyML": ("a GeodesyML site log", _EXPORT),
    "OPUS_SOLUTION": ("an OPUS solution in XML", "copy its position into a table"),
}
_TEXT = (
    (r"\A\s*(\{-?\d+ [^{}\n]*\} *){2,}$", "a GeoEasy file", _EXPORT),
    (r'\A\s*(\{\s*["}]|\[\s*[\[{])', "JSON that is not GeoJSON", "give GeoJSON or a table"),
    (r"\A.{55,65}(RINEX VERSION / TYPE|CRINEX VERS)", "a RINEX file", _PROCESS),
    (r"\A#[a-d][PV]\d{4} ", "an SP3 file of orbits", "give the positions of stations"),
    (r"\A%=TRO", "a troposphere SINEX file", "give the SINEX file of the positions"),
    (r"^\$G[PNLA](GGA|RMC|GNS),", "an NMEA log", _EXPORT),
    (r"\A\s*(999\n.*\n\s*)?0\nSECTION$", "an AutoCAD drawing (DXF)", _EXPORT),
    (r"\AJB,NM", "a TDS or Carlson raw file (RW5)", _EXPORT),
    (r"^00NMSDR", "a Sokkia SDR file", _EXPORT),
    (r"\AFor M5\|Adr", "a Trimble or Zeiss M5 file", _EXPORT),
    (r"\ACO,Nikon RAW", "a Nikon raw file", _EXPORT),
    (r"\A\w{4} +\d\d[A-Z]{3}\d\d +[12] +\S", "NGL's list of steps", _JUMPS),
    (r"\Asite +sec-J2000", "an NGL .kenv series", "give the station's .tenv3 or .txyz2 file"),
    (r"(?i)\Ancols +\d+\s+nrows", "an Esri ASCII grid", _EXPORT),
    (r"\Aply\nformat ", "a PLY point cloud", _EXPORT),
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "fetch the file that it stands for"),
    (r"\A\s*(GEOG|PROJ|GEOD|COMPD_?|COMPOUND)CR?S\[", "a CRS in WKT", "give the points' file"),
)  # fmt: skip


def refuse_foreign(head: Head) -> None:
    """Raise if the file is in a format that is known and not read."""
    if found := _described(head):
        name, remedy = found
        raise InputError(f"{head.path} is {name}, which is not read; {remedy}")
    if head.extension == ".toml":
        raise InputError(
            f"{head.path} holds no points; a saved transformation goes with {option('using')}"
        )


def _described(head: Head) -> tuple[str, str] | None:
    for mark, name, remedy in _BINARY:
        if re.match(mark, head.data, re.DOTALL):
            return name, remedy
    root = head.xml_root
    # A table's header may start with a title such as <name>.
    if root is not None and (root in _XML or re.search(r"<\?xml|</|/>", head.text)):
        return _XML.get(root, (f"XML with the root <{root[:40]}>", _EXPORT))
    for pattern, name, remedy in _TEXT:
        if re.search(pattern, head.text[:2000], re.MULTILINE):
            return name, remedy
    return None
