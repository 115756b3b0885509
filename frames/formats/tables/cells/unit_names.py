"""Units as people spell them in tables, in five languages."""

from __future__ import annotations

import re
import unicodedata
from functools import cache

from frames.geodesy.units import FOOT, UNITS

_SPELLINGS = {
    "length": {
        "m": "metre metres meter meters metro metros",
        "mm": "millimetre millimetres millimeter millimeters milimetro milimetros",
        "cm": "centimetre centimetres centimeter centimeters centimetro centimetros",
        "km": "kilometre kilometres kilometer kilometers kilometros quilometros",
        # A plain foot is the international one unless the user says otherwise.
        "ft": "feet foot pies pieds pes fuss",
        "ift": "intft intlft intlfeet internationalfeet internationalfoot internationalft",
        "us-ft": "usft ftus sft usfeet usfoot surveyfeet surveyfoot ussurveyfeet ussurveyfoot "
        "ussurveyft feetus footus",
    },
    "angle": {
        "deg": "degree degrees degs dd decdeg decimaldegree decimaldegrees grados graus degres "
        "altgrad "
        "degreesnorth degreeseast degn dege",
        "gon": "gons gr grades grads gradians neugrad",
        # Grad is a degree in German and a gon in English.
        "grad": "",
        # This leaves a bare number open: it may be packed, or decimal after all.
        "dms": "gms",
        "packed": "ddmmss dddmmss ddmmsss dddmmsss ddmmssss dddmmssss dddmmsssss dmmss hp",
        "arcmin": "",
        "arcsec": "sec secs seconds arcseconds segundos sekunden secondes",
        "mas": "",
        "mgon": "milligon",
        "cc": "dmgon",
        "rad": "radian radians radianes radianos",
        "mrad": "",
        "urad": "μrad",
    },
}
_UNITS = {
    spelling: (kind, name)
    for kind, units in _SPELLINGS.items()
    for name, spellings in units.items()
    for spelling in (name, *spellings.split())
}
_SIGNS = {"°": "deg", "º": "deg", "°n": "deg", "°e": "deg", "°'\"": "dms", "°′″": "dms"}
_SIGNS |= {'"': "arcsec", "″": "arcsec", "''": "arcsec"}
_HISTORICAL = re.compile(r"(clarke|british|indian|gold|german|link$)")
_PER_YEAR = re.compile(
    r"(?: ?/ ?|[ _]per[ _]|[ _])(?:yr|year|y|a|an|ano|año|jahr)$|[ .·*](?:yr|a)\^?(?:-1|⁻¹)$"
)


def fold(text: str) -> str:
    """A word without its case, accents, spaces and punctuation."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.replace("°", "o"))
    return "".join(filter(str.isalnum, text.casefold()))


def unit_name(text: str) -> tuple[str, str] | None:
    """The kind (length or angle) and the standard name of a unit, or None. A rate is per year."""
    text = _PER_YEAR.sub("", text.strip().lower())
    if sign := _SIGNS.get(text.replace(" ", "")):
        return "angle", sign
    # A slash is not punctuation here: m/s must never pass for another word.
    if _HISTORICAL.match(text) and fold(text) in _historical_lengths():
        return "length", fold(text)
    if re.search(r"[/\d]", text):
        return None
    if re.fullmatch(r"d+[ :-]m+[ :-]s[s.]*", text):
        return "angle", "dms"
    return _UNITS.get(fold(text))


def length_size(name: str) -> float:
    """Metres in a unit of length, by its standard name."""
    return UNITS["length"].get("ft" if name == "ift" else name) or _historical_lengths()[name]


def udunits_size(text: str) -> float | None:
    """Metres in a length as netCDF names it, such as ``km`` or ``0.3048 metre``; or None."""
    scaled = re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?)[ *]+(\D+)", text)
    found = unit_name(scaled[2] if scaled else text)
    if found is None or found[0] != "length":
        return None
    return length_size(found[1]) * (float(scaled[1]) if scaled else 1.0)


def is_foot(name: str | None) -> bool:
    """Whether this standard name is that of a foot: the international one, or a nation's."""
    return name is not None and abs(length_size(name) / FOOT - 1) < 1e-4


def title_unit(name: str) -> str:
    """The library's or EPSG's name of a length, as a title gives it without ambiguity."""
    return "ift" if name == "ft" else name if name in UNITS["length"] else fold(name)


@cache
def _historical_lengths() -> dict[str, float]:
    """The feet, yards, links and chains of older national grids, from EPSG."""
    from pyproj.database import get_units_map

    units = get_units_map(auth_name="EPSG", category="linear")
    return {fold(name): unit.conv_factor for name, unit in units.items()}
