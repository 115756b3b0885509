"""What a column's title says: which column it is, in which unit, and measured from what."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache

from frames.formats.tables.cells.unit_names import fold, unit_name
from frames.formats.tables.headers.vocabulary import POINTS, REVERSED, SIGMA_WORDS, Vocabulary

ELLIPSOIDAL, GRAVITY_RELATED = "ellipsoidal", "gravity-related"
# Often above sea level, but receivers use these words for ellipsoidal heights too.
DOUBTFUL = "doubtful"

# Words are listed as `fold` leaves them.
_NEUTRAL = "h z height heights hgt ht altura hauteur"
_DOUBTFUL = "elevation elev el elevacion elevacao alt altitude altitud cota cote level hohe hoehe"
_ELLIPSOIDAL = (
    "ellipsoidal ellipsoid ellipsoidische ellipsoidisch ellipsoidale ellipsoide elipsoidal "
    "elipsoide elipsoidica ellips ellip elip ell hae geometrica geometrique"
)
_GRAVITY_RELATED = (
    "orthometric orthometrische orthometrisch orthometrique ortometrica ortho orth orto ort "
    "normal normale reduced gravityrelated gravity physical physikalische msl amsl asl sealevel "
    "meansealevel abovegeoid overgeoid msnm snm snmm nmm niveldelmar nivelmediodelmar niveldomar "
    "nivelmediodomar niveaudelamer niveaumoyendelamer audessusduniveaudelamer meeres meer "
    "meeresspiegel gebrauchs mum mua "
    "nn nhn alicante cascais ngf igld85 taw dng ngvd navd cgvd dhhn evrf egm"
)
# Height systems whose name settles their EPSG code.
_SYSTEMS = {
    "ahd": 5711, "navd88": 5703, "ngvd29": 7968, "odn": 5701, "aod": 5701, "nap": 5709,
    "dhhn92": 5783, "dhhn2016": 7837, "ign69": 5720, "cgvd28": 5713, "nzvd2016": 7839,
    "egm96": 5773, "egm2008": 3855, "evrf2007": 5621, "evrf2019": 9389, "ln02": 5728,
    "lhn95": 5729, "rh2000": 5613, "nn2000": 5941, "n2000": 3900,
}  # fmt: skip
_UNITS = {
    "m": "m",
    "mm": "mm",
    "metres": "m",
    "meters": "m",
    "ft": "ft",
    "feet": "ft",
    "ftus": "us-ft",
}
_FILLERS = "above the over u ue uber ueber dem sobre acimado audessusdu audessusde gnss gps"
_MEANINGS = {
    **dict.fromkeys([*_FILLERS.split(), "wgs84", "grs80", "local", "global", *_UNITS], ""),
    **dict.fromkeys([*_NEUTRAL.split(), *_DOUBTFUL.split()], "height"),
    **dict.fromkeys(_ELLIPSOIDAL.split(), ELLIPSOIDAL),
    **dict.fromkeys([*_GRAVITY_RELATED.split(), "cgvd2013", "dvr90", *_SYSTEMS], GRAVITY_RELATED),
}
# Without a word for height these mean something else: "sn (m)" and "N (mm)" are among them.
_NEED_A_HEIGHT = (
    "normal normale reduced physical gravity ort nn meer ellipsoid ellipsoide snm snmm nmm mum mua"
)
# The US National Geodetic Survey's EL HGT is an ellipsoidal height, and a reduced level never is.
_WHOLE = {"elhgt": ELLIPSOIDAL, "elht": ELLIPSOIDAL, "rl": GRAVITY_RELATED}
_LONGEST = 80
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_GAP = re.compile(r"(?:[ _]+(?:in|en|em))?[\s_/.,:-]+|(?=°)")
# Remarks on a column that do not change how its numbers are read.
_HARMLESS = re.compile(
    r"(utm|ecef|itr[fs]|etr[fs]|igs|wgs|nad|gda|mga|sirgas|epsg|ed50|rgf|dhdn|osgb|gk|lv\d|zone"
    r"|huso|grid|local|global|geoc|cartesian|approx|adjusted)\w*"
    r"|1(sigma|σ|s)|yr|years?|a|text|unitless|"
)
# How many sigmas an uncertainty along one axis is, by the normal distribution.
_MULTIPLES = {"68": 1.0, "90": 1.645, "95": 1.96, "99": 2.576}
_MULTIPLES |= {f"{count}{word}": float(count) for count in (2, 3) for word in ("sigma", "σ")}
_DIRECTIONS = {
    word: letter
    for letter, words in {
        "N": "n north northern norte nord northing",
        "S": "s south southern sur sud sued sul southing",
        "E": "e east eastern este est ost leste easting",
        "W": "w west western oeste ouest westing",
    }.items()
    for word in words.split()
}
_ORDINARY = ("note", "notes", "nota", "notas", "date", "data", "code", "time", "ort", "sol")
# Titles that look important, each with the columns whose presence makes them a mere extra.
_IMPORTANT = {
    r"sigm|sgm|σ|std|^sd|rms|^err|^var[xyzenu]$|varian|^m[xyzh]$|accura|prec|uncert|genauig"
    r"|weight|gewicht|^s[xyzenuhv]{1,2}$": ("sx", "se", "su", "sigma"),
    r"^corr?v?[xyzenu]v?[xyzenuh]\d*$|correl|^cov|^[cq][xyzenu]{2}$": (),
    r"^vel[xyzenuo]": ("vx", "ve", "vu"),
    r"^verticaldatum|^hoe?hensystem": (),
    r"^confidence|^depth|^down$": (),
    r"epoc": ("epoch",),
    r"^epsg|^crs|^srid|^srs|^wkid": ("crs",),
    r"^(?!geoid|ant|instr|target|base|rod|pole).*(height|altitude)|^ele$": ("h", "z"),
}


@dataclass(frozen=True)
class HeightWords:
    """The kind of height that some words name, with its system and unit if they give those."""

    kind: str
    system: str | None = None
    unit: str | None = None


def height_words(text: str, *, of_height: bool = False) -> HeightWords | None:
    """The meaning of ``Ortho. Hgt.`` or ``ELEVATION_MSL``; None if the text names no kind.

    ``of_height`` says that the text is a remark on a title that is a height's, as ``m a.s.l.`` is.
    """
    folded = fold(text)
    if folded in _WHOLE:
        return HeightWords(_WHOLE[folded])
    # A system's year does not change its kind.
    words = (
        _split(folded) or _split(re.sub(r"(navd|ngvd|dhhn|egm|evrf|cgvd)\d+", r"\1", folded)) or ()
    )
    meanings = [_MEANINGS[word] for word in words]
    kinds = set(meanings) - {"", "height"}
    if len(kinds) != 1 or {"z", "normal"} <= set(words):
        return None
    if not (of_height or "height" in meanings or _stands_alone(words)):
        return None
    system = next((f"EPSG:{_SYSTEMS[word]}" for word in words if word in _SYSTEMS), None)
    return HeightWords(kinds.pop(), system, next((_UNITS[w] for w in words if w in _UNITS), None))


def is_doubtful(text: str) -> bool:
    """Whether a bare title is one that is often, but not always, given to sea-level heights."""
    return text.strip() == "H" or fold(text) in _DOUBTFUL.split()


def _stands_alone(words: tuple[str, ...]) -> bool:
    """``MSL`` does; ``ELLIPSOID`` only with a unit, or it may hold the ellipsoid's name."""
    if len(words) > 1 and words[-1] not in _UNITS:
        return words[0] in _UNITS and len("".join(words)) > 3
    return words[0] not in _NEED_A_HEIGHT.split() or (words[0] == "ellipsoid" and len(words) > 1)


