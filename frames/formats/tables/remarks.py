"""Text beside a table's cells that speaks of what the coordinates mean, and is not used."""

from __future__ import annotations

import re

from frames.formats.tables.point_crs import CRS_LINE, differ, known_crs
from frames.formats.tables.table import InputTable
from frames.geodesy.crs import lookup
from frames.geodesy.datums import name_key
from frames.support.errors import warn

# "Datum: NAD27", or the same as two cells.
_LABELLED = re.compile(
    r"([^\W\d](?:[^\s:=]*+ ?){1,4}+(?=\s*[:=])|[^\W\d]+ ?\w*(?=[,;|\t][^,;|\t]+$))\W+(.*\w.*)"
)
_WORDS = re.compile(
    r"(?i)\b(?:[cs]rs|cs|srid|epsg|wkt|proj|grid|ax[ie]s|order|h)\b|syst[eè]m|sistema|datum|frame|marco"
    r"|pro[jy]e[ck]\w*[ió]n|zon[ae]|[hf]uso|[eé]po[cq]|g[eé]o[iï]d|height|elev|alt[iu]|h[öo]e?he"
    r"|ell?ips|spheroid|meridian|vertical|horizontal|referen|bezug|false |scale|origin|coord"
)
_NAMES = re.compile(
    r"(?i)\b(?:(?:EPSG|SRID)\W{1,2}\d{4,5}|(?:UTM|zone|huso|fuso) ?\d\d?[A-Z]?|datum|projection"
    r"|proj=\w+|DHDN|Gau[sß]+|Lambert|Mercator"
    r"|(?:WGS|[IE]TR[FS]|GDA|SIRGAS|NAD|NAVD|NGVD|DHHN|OSGB|ED|EGM) ?\d+|ellipsoidal|orthometric)\b"
)
_ADVICE = (
    "a table's one CRS is read from a line such as '#CRS: EPSG:6318+5703' above its header, "
    "and its frame and epoch from columns"
)


def warn_of_remarks(table: InputTable, crs: str | None) -> None:
    """Name each line that speaks of a reference, unless the table itself says the same.

    Prose above the header is a title. It counts only if it gives a code, or the table has a CRS.
    """
    above = [_bare(line) for line in table.preamble.split("\n")]
    lines = [("the text above the header", text, True) for text in above if table.first]
    lines += [
        (f"the comment in line {number}", _bare(text), False)
        for number, text in table.comments
        if _bare(text) not in above
    ]
    own = _description(table, crs) if lines else ""
    patterns = {re.sub(r"[\W\d]", "", text) for text in above} - {""}
    found = []
    for where, text, is_title in lines:
        if CRS_LINE.match(text):
            continue
        labelled = _LABELLED.match(text)
        if labelled and _agrees(labelled[2], crs, own):
            continue
        names = [name for name in _NAMES.findall(text) if not _agrees(name, crs, own)]
        codes = [name for name in names if re.match("(?i)EPSG|SRID|proj=", name)]
        if codes or (names and (labelled or crs or not is_title)):
            found.append(f"{where} mentions {(codes or names)[0]}, but {text[:80]!r} is not used")
        elif labelled and _WORDS.search(labelled[1]):
            found.append(f"{where}: {text[:80]!r} is not used")
        elif not is_title and re.sub(r"[\W\d]", "", text) in patterns:
            # "MGA56" below "MGA55", where two tables were joined.
            found.append(f"{where}: {text[:80]!r} differs from the text above the header")
    if found:
        more = f"; and so for {len(found) - 4} more lines" * (len(found) > 4)
        warn(f"{table.path}: {'; '.join(found[:4])}{more}; {_ADVICE}")


def _bare(line: str) -> str:
    return line.strip(' #/%!*,;|\t\r"')


def _description(table: InputTable, crs: str | None) -> str:
    """All that the table's CRS and columns say of its reference, as one key."""
    texts = [lookup(known).name] if crs and (known := known_crs(crs)) else []
    for key, column in table.columns.items():
        texts.append(column.title.height or "")
        if key in ("frame", "epoch", "height_kind"):
            texts += column.cells.categories()[0][:100]
    return name_key(" ".join(texts))


def _agrees(text: str, crs: str | None, own: str) -> bool:
    code = re.sub(r"(?i)(EPSG|SRID)\W+", "EPSG:", text)
    if crs and known_crs(code) and not differ(code, crs):
        return True
    key = name_key(text)
    return not code.startswith("EPSG:") and len(key) > 3 and key in own
