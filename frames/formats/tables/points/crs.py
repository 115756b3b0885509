"""The CRS that another program's table states, in a line above its header or in a column."""

from __future__ import annotations

import re

import numpy as np

from frames.formats.tables.cells.unit_names import fold, unit_name
from frames.formats.tables.table import MENTIONED_UNIT, InputTable
from frames.geodesy.crs import crs_name, horizontal_crs, lookup, vertical_crs, with_vertical
from frames.geodesy.crs_axes import own_axes
from frames.geodesy.datums import name_key
from frames.geodesy.epsg_database import crs_formerly_named
from frames.geodesy.reference import Reference, Relation, relate
from frames.support.errors import InputError, library_warnings, listing, warn
from frames.support.options import option

# QGIS and Agisoft Metashape name the CRS in a comment above the header.
CRS_LINE = re.compile(r"^\W*(?:CRS|Coordinate ?System)\s*[:=][\s,;|]*(.*?)[\s,;|]*$", re.I | re.M)
_LAST_CODE = re.compile(r'(?:ID|AUTHORITY)\["EPSG",\s*"?(\d+)"?\]\]$')
_NO_CRS = re.compile(r"LOCAL_CS|ENGCRS|Global CS$|$")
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


def stated_crs(table: InputTable) -> str | None:
    """That CRS, unless the table has our own column ``crs``. Whatever is not used is named."""
    column = constant(table, "crs")
    above = _crs_above(table, column)
    crs = None if column else above or _crs_by_name(table)
    _check_later_crs_lines(table, column or crs)
    if above and (name := constant(table, "crs_name")) and differ(known_crs(name), above):
        table.warn(f"the line above the header gives the CRS, so {name[:80]!r} is not used")
    return crs


def constant(table: InputTable, key: str) -> str | None:
    """The one value of a column that describes the whole table. Empty cells repeat it."""
    column = table.columns.get(key)
    if column is None:
        return None
    texts, codes = column.cells.categories()
    if key.endswith("unit"):
        texts = ["" if fold(text) in ("", "na") and not unit_name(text) else text for text in texts]
    given = [str(text) for text in texts if text]
    meanings = [
        (key.endswith("unit") and unit_name(text)) or text.casefold().removeprefix("epsg:")
        for text in texts
    ]
    first = next(filter(None, meanings), None)
    differing = np.array([bool(meaning) and meaning != first for meaning in meanings])
    column.refuse(
        differing[codes],
        f"one table has one {key.replace('_', ' ')}, but this has "
        f"{listing(dict.fromkeys(given), 3)}; split it",
    )
    empty = np.array([not meaning for meaning in meanings])[codes]
    if key in ("frame", "crs", "height_kind") and empty.any() and not empty[1:].all():
        table.warn(f"the rows without a {key.replace('_', ' ')} are taken to have {given[0][:80]}")
    return given[0] if given else None


def has_bare_lengths(table: InputTable) -> bool:
    """Whether a coordinate has no unit in its title, nor one from an option."""
    keys = [key for key in ("x", "east", "h", "z") if key in table.columns]
    bare = any("length" not in table.columns[key].title.units for key in keys)
    return bare and table.options.length_unit is None


def _crs_above(table: InputTable, column: str | None) -> str | None:
    """The CRS of the lines above the header. A ``column`` of ours outranks them."""
    if any(fold(c.title.text) in ("sourcex", "pixelx") for c in table.columns.values()):
        return None
    first = None
    for text in CRS_LINE.findall(table.preamble):
        crs = _crs_of_line(text)
        if crs is None and column is None and not _NO_CRS.match(text):
            _warn_of_unknown_crs(table, text)
        elif differ(crs, column or first):
            used = crs_name(column or first or "")
            table.warn(
                f"the points are read in {used}, and the line with {text[:80]!r} is not used"
            )
        first = first or crs
    return None if column else first


def _check_later_crs_lines(table: InputTable, crs: str | None) -> None:
    """Where tables were joined, each may bring a line with its own CRS."""
    has_heights = "h" in table.columns or "z" in table.columns
    for line, comment in table.comments:
        found = CRS_LINE.match(comment)
        if found is None or found[1] in CRS_LINE.findall(table.preamble):
            continue
        where, later = f"{table.path}, line {line}", _crs_of_line(found[1])
        both = [later, crs]
        if later and crs and not (vertical_crs(later) and vertical_crs(crs)):
            both = [horizontal_crs(later), horizontal_crs(crs)]
        if differ(*both) and line < table.lines[-1]:
            raise InputError(
                f"{where}: the rows below are in {crs_name(later or '')}, and those above in "
                f"{crs_name(crs or '')}; one table has one CRS, so split the file here"
            )
        if later is None or crs is None or differ(*((later, crs) if has_heights else both)):
            warn(f"{where}: {found[1][:80]!r} is not used, as only a CRS above the header is read")


def _crs_of_line(text: str) -> str | None:
    code = _LAST_CODE.search(text)
    return None if _NO_CRS.match(text) else known_crs(f"EPSG:{code[1]}" if code else text)


def differ(first: str | None, second: str | None) -> bool:
    """Whether both are CRSs that PROJ knows, and not the same one."""
    known = [crs for text in (first, second) if text and (crs := known_crs(text))]
    if len(known) < 2 or lookup(known[0]).equals(lookup(known[1]), ignore_axis_order=True):
        return False
    # Esri's spelling of a grid, or one with its axes the other way round, is that same grid.
    with library_warnings():  # Of the datum, which is compared by itself.
        forms = {(lookup(crs).to_proj4(), own_axes(crs).length) for crs in known}
    ours, theirs = (Reference(crs=crs) for crs in known)
    return len(forms) > 1 or relate(ours, theirs) is Relation.TRANSFORMATION


def _crs_by_name(table: InputTable) -> str | None:
    name = constant(table, "crs_name")
    if name is None or _NO_CRS.match(name):
        return None
    # Emlid adds the geoid model to a height system's name: NAVD88(GEOID18) height (ftUS).
    horizontal, _, vertical = (part.strip() for part in name.partition(" + "))
    crs = known_crs(horizontal)
    if crs is None:
        _warn_of_unknown_crs(table, name)
    elif vertical:
        system = known_crs(vertical) or known_crs(re.sub(r" ?\([^()]*\)(?= height)", "", vertical))
        if system is None:
            _warn_of_unknown_crs(table, vertical)
        crs = with_vertical(crs, system)
    return crs


def known_crs(text: str) -> str | None:
    """A code, WKT or PROJ string as it is, or the code of an exact name."""
    try:
        system = lookup(text)
    except InputError:
        return crs_formerly_named(text)
    if re.search(r'^\w+:\d|^urn:|^\d+$|\["|\+proj=', text):
        return f"EPSG:{text}" if text.isdigit() else text
    # PROJ takes any name that is somewhat alike.
    exact = name_key(system.name) == name_key(text)
    return str(system.to_string()) if exact else crs_formerly_named(text)


def _warn_of_unknown_crs(table: InputTable, name: str) -> None:
    if MENTIONED_UNIT.search(name) and has_bare_lengths(table):
        raise InputError(
            f"{table.path}: PROJ does not know the CRS {name[:80]!r}, whose name mentions a unit; "
            f"give the unit of the coordinates with {option('length_unit')}"
        )
    table.warn(f"PROJ does not know the CRS {name[:80]!r}, so it is not used")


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