@lru_cache(maxsize=4096)
def _split(folded: str) -> tuple[str, ...] | None:
    """A folded text as a run of known words, longest first; None if it is not one."""
    if not folded:
        return ()
    for length in range(min(len(folded), 20), 0, -1):
        if folded[:length] in _MEANINGS and (rest := _split(folded[length:])) is not None:
            return (folded[:length], *rest)
    return None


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
    # The name that the user gave the column instead of its title.
    alias: str = ""
    # Of a height: its kind, and the vertical CRS if the title names one.
    height: str | None = None
    height_system: str | None = None
    # S or W, for values that grow that way, as under W LON or Southing.
    towards: str = ""
    # Of an uncertainty: how many sigmas it is.
    multiple: float = 1.0


@lru_cache(maxsize=4096)
def parse_title(text: str, vocabulary: Vocabulary) -> Title:
    """The meaning of a title such as ``Northing (m)``, ``sx [mm]`` or ``lat_deg``."""
    if len(text) > _LONGEST:
        return Title(text)
    base, notes = _BRACKETS.sub(" ", text).strip(), _BRACKETS.findall(text)
    # Without its brackets, a unit runs into the word before it: "snm (mm)" would be "snmm (m)".
    has_unit = any(map(unit_name, notes)) and _worded(text, base, vocabulary)
    if not has_unit and (title := _worded(text, text, vocabulary)):
        return title
    title, more = _with_affixes(text, base, vocabulary, depth=2)
    if title is None:
        return Title(text)
    for note in [*more, *notes]:
        title = annotated(title, note)
    return title


