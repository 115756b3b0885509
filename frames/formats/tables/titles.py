"""What a column's title says: which column it is, and in which unit."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from frames.formats.tables.unit_names import fold, unit_name
from frames.formats.tables.vocabulary import POINTS, Vocabulary

_LONGEST = 80
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_GAP = re.compile(r"(?:[ _]+(?:in|en|em))?[\s_/.,-]+|(?=°)")
# Remarks on a column that do not change how its numbers are read.
_HARMLESS = re.compile(
    r"(utm|ecef|itr[fs]|etr[fs]|igs|wgs|nad|navd|gda|mga|sirgas|epsg|ed50|rgf|dhdn|dhhn|nhn|osgb|gk"
    r"|lv\d|ngf|a?msl|zone|huso|grid|local|geoc|el+ip|orth?o|approx|adjusted)\w*"
    r"|1(sigma|σ|s)|yr|years?|a|text|unitless|"
)
_ORDINARY = ("note", "notes", "nota", "notas", "date", "data", "code", "time", "ort", "sol")
_OF_PRECISION = re.compile(
    r"sigm|sgm|σ|std|stdev|^sd|^rms|^err|^corr?[xyzenuv]|correl|^cov|^var[xyzenu]$|varian|^[cq][xyzenu]{2}$"
    r"|^m[xyzh]$|accura|precis|uncert|genauig|weight|gewicht|^vel[xyzenuo]|epoc|height"
)


@dataclass(frozen=True)
class Title:
    """A column's title as written, and its meaning."""

    text: str
    # The standard name; None for a column that the library does not know.
    key: str | None = None
    # The standard name of the unit, by kind: a column of values may give a length's and an angle's.
    units: dict[str, str] = field(default_factory=dict)
    # What stood in brackets and was not understood.
    remark: str = ""
    # The folded word that gave the key.
    word: str = ""
    dropped: bool = False


def parse_title(text: str, vocabulary: Vocabulary) -> Title:
    """The meaning of a title such as ``Northing (m)``, ``sx [mm]`` or ``lat_deg``."""
    if len(text) > _LONGEST:
        return Title(text)
    if key := vocabulary.words.get(fold(text)):
        return Title(text, key, word=fold(text))
    base, notes = _BRACKETS.sub(" ", text).strip(), _BRACKETS.findall(text)
    if fold(base) not in vocabulary.words:
        base, notes = _without_suffix(base, notes, vocabulary)
    key = vocabulary.words.get(fold(base))
    if key is None:
        return Title(text)
    title = Title(text, key, word=fold(base))
    for note in notes:
        title = annotated(title, note)
    return title


def annotated(title: Title, note: str) -> Title:
    """The title with what a bracket, or a cell in a row of units, adds to it."""
    note = note.strip().strip("()[]{}")
    parts = [note] if unit_name(note) else re.split(r"[,;|]|/(?=\s*(?:gon|deg|cc|mgon|m\b))", note)
    if not any(map(unit_name, parts)):
        parts = re.split(r"[,;|/]", note) if _all_units(note.split("/")) else note.split()
    for part in parts:
        other = POINTS.words.get(fold(part))
        if unit := unit_name(part):
            if title.units.get(unit[0], unit[1]) != unit[1]:
                return replace(title, remark=note)
            title = replace(title, units={**title.units, unit[0]: unit[1]})
        elif title.key in ("x", "y") and other in ("east", "north", "lat", "lon"):
            title = replace(title, key=other)
        elif not _is_harmless(part, title, other):
            return replace(title, remark=note)
    return title


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but one or more units."""
    note = text.strip().strip("()[]{}")
    return bool(unit_name(note)) or _all_units(re.split("[/,;]", note))


def near_miss(text: str, vocabulary: Vocabulary, present: Collection[str]) -> str | None:
    """The standard name that an unknown title may stand for; empty if it only looks important."""
    word = fold(_BRACKETS.sub("", text[:_LONGEST]))
    if word.endswith("original") or word in _ORDINARY:
        return None
    absent = {
        spelling: key
        for spelling, key in vocabulary.words.items()
        if key not in present and spelling[0] == word[:1] and abs(len(spelling) - len(word)) < 3
    }
    if near := difflib.get_close_matches(word, absent, n=1, cutoff=0.8):
        return absent[near[0]]
    for key in dict.fromkeys(vocabulary.words.values()):
        if key not in present and len(word) > 1 and sorted(word) == sorted(fold(key)):
            return key
    # Such as "Z final" or "sx_apriori".
    first = vocabulary.words.get(fold(re.split(r"[\s_(\[]", text.strip())[0]))
    if first and first not in present and first not in vocabulary.texts:
        return first
    return "" if _OF_PRECISION.search(word) or re.fullmatch("s[xyzenuhv]{1,2}", word) else None


def _all_units(parts: list[str]) -> bool:
    return all(map(unit_name, parts))


def _is_harmless(part: str, title: Title, other: str | None) -> bool:
    if _HARMLESS.fullmatch(fold(part)) and "/" not in part:
        return True
    if title.key in ("east", "north", "h", "z", "lat", "lon", "x", "y"):
        return other in ("x", "y", "z", "h", title.key) or part.rstrip("NS").isdigit()
    return False


def _without_suffix(base: str, notes: list[str], vocabulary: Vocabulary) -> tuple[str, list[str]]:
    """``x_mm`` or ``X UTM`` as a known word and one more note, if it can be split so."""
    for gap in reversed(list(_GAP.finditer(base))):
        word, suffix = base[: gap.start()], base[gap.end() :]
        harmless = len(suffix) > 1 and _HARMLESS.fullmatch(fold(suffix))
        if fold(word) in vocabulary.words and (unit_name(suffix) or harmless):
            return word, [suffix, *notes]
    first, _, rest = base.replace("_", " ").partition(" ")
    if len(first) > 2 and _HARMLESS.fullmatch(fold(first)) and fold(rest) in vocabulary.words:
        return rest, notes
    return base, notes
