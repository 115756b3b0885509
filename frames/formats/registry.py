"""The table of formats. A new format is one module, and one line of `FORMATS`.

A format's module is imported when a file needs it, so that a small job starts quickly.
"""

from __future__ import annotations

import importlib
import io
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from frames.formats.foreign import refuse_foreign
from frames.formats.tables.cells.cells import TableInMemory
from frames.formats.tables.options import OPTION_NAMES
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.streams import HeldStream
from frames.support.text import read_bytes, read_head, read_start

if TYPE_CHECKING:
    from frames.core.points import Points
    from frames.observations.network import Network

_XML_ROOT = re.compile(
    r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+<(?:!DOCTYPE\s+)?(?:\w+:)?([\w.-]+)", re.S
)


@dataclass(frozen=True)
class Head:
    """The first 16 KiB of a file, unpacked: what its format is told by."""

    path: PathLike
    data: bytes
    text: str

    @property
    def extension(self) -> str:
        return extension_of(self.path)

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the outermost element, if the file is XML."""
        found = _XML_ROOT.match(self.text)
        return found[1] if found else None


@dataclass(frozen=True)
class Format:
    """How to tell a format by a file's content, and how to read and write it."""

    key: str
    # As in "points.snx is a SINEX file".
    name: str
    recognise: Callable[[Head], bool] | None = None
    # ``read(path, **options)``. Without it, the points are those of the network.
    read: Callable[..., Points] | None = None
    # ``read_network(*paths, **options)``.
    read_network: Callable[..., Network] | None = None
    # The options of `frames.read` that the format takes. Its reader gets those that were given.
    options: tuple[str, ...] = ("encoding",)
    # ``write(points, path)``, for files with these extensions.
    write: Callable[..., None] | None = None
    extensions: tuple[str, ...] = ()
    # Whether ``write`` takes ``native``, for coordinates in the CRS's own unit and axes.
    native: bool = False