def annotated(title: Title, note: str) -> Title:
    """The title with what a bracket, or a cell in a row of units, adds to it."""
    note = note.strip().strip("()[]{}")
    if (whole := _with_part(title, note)) is not None:
        return whole
    parts = re.split(r"[,;|]|/(?=\s*(?:gon|deg|cc|mgon|m\b))", note)
    if not any(map(unit_name, parts)):
        parts = re.split(r"[,;|/]", note) if _all_units(note.split("/")) else note.split()
    for part in parts:
        title = _with_part(title, part) or replace(title, remark=note)
    return title


def direction_of(text: str) -> str:
    """N, S, E or W for a word such as ``Sur`` or ``west``; empty for any other."""
    return _DIRECTIONS.get(fold(text), "")


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but one or more units."""
    note = text.strip().strip("()[]{}")
    return bool(unit_name(note) or _degrees_towards(note)) or _all_units(re.split("[/,;]", note))


def near_miss(text: str, vocabulary: Vocabulary, present: Collection[str]) -> str | None:
    """The standard name that a title is one slip away from; empty if it only looks important."""
    word = fold(_BRACKETS.sub("", text[:_LONGEST]))
    if word.endswith("original") or word in _ORDINARY:
        return None
    if len(word) > 4:
        near = {key for known, key in vocabulary.words.items() if _is_slip(word, known)}
        if len(near) == 1 and not near & {*present}:
            return near.pop()
    # Such as "Z final", "sx_apriori" or "corr_yx2".
    first = vocabulary.words.get(fold(re.split(r"[\s_(\[]", text.strip())[0]))
    if first and first not in present and first not in vocabulary.texts:
        return ""
    for pattern, rivals in _IMPORTANT.items():
        if re.search(pattern, word) and not {*rivals} & {*present}:
            return ""
    return None


def _is_slip(word: str, known: str) -> bool:
    """Whether one letter is missing or doubled, or two are swapped."""
    if word == known or abs(len(word) - len(known)) > 1 or word[0] != known[0]:
        return False
    at = next(
        (at for at, pair in enumerate(zip(word, known, strict=False)) if len({*pair}) > 1), None
    )
    at = min(len(word), len(known)) if at is None else at
    swapped = word[:at] + word[at : at + 2][::-1] + word[at + 2 :]
    missing = known[:at] + known[at + 1 :]
    doubled = word[at - 1] == word[at : at + 1] and word[:at] + word[at + 1 :] == known
    return swapped == known or (missing == word and at < len(word)) or doubled


def _worded(text: str, base: str, vocabulary: Vocabulary) -> Title | None:
    """The title, if ``base`` is nothing but the words of a known column."""
    word = fold(base)
    key = vocabulary.words.get(word)
    if vocabulary is POINTS and key in (None, "h"):
        if found := height_words(base):
            title = Title(text, "z" if word.startswith("z") else "h", word=word)
            return _with_height(title, found)
        for sigma in SIGMA_WORDS:
            if word.startswith(sigma) and (found := height_words(word[len(sigma) :])):
                return Title(text, "su", {"length": found.unit} if found.unit else {}, word=word)
    if key is None:
        return None
    doubtful = vocabulary is POINTS and key == "h" and is_doubtful(base)
    units = {"angle": "deg"} if key in ("lat", "lon") and word.endswith(("dd", "deg")) else {}
    height, towards = DOUBTFUL if doubtful else None, REVERSED.get(word, "")
    return Title(text, key, units, word=word, height=height, towards=towards)


def _with_affixes(
    text: str, base: str, vocabulary: Vocabulary, depth: int
) -> tuple[Title | None, list[str]]:
    """``x_mm``, ``X/Easting`` or ``W LON`` as a known word and notes, if it can be split so."""
    if (title := _worded(text, base, vocabulary)) or depth == 0:
        return title, []
    gaps = list(_GAP.finditer(base))
    splits = [(base[: gap.start()], base[gap.end() :], False) for gap in reversed(gaps)]
    splits += [(base[gap.end() :], base[: gap.start()], True) for gap in gaps[:1]]
    for word, note, before in splits[:8]:
        title, notes = _with_affixes(text, word, vocabulary, depth - 1)
        if title is None or (not fold(note) and not unit_name(note)):
            continue
        if title.key in ("lat", "lon") and direction_of(note):
            fits = True
        elif title.key in ("x", "y") and direction_of(note):
            fits = len(note) > 3 and not before  # X_est is an estimate.
        elif before:
            fits = len(note) > 2 and _HARMLESS.fullmatch(fold(note)) is not None
        else:
            fits = bool(unit_name(note)) or (len(note) > 1 and not note.isdigit())
        if fits and (unit_name(note) or _with_part(title, note)):
            return title, [*notes, note]
    return None, []


def _with_part(title: Title, part: str) -> Title | None:
    """The title with the meaning of one remark, or None if that is not understood."""
    word, key, direction = fold(part), title.key, direction_of(part)
    other = POINTS.words.get(word)
    if towards := _degrees_towards(part):
        return (rest := _with_part(title, towards)) and _with_part(rest, "deg")
    if unit := unit_name(part):
        if title.units.get(unit[0], unit[1]) != unit[1]:
            return None
        return replace(title, units={**title.units, unit[0]: unit[1]})
    if key in ("h", "z"):
        if found := height_words(part, of_height=True):
            settled = title.height not in (None, DOUBTFUL, found.kind)
            return None if settled else _with_height(title, found)
        if other in ("h", "z"):
            return replace(title, height=title.height or (DOUBTFUL if is_doubtful(part) else None))
    if found_sign := re.fullmatch(r"(?i)(\w+) positive|positive (\w+)", part.strip()):
        return _with_part(title, found_sign[1] or found_sign[2])
    if key in ("x", "y") and other in ("lat", "lon"):
        return replace(title, key=other)
    if direction and key in ("x", "y"):
        key = "north" if direction in "NS" else "east"
    if direction and key in (("lat", "north") if direction in "NS" else ("lon", "east")):
        return replace(title, key=key, towards=direction if direction in "SW" else "")
    if word in _MULTIPLES and re.fullmatch("sv?[xyzenu]", key or ""):
        return replace(title, multiple=_MULTIPLES[word])
    if _HARMLESS.fullmatch(word) and "/" not in part:
        return title
    if key in ("east", "north", "h", "z", "lat", "lon", "x", "y"):
        zone = part.strip().rstrip("NS").isdigit()
        return title if zone or other in ("x", "y", "z", key) else None
    return title if key in ("su", "sz", "vu", "vz") and height_words(part, of_height=True) else None


def _degrees_towards(note: str) -> str:
    """The direction in ``°W``, ``degS`` or ``degrees_west``; empty for any other note."""
    found = re.fullmatch(r"(?:°|(?i:deg(?:rees?)?[ _])|deg(?=[NSEW]$)) ?(\w+)", note.strip())
    return direction_of(found[1]) if found else ""


def _with_height(title: Title, found: HeightWords) -> Title:
    units = title.units if found.unit is None else {**title.units, "length": found.unit}
    system = found.system or title.height_system
    return replace(title, height=found.kind, height_system=system, units=units)


def _all_units(parts: list[str]) -> bool:
    return all(map(unit_name, parts))
