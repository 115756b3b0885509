"""What a column's title says of the surface that its heights are measured from."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from frames.formats.tables.unit_names import fold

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
