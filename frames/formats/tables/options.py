"""The options that settle what a table leaves open."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from frames.formats.tables.cells.unit_names import unit_name
from frames.geodesy.axes import parse_axes
from frames.support.errors import InputError, choose, suggestion
from frames.support.options import option


class TableKeywords(TypedDict, total=False):
    """The options for tables as a caller gives them; `frames.read` describes them."""

    axes: str | None
    columns: str | Sequence[str] | Mapping[str, str] | None
    angles: str | None
    length_unit: str | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    sheet: str | None
    trimmed: bool | None


@dataclass(frozen=True)
class TableOptions:
    """The same, checked. None leaves the matter to the file."""

    axes: str | None = None
    columns: str | Sequence[str] | Mapping[str, str] | None = None
    angles: str | None = None
    length_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    # Not for tables, but a verb gives it to all its files along with the rest.
    trimmed: bool | None = None


OPTION_NAMES = tuple(field.name for field in fields(TableOptions))


def checked_options(given: Mapping[str, Any]) -> TableOptions:
    """Options from keywords, with unknown ones refused and spellings made standard."""
    options = {key: value for key, value in given.items() if value is not None}
    for key in options:
        if key not in OPTION_NAMES:
            raise InputError(f"a table takes no option {key!r}{suggestion(key, OPTION_NAMES)}")
    if "axes" in options:
        options["axes"] = parse_axes(options["axes"])
    if "angles" in options:
        options["angles"] = _unit(
            options["angles"], "angle", option("angles"), "gon, deg or packed"
        )
    if "length_unit" in options:
        unit = options["length_unit"]
        options["length_unit"] = _unit(unit, "length", option("length_unit"), "m, mm, ft or us-ft")
    if "decimal" in options:
        word = {".": "point", ",": "comma"}.get(str(options["decimal"]), options["decimal"])
        options["decimal"] = (
            "." if choose(word, ("point", "comma"), option("decimal")) == "point" else ","
        )
    if "date_order" in options:
        options["date_order"] = choose(options["date_order"], ("dmy", "mdy"), option("date_order"))
    if "sheet" in options:
        options["sheet"] = str(options["sheet"])
    return TableOptions(**options)


def _unit(text: object, kind: str, flag: str, choices: str) -> str:
    found = unit_name(str(text))
    if found is None or found[0] != kind:
        raise InputError(f"{flag} must be a unit of {kind}, such as {choices}; got {text!r}")
    return found[1]
