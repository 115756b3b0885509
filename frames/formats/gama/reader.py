"""GNU Gama's input for local networks (``.gkf``), as its manual and its schema describe it."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from frames.formats.gama.network import Content, Row, gama_network
from frames.formats.safe_xml import parse_xml
from frames.formats.tables.cells.angles import parse_dms
from frames.geodesy.axes import parse_axes
from frames.geodesy.epochs import decimal_year
from frames.geodesy.units import ARCSEC, CC, DEGREE, GON, MM
from frames.leastsquares.statistics import check_probability
from frames.observations.kinds import ANGULAR, Kind
from frames.observations.network import Network
from frames.support.arrays import Floats
from frames.support.errors import InputError, choose, suggestion, warn
from frames.support.files import PathLike
from frames.support.limits import require_matrix
from frames.support.options import variance_factor

_SIGHTINGS = {
    "direction": Kind.DIRECTION,
    "distance": Kind.DISTANCE,
    "angle": Kind.ANGLE,
    "s-distance": Kind.SLOPE,
    "z-angle": Kind.ZENITH,
    "azimuth": Kind.AZIMUTH,
}
_DEFAULT_SIGMAS = {
    Kind.DIRECTION: "direction-stdev",
    Kind.DISTANCE: "distance-stdev",
    Kind.SLOPE: "distance-stdev",
    Kind.ANGLE: "angle-stdev",
    Kind.ZENITH: "zenith-angle-stdev",
    Kind.AZIMUTH: "azimuth-stdev",
}
_CHILDREN = {
    "": {"gama-local", "gama-xml"},
    "gama-local": {"network"},
    "gama-xml": {"network"},
    "network": {"description", "parameters", "points-observations"},
    "points-observations": {"point", "obs", "coordinates", "height-differences", "vectors"},
    "obs": {*_SIGHTINGS, "dh", "cov-mat"},
    "coordinates": {"point", "cov-mat"},
    "height-differences": {"dh", "cov-mat"},
    "vectors": {"vec", "cov-mat"},
}
_CLUSTERS = ("obs", "coordinates", "height-differences", "vectors")
_LINE = "from to val stdev from_dh to_dh extern"
_ATTRIBUTES = {
    element: frozenset(names.split())
    for element, names in {
        **dict.fromkeys(_SIGHTINGS, _LINE),
        "angle": "from bs fs to rs val stdev from_dh bs_dh fs_dh extern",
        "network": "axes-xy angles epoch",
        "description": "",
        "parameters": "sigma-apr conf-pr tol-abs sigma-act algorithm language encoding angular "
        "angles latitude ellipsoid cov-band update-constrained-coordinates",
        "points-observations": " ".join(_DEFAULT_SIGMAS.values()),
        "point": "id x y z fix adj",
        "obs": "from orientation from_dh",
        "coordinates": "extern",
        "height-differences": "",
        "vectors": "extern",
        "dh": "from to val stdev dist extern",
        "vec": "from to dx dy dz from_dh to_dh extern",
        "cov-mat": "dim band",
    }.items()
}
_SENSES = ("left-handed", "right-handed")
_ROLE = re.compile("(xy|XY)?(z|Z)?")
_DMS = re.compile(r"\s*[-+]?\d+-\d+-\d+(\.\d*)?\s*", re.ASCII)


def read_gama(path: PathLike, *, encoding: str | None = None) -> Network:
    """The network of a ``.gkf`` file, in the file's own axes and sense of angles."""
    reader = _Reader()
    parse_xml(path, reader.start, reader.end, reader.text, encoding=encoding)
    return gama_network(reader.content, str(path))


def _number(attributes: dict[str, str], name: str, default: float | None = None) -> float:
    text = attributes.get(name)
    if text is None or not text.strip():
        if default is None:
            raise InputError(f"the attribute {name} is missing")
        return default
    return _parsed(text, name)