def extension_of(path: PathLike) -> str:
    """A file's extension in lower case, without a ``.gz`` after it."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def _lazy(place: str) -> Callable[..., Any]:
    """The function at ``module:name`` in this package, imported when it is first called."""
    module, name = place.split(":")

    def call(*arguments: Any, **options: Any) -> Any:
        return getattr(importlib.import_module(f"frames.formats.{module}"), name)(
            *arguments, **options
        )

    return call


def _starts(*marks: bytes) -> Callable[[Head], bool]:
    return lambda head: head.data.startswith(marks)


def _matches(pattern: str) -> Callable[[Head], bool]:
    return lambda head: re.search(pattern, head.text, re.MULTILINE) is not None


def _xml(*roots: str) -> Callable[[Head], bool]:
    return lambda head: head.xml_root in roots


def _is_folder(head: Head) -> bool:
    return not isinstance(head.path, HeldStream) and os.path.isdir(head.path)


def _is_station_file(head: Head) -> bool:
    return bool(_lazy("station_files.reader:recognise")(head.text, head.path))


def _is_dynadjust(head: Head) -> bool:
    marked = head.text.lstrip().startswith("!#=DNA") or head.xml_root == "DnaXmlFormat"
    return marked or head.extension in (".stn", ".msr")


def _is_gsi(head: Head) -> bool:
    first_word = r"(?:\s*+!.*\n)*+\s*\*?\d\d[\d.]{4}[+-][^\s,;]{8}(?:[^\s,;]{8})?(?:\s|$)"
    return head.extension == ".gsi" or re.match(first_word, head.text) is not None


def _is_geojson(head: Head) -> bool:
    kinds = r'"type"\s*:\s*"(Feature|Point|MultiPoint)|"features"\s*:'
    return head.text.lstrip().startswith("{") and re.search(kinds, head.text) is not None


def _is_shapefile(head: Head) -> bool:
    return head.data.startswith(b"\0\0\x27\x0a") or _is_zip_of(head, ".shp")


def _is_kml(head: Head) -> bool:
    return head.xml_root == "kml" or _is_zip_of(head, ".kml")


def _is_zip_of(head: Head, suffix: str) -> bool:
    if not head.data.startswith(b"PK\x03\x04") or head.extension == ".xlsx":
        return False
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(head.path))) as archive:
            return any(name.lower().endswith(suffix) for name in archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


_NGL_ROW = r"^[ \t]*\S{1,9}[ \t]+\d\d[A-Za-z]{3}\d\d[ \t]+\d{4}\.\d+(?:[ \t]+[-+.\dEe]+){10}"
_OF_ATTRIBUTES = ("axes", "columns", "length_unit", "decimal", "date_order")
_OF_TEXTS = (*_OF_ATTRIBUTES, "encoding")
TABLE_OPTIONS = tuple(name for name in OPTION_NAMES if name != "trimmed")
STATION_OPTIONS = ("epoch", "velocities", "discontinuities", "post_seismic", "trimmed")

# Whatever no other format claims is read as a table, from text, a workbook or memory.
TABLE = Format(
    "table", "a table", read=_lazy("tables.points.reader:read_point_table"), options=TABLE_OPTIONS,
    write=_lazy("tables.points.writer:write_table"), native=True,
    extensions=(".csv", ".tsv", ".txt", ".tab", ".xlsx"),
)  # fmt: skip

# The first that recognises a file has it.
FORMATS = (
    Format("zarr", "a Zarr store", _is_folder, _lazy("datasets.zarr_store:read_zarr"), options=(),
           write=_lazy("datasets.zarr_store:write_zarr"), extensions=(".zarr",)),
    Format("netcdf", "a netCDF file", _starts(b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
           _lazy("datasets.netcdf:read_netcdf"), options=(),
           write=_lazy("datasets.netcdf:write_netcdf"), extensions=(".nc",)),
    Format("ngl", "an NGL position series", _matches(_NGL_ROW), _lazy("series.nevada:read_nevada")),
    Format("pbo", "a PBO position series", _matches(r"^\W*PBO Station Position Time Series"),
           _lazy("series.pbo:read_pbo")),
    Format("stations", "a station file", _is_station_file,
           _lazy("station_files.reader:read_stations"), options=("encoding", *STATION_OPTIONS),
           write=_lazy("sinex.writer:write_sinex"), extensions=(".snx", ".sinex")),
    Format("gama", "a GNU Gama file", _xml("gama-local", "gama-xml"),
           read_network=_lazy("gama.reader:read_gama")),
    Format("dynadjust", "a DynAdjust file", _is_dynadjust,
           _lazy("dynadjust.reader:read_station_points"), _lazy("dynadjust.reader:read_dynadjust")),
    Format("gsi", "a Leica GSI file", _is_gsi, _lazy("gsi.reader:read_gsi_points"),
           options=("encoding", "length_unit")),
    Format("geojson", "GeoJSON", _is_geojson, _lazy("gis.geojson:read_geojson"),
           options=_OF_TEXTS, write=_lazy("gis.geojson:write_geojson"), extensions=(".geojson",)),
    Format("geopackage", "a GeoPackage", _starts(b"SQLite format 3"),
           _lazy("gis.ogr:read_geopackage"), options=(*_OF_ATTRIBUTES, "sheet"),
           write=_lazy("gis.ogr:write_geopackage"), extensions=(".gpkg",)),
    Format("shapefile", "a Shapefile", _is_shapefile, _lazy("gis.ogr:read_shapefile"),
           options=(*_OF_TEXTS, "sheet"),
           write=_lazy("gis.ogr:write_shapefile"), extensions=(".shp",)),
    Format("kml", "KML", _is_kml, _lazy("gis.kml:read_kml"), options=(*_OF_TEXTS, "sheet"),
           write=_lazy("gis.kml:write_kml"), extensions=(".kml",)),
    Format("rtklib", "an RTKLIB solution",
           _matches(r'^[ "]*%[\s,;]*(GPST|UTC|JST)[\s,;]+"?(latitude\(|x-ecef|e-baseline)'),
           _lazy("receivers.rtklib:read_rtklib")),
    Format("csrs-ppp", "a CSRS-PPP solution", _matches(r"^\s?DIR[\s,;]+FRAME[\s,;]+STN\b"),
           _lazy("receivers.csrs_ppp:read_positions")),
    Format("csrs-ppp-summary", "a CSRS-PPP summary", _matches(r"^\s?POS\s+CRD\s+SYST\s+EPOCH\b"),
           _lazy("receivers.csrs_ppp:read_summary")),
    TABLE,
)  # fmt: skip


def format_of(path: PathLike, encoding: str | None = None) -> Format:
    """The format of a file, by its content. One that is known but not read is refused by name."""
    if isinstance(path, TableInMemory):
        return TABLE
    head = Head(path, b"", "")
    if not _is_folder(head):
        head = Head(path, read_start(path), read_head(path, encoding=encoding))
    for candidate in FORMATS:
        if candidate.recognise is not None and candidate.recognise(head):
            return candidate
    refuse_foreign(head)
    return TABLE


def format_to_write(path: PathLike) -> Format:
    """The format that a file's extension asks for. Only a text table can be packed."""
    extension, packed = extension_of(path), Path(path).suffix.lower() == ".gz"
    for candidate in FORMATS:
        packable = candidate is TABLE and extension != ".xlsx"
        if extension in candidate.extensions and (packable or not packed):
            return candidate
    others = [each.extensions[0] for each in FORMATS if each.extensions and each is not TABLE]
    raise InputError(
        f"cannot tell the format of {path} from its extension; use .csv, .tsv, .txt (each also "
        f"with .gz), .xlsx, {', '.join(others)}"
    )