def _parsed(text: str, name: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or "_" in text:
        hint = "; use a decimal point" if "," in text else ""
        raise InputError(f"{name} is not a number: {text[:40]!r}{hint}")
    return number


def _epoch(attributes: dict[str, str]) -> float | None:
    """A decimal year. Gama takes any number, and writes 0 for none."""
    text = attributes.get("epoch", "").strip()
    if re.fullmatch(r"0*\.?0*", text):
        return None
    try:
        return decimal_year(text)
    except InputError:
        warn(f"the epoch {text[:40]!r} of <network> is no decimal year or date, and is not used")
        return None


def _name(text: str | None, attribute: str) -> str:
    if not text or text.isspace():
        raise InputError(f"the attribute {attribute} is missing; it names a point")
    return " ".join(text.split())


class _Reader:
    """Collects a file's `Content` from its elements, in order."""

    def __init__(self) -> None:
        self.content = Content()
        self._open = [""]
        self._texts: list[str] = []
        self._sigmas: dict[Kind, list[float]] = {}
        self._networks = self._set = self._first_row = 0
        self._station: str | None = None
        self._instrument = 0.0
        self._band: tuple[int, int] | None = None

    def start(self, name: str, attributes: dict[str, str], line: int) -> None:
        parent = self._open[-1]
        if name not in (allowed := _CHILDREN.get(parent, ())):
            if not parent:
                raise InputError(f"this is not a GNU Gama network: it starts with <{name[:40]}>")
            raise InputError(f"<{parent}> cannot hold <{name[:40]}>{suggestion(name, allowed)}")
        known = _ATTRIBUTES.get(name)
        if known is not None and not known.issuperset(attributes):
            _check_attributes(name, attributes, known)
        self._open.append(name)
        if self._band is not None:
            raise InputError(f"<cov-mat> must be the last element of <{parent}>")
        if name in _SIGHTINGS:
            self._sighting(_SIGHTINGS[name], attributes, line)
        elif name in _CLUSTERS:
            self._cluster(attributes)
        elif known is not None:
            getattr(self, f"_{name.replace('-', '_')}")(attributes, line)

    def text(self, text: str) -> None:
        if self._open[-1] in ("description", "cov-mat"):
            self._texts.append(text)
        elif not text.isspace():
            raise InputError(f"<{self._open[-1]}> cannot hold the text {text.strip()[:40]!r}")

    def end(self, name: str) -> None:
        self._open.pop()
        if name == "description":
            words = f"{self.content.defaults.description} {''.join(self._texts)}".split()
            self._set_defaults(description=" ".join(words))
        elif name == "cov-mat":
            assert self._band is not None
            matrix = _band_matrix("".join(self._texts), *self._band)
            self.content.covariances.append((self._first_row, matrix))
        elif name in _CLUSTERS:
            filled = len(self.content.rows) > self._first_row
            if name in ("coordinates", "vectors") and filled and self._band is None:
                raise InputError(f"<{name}> needs a <cov-mat>")
            self._band = None

    def _set_defaults(self, **changes: Any) -> None:
        self.content.defaults = replace(self.content.defaults, **changes)

    def _network(self, attributes: dict[str, str], _: int) -> None:
        self._networks += 1
        if self._networks > 1:
            raise InputError("a file holds one <network>; put the second in a file of its own")
        sense = attributes.get("angles", "left-handed")
        self.content.axes = parse_axes(attributes.get("axes-xy", "ne"))
        self.content.clockwise = choose(sense, _SENSES, "angles") == "left-handed"
        self.content.epoch = _epoch(attributes)

    def _description(self, *_: object) -> None:
        self._texts = []

    def _parameters(self, attributes: dict[str, str], _: int) -> None:
        content, old = self.content, self.content.defaults
        content.unit_sigma = _number(attributes, "sigma-apr", content.unit_sigma)
        circle = attributes.get("angular", attributes.get("angles"))
        if circle is not None:
            unit = "gon" if choose(circle, ("400", "360"), "angular") == "400" else "deg"
            self._set_defaults(angles=unit)
        sigma = attributes.get("sigma-act", old.sigma)
        self._set_defaults(
            sigma=variance_factor(sigma, "sigma-act"),
            confidence=check_probability(_number(attributes, "conf-pr", old.confidence), "conf-pr"),
            tolerance=_number(attributes, "tol-abs", (old.tolerance or 1.0) / MM) * MM,
        )
        content.ellipsoidal |= "latitude" in attributes or "ellipsoid" in attributes

    def _points_observations(self, attributes: dict[str, str], _: int) -> None:
        self._sigmas = {}
        for kind, name in _DEFAULT_SIGMAS.items():
            terms = [_parsed(word, name) for word in attributes.get(name, "").split()]
            if len(terms) > (1 if kind in ANGULAR else 3):
                raise InputError(f"{name} has too many numbers")
            if terms:
                self._sigmas[kind] = terms + [0.0, 0.0, 1.0][len(terms) :]

    def _point(self, attributes: dict[str, str], line: int) -> None:
        name = _name(attributes.get("id"), "id")
        values = [_number(attributes, axis, math.nan) for axis in "xyz"]
        if math.isnan(values[0]) != math.isnan(values[1]):
            raise InputError(f"point {name} has only one of x and y", points=[name])
        roles = [_roles(attributes, attribute) for attribute in ("fix", "adj")]
        self.content.declare(name, values, *roles, line=line)
        if self._open[-2] == "coordinates":
            given = [(axis, value) for axis, value in enumerate(values) if not math.isnan(value)]
            if not given:
                raise InputError(f"the observed point {name} has no coordinates", points=[name])
            self.content.rows += [
                Row(Kind.COORDINATE, name, name, value, math.nan, MM, line, component=axis)
                for axis, value in given
            ]

    def _cluster(self, attributes: dict[str, str]) -> None:
        self._set += 1
        self._first_row = len(self.content.rows)
        self._station = attributes.get("from")
        self._instrument = _number(attributes, "from_dh", 0.0)

    def _sighting(self, kind: Kind, attributes: dict[str, str], line: int) -> None:
        station = _name(attributes.get("from", self._station), "from")
        value, unit = (
            _angle(attributes, "val") if kind in ANGULAR else (_number(attributes, "val"), MM)
        )
        if kind == Kind.ANGLE:
            back = _name(attributes.get("bs", attributes.get("to")), "bs")
            target = _name(attributes.get("fs", attributes.get("rs")), "fs")
        else:
            back, target = "", _name(attributes.get("to"), "to")
        if math.isnan(sigma := _number(attributes, "stdev", math.nan)):
            sigma = self._default_sigma(kind, value)
        heights = 0.0, 0.0
        if kind in (Kind.SLOPE, Kind.ZENITH):
            heights = (
                _number(attributes, "from_dh", self._instrument),
                _number(attributes, "to_dh", 0.0),
            )
        self.content.rows.append(
            Row(kind, station, target, value, sigma, unit, line, back, 0, self._set, *heights)
        )

    def _default_sigma(self, kind: Kind, value: float) -> float:
        constant, factor, power = self._sigmas.get(kind, (math.nan, 0.0, 1.0))
        try:
            return constant + factor * math.pow(abs(value) / 1000, power) if factor else constant
        except (OverflowError, ValueError):
            raise InputError("distance-stdev gives no usable sigma for this distance") from None

    def _dh(self, attributes: dict[str, str], line: int) -> None:
        station = _name(attributes.get("from", self._station), "from")
        value, sigma = _number(attributes, "val"), _number(attributes, "stdev", math.nan)
        kilometres = _number(attributes, "dist", math.nan)
        if kilometres < 0:
            raise InputError("dist, the length of the section in km, cannot be negative")
        if math.isnan(sigma):
            self.content.sections[len(self.content.rows)] = kilometres
        target = _name(attributes.get("to"), "to")
        self.content.rows.append(Row(Kind.DH, station, target, value, sigma, MM, line))

    def _vec(self, attributes: dict[str, str], line: int) -> None:
        station, target = (_name(attributes.get(end), end) for end in ("from", "to"))
        if _number(attributes, "from_dh", 0.0) != _number(attributes, "to_dh", 0.0):
            self.content.lifted_vectors.append(line)
        for axis, name in enumerate(("dx", "dy", "dz")):
            value = _number(attributes, name)
            row = Row(Kind.VECTOR, station, target, value, math.nan, MM, line, component=axis)
            self.content.rows.append(row)

    def _cov_mat(self, attributes: dict[str, str], _: int) -> None:
        size, band = _number(attributes, "dim"), _number(attributes, "band")
        count = len(self.content.rows) - self._first_row
        if size != count or not count:
            raise InputError(f"<cov-mat> has dim {size:g}, and follows {count} observed values")
        if not (0 <= band < size and band.is_integer()):
            raise InputError(f"<cov-mat> needs a band from 0 to {count - 1}; got {band:g}")
        self._band, self._texts = (count, int(band)), []


def _check_attributes(element: str, attributes: dict[str, str], known: frozenset[str]) -> None:
    for name in attributes:
        if name not in known and name.partition(":")[0] not in ("xmlns", "xsi"):
            raise InputError(f"<{element}> has no attribute {name[:40]}{suggestion(name, known)}")


def _angle(attributes: dict[str, str], name: str) -> tuple[float, float]:
    """An angle in radians, and the unit of its sigma: gon go with cc, d-m-s with arcseconds."""
    text = attributes.get(name, "")
    if "-" in text and _DMS.fullmatch(text):
        return parse_dms(text) * DEGREE, ARCSEC
    return _number(attributes, name) * GON, CC


def _roles(attributes: dict[str, str], name: str) -> tuple[str, str]:
    """The letters of ``fix`` or ``adj`` that speak of the plane, and of the height."""
    match = _ROLE.fullmatch(attributes.get(name, "").strip())
    if match is None:
        raise InputError(f"{name} must be xy, z or xyz, in either case; got {attributes[name]!r}")
    return match[1] or "", match[2] or ""


def _band_matrix(text: str, size: int, band: int) -> Floats:
    """``(size, band + 1)``: the upper band, each row from its diagonal element on."""
    words, expected = text.split(), size * (band + 1) - band * (band + 1) // 2
    if len(words) != expected:
        raise InputError(
            f"<cov-mat> of dim {size} and band {band} needs {expected} numbers; got {len(words)}"
        )
    require_matrix(size, band + 1, "<cov-mat>", "split it into smaller groups")
    matrix = np.zeros((size, band + 1))
    inside = np.arange(size)[:, None] + np.arange(band + 1) < size
    matrix[inside] = [_parsed(word, "an element of <cov-mat>") for word in words]
    return matrix
